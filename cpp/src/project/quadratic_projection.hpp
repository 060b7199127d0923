// One real basis of displacements Q with (Q^T M Q, Q^T damping Q, Q^T K Q), kept up to date.
#pragma once

#include "linalg/basis.hpp"
#include "linalg/tall.hpp"
#include "small/vibration.hpp"
#include "solve/description.hpp"

namespace rirka {

/// Everything is in the scaled unknowns of the problem's Quadratic.
class QuadraticProjection {
 public:
  /// As in SmallStructure.
  QuadraticProjection(Problem<double>& problem, double shift);

  [[nodiscard]] Index unknowns() const { return matrices_.M.rows(); }
  [[nodiscard]] Index size() const { return Q_.size(); }
  [[nodiscard]] bool symmetric_K() const { return small_.symmetric_K; }
  /// Whether the damping couples no modes.
  [[nodiscard]] bool proportional() const { return small_.rayleigh && dampers_.cols() == 0; }
  [[nodiscard]] const SecondOrder<double>& matrices() const { return matrices_; }

  /// The terms of the right-hand sides that are constant in s, and those proportional to it.
  [[nodiscard]] RealMatrix static_loads(Side side) const;
  [[nodiscard]] RealMatrix rate_loads(Side side) const;
  /// The outputs at rest, for the deflection under each static load.
  [[nodiscard]] RealMatrix static_outputs(const RealMatrix& deflections) const {
    return inner(position_, deflections) - inner(velocity_, offset_);
  }
  /// What the inputs add to the displacements directly. It has to lie in the basis.
  [[nodiscard]] const RealMatrix& offset() const { return offset_; }

  /// Overwrites the block. Returns the number of new vectors.
  Index absorb(Span<double> block, DropRule rule);
  /// M times the newest vectors.
  RealMatrix inertia_of_newest(Index count);
  const SmallStructure& project();

  /// The residuals of these projected solves in short form, with real columns. They stay linear.
  [[nodiscard]] RealMatrix short_residuals(const RealMatrix& states, const Points& points,
                                           Side side) const;
  RealMatrix residuals(const RealMatrix& short_form, Side side);
  /// ||(s^2 M + s damping + K) x|| / ||K x||
  double eigen_residual(Complex pole, const ComplexVector& coordinates);

  [[nodiscard]] RealMatrix lift(const RealMatrix& coordinates) const;

  /// The states of the first-order problem, for projected solves, these times their shifts, and
  /// their directions.
  RealMatrix first_order_states(const RealMatrix& solves, const RealMatrix& rates,
                                const RealMatrix& directions, Side side);

 private:
  enum class Part : std::uint8_t { stiffness, damping, mass };
  RealMatrix times(Part part, const View<double>& x, Side side);
  /// K q + damping v + M acceleration, for coordinates in the basis.
  RealMatrix forces(RealMatrix q, const RealMatrix& v, RealMatrix acceleration, Side side);

  Problem<double>& problem_;
  const SecondOrder<double>& matrices_;
  Sparse<double> transposed_K_, transposed_damping_;  ///< empty if symmetric
  RealVector ratio_;  ///< the first-order problem scales its velocities otherwise
  RealMatrix force_, offset_, position_, velocity_;  ///< the outputs' are transposed
  Sparse<double> dampers_;                           ///< beside Rayleigh damping
  Basis<double> Q_;
  SmallStructure small_;
  Interleaved<double> rows_;
};

}  // namespace rirka
