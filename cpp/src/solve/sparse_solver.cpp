#include "solve/sparse_solver.hpp"

#include <algorithm>
#include <sstream>

#include "linalg/entries.hpp"
#include "linalg/tall.hpp"
#include "rirka/errors.hpp"
#include "solve/block_triangular.hpp"
#include "solve/ldu.hpp"
#include "solve/lent_workers.hpp"
#include "solve/sparse_factors.hpp"

namespace rirka {
namespace {

/// A pattern that its mirror image enlarges by no more than this is treated as symmetric.
constexpr double nearly_symmetric = 1.2;
/// With less work for each entry of a factor, single precision gains less than its test costs.
constexpr double wide_panels = 200;
/// Larger errors of a rough factor cost more iterations than it saves.
constexpr double rough_error = 1e-4;

// Nominal seconds, fitted to 2D and 3D meshes with the microbenchmarks.
double lu_seconds(const Ordering& ordering) {
  return 0.2e-9 * ordering.work + 70e-9 * ordering.fill +
         250e-9 * static_cast<double>(ordering.order.size());
}
double ldlt_seconds(const Ordering& ordering) {
  return 0.06e-9 * ordering.work + 20e-9 * ordering.fill;
}

/// L and U hold a value for each entry, U and the supernodes also an index.
double lu_bytes(const Ordering& ordering, double scalar_bytes) {
  return (2 * scalar_bytes + 5) * ordering.fill + 60 * static_cast<double>(ordering.order.size());
}

/// The panels hold some zeros.
double ldlt_bytes(const Ordering& ordering, double scalar_bytes) {
  return 1.3 * scalar_bytes * ordering.fill;
}

/// `halves` are those of an L D U factor, and zero for SparseLU.
void refuse_if_too_large(const Ordering& ordering, int halves, double scalar_bytes,
                         double memory_limit) {
  const bool lu = halves == 0;
  const double bytes =
      lu ? lu_bytes(ordering, scalar_bytes) : halves * ldlt_bytes(ordering, scalar_bytes);
  std::ostringstream reason;
  reason.precision(3);
  // The factor 1.25 is the room that LuFactor reserves.
  if (lu && 1.25 * ordering.fill > std::numeric_limits<int>::max()) {
    reason << "a factor would have at least " << ordering.fill
           << " entries, too many for SparseLU's 32-bit indices";
  } else if (bytes > memory_limit) {
    reason << "one factorization would need about " << bytes / 1e9 << " GB, and the limit is "
           << memory_limit / 1e9 << " GB";
  } else {
    return;
  }
  throw FactorTooLarge(reason.str());
}

template <class S> Sparse<double> joint_pattern(const std::vector<const Sparse<S>*>& coefficients) {
  const Index n = coefficients[0]->cols();
  Index most = 0;
  for (const Sparse<S>* matrix : coefficients) most += matrix->nonZeros();
  Sparse<double> pattern;
  allocate_sparse(pattern, n, n, most);  // what is not touched takes no memory
  int* rows = pattern.innerIndexPtr();
  RealVector sums = RealVector::Constant(n, -1);
  int count = 0;
  for (Index j = 0; j < n; ++j) {
    const int first = count;
    for (const Sparse<S>* matrix : coefficients) {
      const int known = count;
      for (typename Sparse<S>::InnerIterator it(*matrix, j); it; ++it) {
        double& sum = sums(it.row());
        if (sum < 0) rows[count++] = it.index();
        sum = std::max(sum, 0.0) + std::abs(it.value());
      }
      std::inplace_merge(rows + first, rows + known, rows + count);
    }
    for (int k = first; k < count; ++k) pattern.valuePtr()[k] = std::exchange(sums(rows[k]), -1);
    pattern.outerIndexPtr()[j + 1] = count;
  }
  pattern.resizeNonZeros(count);
  return pattern;
}

/// Returns whether the pattern is now symmetric.
bool mirrored_if_near(Sparse<double>& pattern) {
  if (has_symmetric_pattern(pattern)) return true;
  Sparse<double> both = pattern + Sparse<double>(pattern.transpose());
  if (static_cast<double>(both.nonZeros()) >
      nearly_symmetric * static_cast<double>(pattern.nonZeros()))
    return false;
  pattern.swap(both);
  return true;
}

template <class S> class SparseSolver final : public DirectSolver<S, SparseSolver<S>> {
 public:
  SparseSolver(const std::vector<const Sparse<S>*>& coefficients, Sparse<double>& pattern,
               double sign, const SparseSolverOptions& options, Symmetry symmetry)
      : memory_limit_(options.memory_limit), symmetry_(symmetry) {
    const bool by_panels = mirrored_if_near(pattern);
    if (by_panels) halves_ = symmetry.symmetric ? 1 : 2;
    Ordering chosen = by_panels
                          ? symmetric_ordering(pattern, symmetry.symmetric, options.dissection)
                          : choose_ordering(pattern, RealVector(pattern.diagonal()).minCoeff() > 0,
                                            options.dissection);
    chosen.position.resize(chosen.order.size());
    for (int k = 0; k < length(chosen.order); ++k) chosen.position[chosen.order[k]] = k;
    ordering_ = std::make_shared<Ordering>(std::move(chosen));
    refuse_if_too_large(*ordering_, halves_, sizeof(S), memory_limit_);
    store_in_order(pattern, coefficients);
    if (sign != 1) matrix_.values.col(0) *= sign;
    if (!by_panels) return;
    supernodes_ = std::make_shared<Supernodes>(matrix_.offsets, matrix_.rows, *ordering_);
    if (is_real<S> && symmetry.symmetric && suits_fronts(*ordering_, *supernodes_))
      batch_ = shift_lanes;
  }

  [[nodiscard]] Index batch() const override { return batch_; }

  std::vector<std::unique_ptr<Factor<double>>> factorize_together(
      const std::vector<double>& shifts) override {
    std::vector<std::unique_ptr<Factor<double>>> factors;
    if constexpr (is_real<S>) {
      factors = factorize_ldlt_together(matrix_, shifts, ordering_, supernodes_);
      for (Index k = 0; k < length(shifts); ++k) {
        if (factors[k]->positive_definite()) continue;
        factors[k] = if_accurate(std::move(factors[k]), matrix_at(shifts[k]), ordering_);
      }
    }
    return factors;
  }

  [[nodiscard]] SolverCost cost() const override {
    const Ordering& o = *ordering_;
    if (supernodes_) {
      return {halves_ * ldlt_seconds(o),
              0.5e-9 * o.fill + 20e-9 * static_cast<double>(o.order.size()),
              halves_ * ldlt_bytes(o, sizeof(S)),
              halves_ * (2 * ldlt_seconds(o) + 0.2e-9 * o.work),
              halves_ * ldlt_bytes(o, sizeof(Complex)),
              has_wide_panels() ? 0.4 : 1};
    }
    return {lu_seconds(o), 1.2e-9 * o.fill + 15e-9 * static_cast<double>(o.order.size()),
            lu_bytes(o, sizeof(S)), 2 * lu_seconds(o) + 0.5e-9 * o.work,
            lu_bytes(o, sizeof(Complex))};
  }
  [[nodiscard]] bool threaded() const override { return supernodes_ != nullptr; }

  std::unique_ptr<Factor<double>> factorize_roughly(double shift) override {
    if constexpr (is_real<S>) return rough_at(shift);
    return this->factorize(shift);
  }
  std::unique_ptr<Factor<Complex>> factorize_roughly(Complex shift) override {
    return rough_at(shift);
  }

 private:
  friend DirectSolver<S, SparseSolver>;

  /// Puts all coefficients on one pattern, permuted, so that a shift costs one pass over it.
  void store_in_order(const Sparse<double>& pattern,
                      const std::vector<const Sparse<S>*>& coefficients) {
    const std::vector<int>& order = ordering_->order;
    const std::vector<int>& step_of = ordering_->position;
    std::vector<int>& offsets = matrix_.offsets;
    std::vector<int>& rows = matrix_.rows;
    offsets.assign(1, 0);
    for (const int column : order)
      offsets.push_back(offsets.back() + static_cast<int>(pattern.col(column).nonZeros()));
    rows.resize(pattern.nonZeros());
    matrix_.values = allocate_tall<S>(pattern.nonZeros(), length(coefficients));
    Workers alone(1);
    Workers& workers = LentWorkers::or_else(alone);
    workers.run(workers.threads(), [&](Index part) {
      std::vector<int> slot_of(order.size());
      const auto start = [&](Index k) { return length(order) * k / workers.threads(); };
      for (Index j = start(part); j < start(part + 1); ++j) {
        int end = offsets[j];
        for (Sparse<double>::InnerIterator it(pattern, order[j]); it; ++it)
          rows[end++] = step_of[it.row()];
        std::sort(rows.begin() + offsets[j], rows.begin() + end);
        for (int p = offsets[j]; p < end; ++p) slot_of[order[rows[p]]] = p;
        matrix_.values.middleRows(offsets[j], end - offsets[j]).setZero();
        for (Index k = 0; k < length(coefficients); ++k) {
          for (typename Sparse<S>::InnerIterator it(*coefficients[k], order[j]); it; ++it) {
            matrix_.values(slot_of[it.row()], k) = it.value();
          }
        }
      }
    });
  }

  template <class T> [[nodiscard]] Sparse<T> matrix_at(T shift) const {
    const Index n = length(ordering_->order);
    Sparse<T> matrix;
    allocate_sparse(matrix, n, n, length(matrix_.rows));
    std::copy(matrix_.offsets.begin(), matrix_.offsets.end(), matrix.outerIndexPtr());
    std::copy(matrix_.rows.begin(), matrix_.rows.end(), matrix.innerIndexPtr());
    Eigen::Map<Vector<T>> sum(matrix.valuePtr(), length(matrix_.rows));
    const Index last = shift == T(0) ? 0 : matrix_.values.cols() - 1;
    sum = matrix_.values.col(last).template cast<T>();
    for (Index k = last - 1; k >= 0; --k) {
      sum = shift * sum + matrix_.values.col(k).template cast<T>();
    }
    return matrix;
  }

  [[nodiscard]] bool has_wide_panels() const {
    return supernodes_ && ordering_->work > wide_panels * ordering_->fill;
  }

  [[nodiscard]] Symmetry symmetry_at(Complex shift) const {
    return {symmetry_.symmetric, symmetry_.hermitian && shift.imag() == 0};
  }

  template <class T> [[nodiscard]] std::unique_ptr<Factor<T>> rough_at(T shift) const {
    if (has_wide_panels()) {
      refuse_if_too_large(*ordering_, halves_, sizeof(Single<T>), memory_limit_);
      const Sparse<T> matrix = matrix_at(shift);
      auto factor = factorize_ldu<Single<T>>(matrix, symmetry_at(shift), ordering_, supernodes_);
      if (forward_error(matrix, ordering_->order, *factor) <= rough_error) return factor;
    }
    return factorize_at(shift);
  }

  template <class T> [[nodiscard]] std::unique_ptr<Factor<T>> factorize_at(T shift) const {
    refuse_if_too_large(*ordering_, halves_, sizeof(T), memory_limit_);
    if (std::adjacent_find(matrix_.offsets.begin(), matrix_.offsets.end()) !=
        matrix_.offsets.end()) {
      throw SingularShift();  // an empty column, which SparseLU cannot take
    }
    const Sparse<T> matrix = matrix_at(shift);
    if (supernodes_) {
      auto factor = if_accurate(
          factorize_ldu<T>(matrix, symmetry_at(shift), ordering_, supernodes_), matrix, ordering_);
      if (factor) return factor;
      refuse_if_too_large(*ordering_, 0, sizeof(T), memory_limit_);
    }
    return factorize_lu(matrix, ordering_);
  }

  double memory_limit_;
  Symmetry symmetry_;
  OrderingPtr ordering_;
  std::shared_ptr<const Supernodes> supernodes_;  ///< of a symmetric pattern
  int halves_ = 0;
  Index batch_ = 1;
  SharedPattern<S> matrix_;
};

}  // namespace

void solve_in_parts(const Factor<double>& factor, Span<Complex> x, Side side) {
  const bool imaginary = !x.imag().isZero(0);
  RealMatrix parts = x.real();
  if (imaginary) parts = side_by_side<double>(parts, x.imag());
  factor.solve(parts, side);
  x.real() = parts.leftCols(x.cols());
  if (imaginary) x.imag() = parts.rightCols(x.cols());
}

template <class S>
std::shared_ptr<Solver> make_sparse_solver(const std::vector<Sparse<S>>& coefficients,
                                           const SparseSolverOptions& options) {
  std::vector<const Sparse<S>*> pointers;
  pointers.reserve(coefficients.size());
  for (const Sparse<S>& matrix : coefficients) pointers.push_back(&matrix);
  return sparse_solver_on(pointers, 1, options);
}

template <class S>
std::shared_ptr<Solver> sparse_solver_on(const std::vector<const Sparse<S>*>& coefficients,
                                         double sign, const SparseSolverOptions& options,
                                         std::optional<bool> hermitian) {
  const auto all_mirror = [&](bool conjugate) {
    return std::all_of(coefficients.begin(), coefficients.end(), [&](const Sparse<S>* matrix) {
      return equals_mirror_image(*matrix, conjugate);
    });
  };
  Symmetry symmetry{false, hermitian ? *hermitian : all_mirror(true)};
  symmetry.symmetric = is_real<S> ? symmetry.hermitian : all_mirror(false);
  Sparse<double> pattern = joint_pattern(coefficients);
  if (!symmetry.symmetric && !symmetry.hermitian) {
    const Blocks blocks = triangular_blocks(pattern);
    if (blocks.size() > 1) return block_solver_on(coefficients, sign, options, blocks);
  }
  return std::make_shared<SparseSolver<S>>(coefficients, pattern, sign, options, symmetry);
}

template std::shared_ptr<Solver> sparse_solver_on(const std::vector<const Sparse<double>*>&, double,
                                                  const SparseSolverOptions&, std::optional<bool>);
template std::shared_ptr<Solver> sparse_solver_on(const std::vector<const Sparse<Complex>*>&,
                                                  double, const SparseSolverOptions&,
                                                  std::optional<bool>);
template std::shared_ptr<Solver> make_sparse_solver(const std::vector<Sparse<double>>&,
                                                    const SparseSolverOptions&);
template std::shared_ptr<Solver> make_sparse_solver(const std::vector<Sparse<Complex>>&,
                                                    const SparseSolverOptions&);

}  // namespace rirka
