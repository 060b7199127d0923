// The entry point of the core.
#pragma once

#include "rirka/errors.hpp"
#include "rirka/interpolation.hpp"
#include "rirka/problem.hpp"

namespace rirka {

enum class Method : std::uint8_t { automatic, r_irka, tr_irka, irka };

/// One outer iteration. The counters are running totals; what a method lacks is NaN.
struct Iteration {
  Index number = 0;
  std::vector<Complex> shifts;
  double change = not_a_number;  ///< the paper's chi
  double defect = not_a_number;  ///< of the Hermite conditions
  double error_estimate = not_a_number;
  Index basis_size = 0, inner_iterations = 0, factorizations = 0, solves = 0;
  double seconds = 0;
};

/// The paper's options 1 to 3. `natural` is `eigenvectors` for the paper's methods.
enum class Start : std::uint8_t { natural, eigenvectors, points, random };

template <class S> struct Options {
  Index order = 0;   ///< with `error`, the highest order allowed
  double error = 0;  ///< relative H2 error to reach; Method::automatic only
  Method method = Method::automatic;
  Start start = Start::natural;
  Points points;
  double tolerance = 1e-8;
  Index max_iterations = 0;  ///< 0: the method's own
  Index window = 3;
  std::uint64_t seed = 0;

  /// Returns true to stop.
  std::function<bool(const Iteration&)> callback;
  /// Given the factor at zero, up to that many vectors that span the eigenvectors nearest zero,
  /// in scaled coordinates. Inverse iteration supplies those that it does not.
  std::function<Matrix<S>(const FactorPtr&, Index)> eigenvectors;
  /// The relative H2 error of a reduced model against the full one, to confirm `error`.
  std::function<double(const DenseModel<S>&)> true_error;
};

enum class Outcome : std::uint8_t { converged, iteration_limit, stalled, stopped, interrupted };

template <class S> struct Reduction {
  DenseModel<S> rom;  ///< E is the identity
  Matrix<S> V, W;     ///< in the caller's coordinates, with W^H E V = I
  std::vector<Complex> shifts;
  Outcome outcome = Outcome::iteration_limit;
  bool stable = false;
  bool exact = false;  ///< the model reproduces the full one to rounding error
  double error_estimate = not_a_number;
  std::vector<Iteration> history;
  /// Whether the estimate held against solves that the projection had not seen.
  bool estimate_tested = false;
  /// The defect that rounding in the model could explain, where that decided the outcome.
  double optimality_floor = 0;
};

/// An Interrupt before there is any model is passed on.
template <class S> Reduction<S> reduce(Problem<S>& problem, const Options<S>& options);

/// Estimated relative H2 errors of the best models found at these orders, from one projection.
template <class S>
std::vector<double> error_curve(Problem<S>& problem, const std::vector<Index>& orders,
                                const Options<S>& options);

}  // namespace rirka
