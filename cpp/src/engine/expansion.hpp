// Grows a projection towards given points by preconditioned residuals, (s0 E - A)^-1 r(s), where
// s0 is a shift already factorized. With s0 = s this is the exact step of R-IRKA.
#pragma once

#include <deque>

#include "project/stability.hpp"
#include "solve/factor_cache.hpp"

namespace rirka {

/// The short factors of the residuals of one side.
template <class S> struct ResidualTerms {
  Matrix<S> states, shifts, directions;
};

template <class S> class Expansion {
 public:
  Expansion(Problem<S>& problem, Projection<S>& projection, Index order);

  /// Predicted nominal seconds of a whole reduction to this order, or to the expected one if
  /// higher.
  [[nodiscard]] double job_seconds(Index order) const;

  /// The same of one step at so many shifts, without its factorizations.
  [[nodiscard]] double step_seconds(Index shifts, Index projection_size) const;

  /// Fills the projection with moments at zero and at shifts up to the top of the spectrum.
  void start(StabilityCheck<S>& stability);

  /// One step. `importance` scales each point's share. Returns the largest product of the
  /// relative errors that the right and the left solve had in the projection before the step.
  double expand(const SmallModel<S>& model, const Points& points,
                const std::vector<double>& importance, bool cancelling);

  /// The projection size at which a reduction to this order restarts.
  [[nodiscard]] Index size_limit(Index order) const;

  /// Shrinks the projection to the solves of the last steps and the given coordinates.
  void restart(Sides<Matrix<S>> keep);

  FactorCache<S>& factors() { return factors_; }

 private:
  [[nodiscard]] double typical_step_seconds(Index order) const;
  void add_moments(const std::vector<FactorPtr>& factors, Index depth);
  /// These two return the norms of the columns, taken while those are in the cache.
  RealVector residuals(const Sides<ResidualTerms<S>>& terms, const std::vector<Side>& sides,
                       Span<S> target);
  RealVector precondition(const Points& points, const std::vector<FactorPtr>& factors,
                          Span<S> both);

  Problem<S>& problem_;
  Projection<S>& projection_;
  Index order_;
  FactorCache<S> factors_;
  Sides<double> port_norms_;
  std::deque<Sides<Matrix<S>>> recent_;  ///< coordinates of the last steps' solves
  Scratch<S> corrections_;
};

}  // namespace rirka
