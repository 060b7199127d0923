// What the first-order and the second-order projection share: growth by Krylov steps at a few
// factors, which start from the residuals of the projected solves.
#pragma once

#include "engine/stand_in.hpp"

namespace rirka {

template <class S> class Projected : public StandIn<S> {
 public:
  Projected(Run<S>& run, const Scope& scope);

  bool grow_at(const Points& points, double negligible) final;

 protected:
  /// Adds the directions of both blocks, which it may overwrite. Returns the number of new vectors.
  virtual Index absorb(Sides<Matrix<S>> blocks, DropRule rule) = 0;
  /// E, or M, times the newest vectors of each basis that it has.
  virtual Sides<Matrix<S>> inertia_of_newest(Index count) = 0;
  /// The right-hand sides of all solves.
  virtual Matrix<S> loads(Side side) = 0;
  /// The residuals of the projected solves at the points, which are `states`, times the mixture.
  virtual Matrix<S> residuals(const Points& points, const Matrix<S>& states,
                              const Matrix<S>& mixture, Side side) = 0;
  virtual FactorPtr factorize(Complex shift) = 0;
  /// Whether its matrices equal their adjoints.
  [[nodiscard]] virtual bool self_adjoint() const = 0;
  /// Brings the small model up to date with the basis.
  virtual void decompose() = 0;

  FactorPtr factorize_alone(Complex shift);
  /// Fills the basis from shifts across the band of the scope.
  void start_in_band();
  /// The middle of that band, on a logarithmic scale.
  [[nodiscard]] double band_centre() const { return std::sqrt(span_.low * span_.high); }

  /// So many random mixtures of the residuals. Each is a share of its state, times the root of its
  /// point's weight.
  Matrix<S> mixed_residuals(const Points& points, const Matrix<S>& states, Index count, Side side);
  /// Grows by a share of the size. Each factor that has points gets a part, and starts from
  /// `mixtures` more residuals than there are ports for each vector of that part.
  void grow_by_share(const std::vector<Points>& by_factor, double mixtures);
  [[nodiscard]] Index growth() const;
  /// For a real model and a complex factor, the real parts and then the imaginary ones.
  Sides<Matrix<S>> solves(const ShiftedFactor& factor, Sides<Matrix<S>> loads);
  /// Absorbs the solves of the loads, and goes on by Krylov steps.
  void extend(const ShiftedFactor& factor, Sides<Matrix<S>> loads, Index wanted_size);
  void continue_krylov(const ShiftedFactor& factor, Index newest, Index wanted_size);
  /// The nonzero columns, or mixtures of them if there are too many.
  Matrix<S> few(const Matrix<S>& loads);

  const Scope scope_;
  std::vector<FactorPtr> factors_;
  Random random_;

 private:
  Index absorb_solves(const ShiftedFactor& factor, Sides<Matrix<S>> loads, DropRule rule);
  [[nodiscard]] Complex shift_beside(Complex point, bool real) const;
  [[nodiscard]] bool affords_factor() const;

  Band span_;  ///< the finite part of the band in which the shifts start
  double last_error_ = infinity;
};

/// Of an iterative solver in a Krylov step.
inline constexpr double krylov_tolerance = 1e-10;
/// No step adds fewer vectors.
inline constexpr Index least_growth = 12;
/// Directions of a solved block below these shares are rounding error, or wait for a later step.
inline constexpr DropRule new_directions{1e-14, 1e-7};

}  // namespace rirka
