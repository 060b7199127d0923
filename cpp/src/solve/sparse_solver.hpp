// The default solver: one symbolic analysis, then a factorization for each shift.
#pragma once

#include <optional>
#include <stdexcept>

#include "rirka/solver.hpp"

namespace rirka {

/// Serves both kinds of shift by the template `Self::factorize_at`, for a model of scalar S.
template <class S, class Self> class DirectSolver : public Solver {
 public:
  std::unique_ptr<Factor<double>> factorize(double shift) final {
    if constexpr (is_real<S>) {
      return static_cast<Self&>(*this).factorize_at(shift);
    } else {
      throw std::invalid_argument("a complex model has no real factorization");
    }
  }
  std::unique_ptr<Factor<Complex>> factorize(Complex shift) final {
    return static_cast<Self&>(*this).factorize_at(shift);
  }
  [[nodiscard]] bool concurrent() const final { return true; }

 private:
  friend Self;
  DirectSolver() = default;
};

/// A complex right-hand side by a real factor: its two parts, side by side.
void solve_in_parts(const Factor<double>& factor, Span<Complex> x, Side side);

/// As make_sparse_solver, without copies. The first coefficient is multiplied by `sign`.
/// `hermitian` spares the test, where the caller knows.
template <class S>
std::shared_ptr<Solver> sparse_solver_on(const std::vector<const Sparse<S>*>& coefficients,
                                         double sign, const SparseSolverOptions& options,
                                         std::optional<bool> hermitian = std::nullopt);

}  // namespace rirka
