// What all methods share: the start, the record of iterations, and exact solves at a set of points.
#pragma once

#include "project/stability.hpp"
#include "rirka/reduce.hpp"

namespace rirka {

/// Up to this size the dense work on the whole model takes under a second.
inline constexpr Index dense_size = 400;

/// The rational Krylov vectors of a set of points.
template <class S> struct Interpolant {
  Sides<Matrix<S>> blocks;  ///< columns of length one
  std::vector<Sample> samples;
  std::vector<double> rounding;  ///< as hermite_defect takes it
};

/// What the last digits of A and E can do to y^H (sE - A) x, and so to a sample of H.
template <class S>
double rounding_of(const Problem<S>& problem, Complex s, const Sides<ComplexVector>& states);

/// Recombines W so that W^H E V = I.
template <class S> Sides<Matrix<S>> made_dual(Problem<S>& problem, Sides<Matrix<S>> bases);

template <class S> class Run {
 public:
  Run(Problem<S>& full_model, Options<S> settings)
      : problem(full_model), options(std::move(settings)), stability(full_model, findings) {}
  Run(const Run&) = delete;
  Run& operator=(const Run&) = delete;

  [[nodiscard]] Index iteration_limit(Index usual) const {
    return options.max_iterations > 0 ? options.max_iterations : usual;
  }
  [[nodiscard]] bool fits_dense() const {
    return problem.size() <= dense_size && !problem.singular_E;
  }
  /// The Hermite defect that `converged` promises at most.
  [[nodiscard]] double defect_limit() const { return 100 * options.tolerance; }

  /// The paper's line 1: `count` vectors a side, or those of the given points.
  Sides<Matrix<S>> start_blocks(const FactorPtr& origin, Index count);

  /// One factorization for each point serves both sides, and the conjugate point too.
  Interpolant<S> interpolate(const Points& points);

  /// Completes and stores the record. True if the callback asks to stop.
  bool record(Iteration iteration);

  /// Fills in the parts of a result that follow from `rom`, V and W in scaled coordinates.
  Reduction<S> finish(Reduction<S> result, const Points& points);

  /// In the caller's coordinates.
  Sides<Matrix<S>> unscaled(const Sides<Matrix<S>>& states) const {
    return {problem.scaling.right.asDiagonal() * states.right,
            problem.scaling.left.asDiagonal() * states.left};
  }

  Problem<S>& problem;
  const Options<S> options;
  Findings findings;
  StabilityCheck<S> stability;
  std::vector<Iteration> history;

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

}  // namespace rirka
