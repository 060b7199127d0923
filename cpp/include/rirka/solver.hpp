// The one interface between the algorithms and whatever solves with sE - A.
#pragma once

#include <functional>
#include <memory>

#include "rirka/types.hpp"

namespace rirka {

/// sE - A at one shift.
template <class S> class Factor {
 public:
  virtual ~Factor() = default;
  /// x <- (sE - A)^-1 x on the right side, (sE - A)^-H x on the left.
  virtual void solve(Span<S> x, Side side) const = 0;
  /// True only if the factorization has proved it.
  [[nodiscard]] virtual bool positive_definite() const { return false; }
  /// Whether its solves have only a few digits.
  [[nodiscard]] virtual bool rough() const { return false; }
};

/// Predictions for a real shift. Times are seconds of a nominal core, never read from a clock,
/// so that the decisions they drive are reproducible.
struct SolverCost {
  double factorization = 0;
  double solve = 0;  ///< for each column of a block
  double bytes = 0;  ///< of one kept factor
  double complex_factorization = 0;
  double complex_bytes = 0;
  double rough_share = 1;  ///< of those times, for factorize_roughly
};

class Solver {
 public:
  virtual ~Solver() = default;
  /// Called for real models only. Both throw SingularShift at a pole.
  virtual std::unique_ptr<Factor<double>> factorize(double shift) = 0;
  virtual std::unique_ptr<Factor<Complex>> factorize(Complex shift) = 0;
  /// For a caller that corrects the solves by their residuals: these may give a rough factor.
  virtual std::unique_ptr<Factor<double>> factorize_roughly(double shift) {
    return factorize(shift);
  }
  virtual std::unique_ptr<Factor<Complex>> factorize_roughly(Complex shift) {
    return factorize(shift);
  }
  /// A factor at this shift that somebody still holds, or null.
  virtual std::unique_ptr<Factor<double>> borrow(double /*shift*/) { return nullptr; }
  [[nodiscard]] virtual SolverCost cost() const = 0;
  /// Whether several threads may factorize and solve at once.
  [[nodiscard]] virtual bool concurrent() const { return false; }
  /// Whether one factorization can use the threads of its Problem.
  [[nodiscard]] virtual bool threaded() const { return false; }
  /// Whether solves are only as accurate as set_tolerance asks.
  [[nodiscard]] virtual bool iterative() const { return false; }
  virtual void set_tolerance(double /*relative_residual*/) {}
  /// At how many real shifts it factorizes in little more time than at one.
  [[nodiscard]] virtual Index batch() const { return 1; }
  /// At up to so many. A shift that gets null is then factorized alone.
  virtual std::vector<std::unique_ptr<Factor<double>>> factorize_together(
      const std::vector<double>& shifts) {
    return std::vector<std::unique_ptr<Factor<double>>>(shifts.size());
  }
};

/// Takes a graph in compressed form (offsets, neighbours) and returns its vertices in the order
/// of elimination.
using Dissection =
    std::function<std::vector<int>(const std::vector<int>&, const std::vector<int>&)>;

struct SparseSolverOptions {
  Dissection dissection;           ///< optional; used where it predicts less work than AMD
  double memory_limit = infinity;  ///< bytes; a factor beyond it is refused with FactorTooLarge
};

/// Eigen's SparseLU, or a factorization without pivoting where that is accurate, on the matrix
/// sum_k s^k coefficients[k].
template <class S>
std::shared_ptr<Solver> make_sparse_solver(const std::vector<Sparse<S>>& coefficients,
                                           const SparseSolverOptions& options);

/// From a solver for P(s), one for diag(left) P(s) diag(right).
std::shared_ptr<Solver> make_scaled_solver(std::shared_ptr<Solver> solver,
                                           const Sides<RealVector>& scaling);

/// M q'' + damping q' + K q = f.
template <class S> struct SecondOrder {
  Sparse<S> M, damping, K;
};

/// From a solver for s^2 M + s damping + K, one for E = [I 0; 0 M], A = [0 I; -K -damping].
template <class S>
std::shared_ptr<Solver> make_second_order_solver(std::shared_ptr<Solver> quadratic,
                                                 const SecondOrder<S>& matrices);

}  // namespace rirka
