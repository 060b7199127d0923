// The default solver: one symbolic analysis, then a factorization for each shift.
#pragma once

#include <optional>

#include "rirka/solver.hpp"

namespace rirka {

/// A solver that may factorize at several real shifts in little more time than at one.
class BatchSolver : public Solver {
 public:
  /// How many. One if it gains nothing.
  [[nodiscard]] virtual Index batch() const = 0;
  /// As factorize does, but with null for each shift that needs pivoting. Needs batch() > 1.
  virtual std::vector<std::unique_ptr<Factor<double>>> factorize_together(
      const std::vector<double>& shifts) = 0;
};

/// As make_sparse_solver, without copies. The first coefficient is multiplied by `sign`.
/// `hermitian` spares the test, where the caller knows.
template <class S>
std::shared_ptr<Solver> sparse_solver_on(const std::vector<const Sparse<S>*>& coefficients,
                                         double sign, const SparseSolverOptions& options,
                                         std::optional<bool> hermitian = std::nullopt);

}  // namespace rirka
