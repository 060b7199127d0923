#include "solve/sparse_factors.hpp"

// Under names of their own, so that the replacement of expand() below cannot meet the SparseLU of a
// program that links this library.
#define SparseLU RirkaSparseLU
#define SparseLUImpl RirkaSparseLUImpl
#include <Eigen/SparseLU>
#undef SparseLU
#undef SparseLUImpl

#include "linalg/random.hpp"
#include "rirka/errors.hpp"
#include "solve/substitution.hpp"

namespace rirka {
namespace {

/// Pivoting has left the ordering so far behind that another one is cheaper.
struct FillExceeded : std::exception {};

/// Bounds the entries of the factorization on this thread while it exists. SparseLU offers no way
/// to pass that to its allocation hook.
struct StorageLimit {
  explicit StorageLimit(double limit) { entries = limit; }
  ~StorageLimit() { entries = infinity; }
  StorageLimit(const StorageLimit&) = delete;
  StorageLimit& operator=(const StorageLimit&) = delete;
  static inline thread_local double entries = infinity;
};

template <class Storage> Index grow_storage(Storage& storage, Index& size, bool keep_size) {
  const Index grown = keep_size ? size : std::max(size + 1, size + size / 2);
  if (grown > std::numeric_limits<int>::max()) {
    throw FactorTooLarge("pivoting took the factors beyond the 2^31 entries that SparseLU indexes");
  }
  if (!keep_size && static_cast<double>(size) > StorageLimit::entries) throw FillExceeded();
  storage.conservativeResize(grown);
  size = grown;
  return 0;
}

}  // namespace
}  // namespace rirka

// When memory runs out, Eigen's own SparseLUImpl::expand frees a block twice, and it never checks
// the index range. These versions throw instead, and grow without a second copy.
#define RIRKA_SAFE_EXPAND(Scalar, Element)                                           \
  template <>                                                                        \
  template <>                                                                        \
  inline Eigen::Index Eigen::internal::RirkaSparseLUImpl<Scalar, int>::expand(       \
      rirka::Vector<Element>& vec, Index& length, Index /*nbElts*/, Index keep_prev, \
      Index& num_expansions) {                                                       \
    return rirka::grow_storage(vec, length, num_expansions == 0 || keep_prev != 0);  \
  }
RIRKA_SAFE_EXPAND(double, double)
RIRKA_SAFE_EXPAND(double, int)
RIRKA_SAFE_EXPAND(rirka::Complex, rirka::Complex)
RIRKA_SAFE_EXPAND(rirka::Complex, int)
#undef RIRKA_SAFE_EXPAND

namespace rirka {
namespace {

/// Keeps the pivots on the diagonal, and so the predicted fill, unless one is really small.
constexpr double relaxed_pivot_threshold = 1e-3;
/// A backward error above this shows that the relaxed threshold let entries grow.
constexpr double acceptable_backward_error = 1e-13;

template <class S>
class LuFactor final : public Factor<S>,
                       private Eigen::RirkaSparseLU<Sparse<S>, Eigen::NaturalOrdering<int>> {
 public:
  LuFactor(const Sparse<S>& matrix, OrderingPtr ordering, double pivot_threshold)
      : ordering_(std::move(ordering)), rows_(matrix.rows()) {
    const auto n = static_cast<double>(matrix.rows());
    // Each column of a panel has work arrays of length n, which only long columns repay.
    const double column_length = ordering_->work / ordering_->fill;
    this->m_perfv.panel_size = std::clamp<Index>(std::llround(column_length / 16), 1, 32);
    const auto entries = static_cast<double>(matrix.nonZeros() + 1);
    this->m_perfv.fillfactor = std::llround(std::ceil((1.2 * ordering_->fill + n) / entries));
    this->m_info = Eigen::NumericalIssue;
    this->isSymmetric(true);
    this->setPivotThreshold(pivot_threshold);
    const StorageLimit limit(pivot_threshold < 1 ? 3 * ordering_->fill + 1e5 : infinity);
    this->compute(matrix);
    if (this->m_info != Eigen::Success) throw SingularShift();
    Sparse<S>().swap(this->m_mat);
    for (Index i = 0; i < matrix.rows(); ++i) {
      rows_[this->m_perm_r.indices()(i)] = ordering_->order[i];
    }
    const auto& glu = this->m_glu;
    arrays_ = {glu.supno.data(),  glu.xsup.data(),  glu.xlsub.data(),       glu.lsub.data(),
               glu.xlusup.data(), glu.lusup.data(), glu.xusub.data(),       glu.usub.data(),
               glu.ucol.data(),   rows_.data(),     ordering_->order.data()};
  }

  void solve(Span<S> x, Side side) const override { substitute(arrays_, x, side); }

 private:
  LuArrays<S> arrays_;
  OrderingPtr ordering_;
  std::vector<int> rows_;
};

/// Adds one step of iterative refinement to a factor whose entries grew.
template <class S> class RefinedFactor final : public Factor<S> {
 public:
  RefinedFactor(std::unique_ptr<Factor<S>> factor, const Sparse<S>& matrix, OrderingPtr ordering)
      : factor_(std::move(factor)), matrix_(matrix), ordering_(std::move(ordering)) {}

  void solve(Span<S> x, Side side) const override {
    Matrix<S> residual = x;
    factor_->solve(x, side);
    const std::vector<int>& order = ordering_->order;
    for (Index j = 0; j < matrix_.cols(); ++j) {
      for (typename Sparse<S>::InnerIterator it(matrix_, j); it; ++it) {
        if (side == Side::right) {
          residual.row(order[it.row()]) -= it.value() * x.row(order[j]);
        } else {
          residual.row(order[j]) -= Eigen::numext::conj(it.value()) * x.row(order[it.row()]);
        }
      }
    }
    factor_->solve(residual, side);
    x += residual;
  }

 private:
  std::unique_ptr<Factor<S>> factor_;
  Sparse<S> matrix_;
  OrderingPtr ordering_;
};

/// Partial pivoting, in a column order that bounds the fill whichever rows become pivots.
template <class S>
std::unique_ptr<Factor<S>> factorize_pivoted(const Sparse<S>& matrix, const Ordering& given) {
  Ordering columns = choose_ordering(matrix.cwiseAbs(), false, {});
  const Eigen::PermutationMatrix<Eigen::Dynamic> order(
      Eigen::VectorXi::Map(columns.order.data(), matrix.cols()));
  Sparse<S> permuted;
  permuted = order.transpose() * Sparse<S>(matrix * order);
  for (int& step : columns.order) step = given.order[step];
  return std::make_unique<LuFactor<S>>(permuted, std::make_shared<Ordering>(std::move(columns)),
                                       1.0);
}

/// SparseLU does not check its result, so solve one system and look at the residual: row by row,
/// because one huge row would hide all others.
template <class S>
double backward_error(const Sparse<S>& matrix, const std::vector<int>& order,
                      const Factor<S>& factor) {
  Matrix<S> x = Random(1).matrix<S>(matrix.rows(), 1);
  std::vector<S> residual(matrix.rows());
  std::vector<double> row_sum(matrix.rows());
  for (Index i = 0; i < matrix.rows(); ++i) residual[i] = x(order[i]);
  factor.solve(x, Side::right);
  if (!x.allFinite()) return infinity;
  for (Index j = 0; j < matrix.cols(); ++j) {
    for (typename Sparse<S>::InnerIterator it(matrix, j); it; ++it) {
      residual[it.row()] -= it.value() * x(order[j]);
      row_sum[it.row()] += Eigen::numext::norm1(it.value());
    }
  }
  const double largest = x.cwiseAbs().maxCoeff();
  double worst = 0;
  for (Index i = 0; i < matrix.rows(); ++i) {
    worst = std::max(worst, std::abs(residual[i]) / (row_sum[i] * largest + 1));
  }
  return worst;
}

}  // namespace

template <class S>
std::unique_ptr<Factor<S>> factorize_lu(const Sparse<S>& matrix, const OrderingPtr& ordering) {
  try {
    auto relaxed = std::make_unique<LuFactor<S>>(matrix, ordering, relaxed_pivot_threshold);
    if (auto factor = if_accurate<S>(std::move(relaxed), matrix, ordering)) return factor;
  } catch (const FillExceeded&) {  // NOLINT(bugprone-empty-catch): the same remedy follows
  }
  auto pivoted = factorize_pivoted(matrix, *ordering);
  if (!std::isfinite(backward_error(matrix, ordering->order, *pivoted))) throw SingularShift();
  return pivoted;
}

template <class S>
std::unique_ptr<Factor<S>> if_accurate(std::unique_ptr<Factor<S>> factor, const Sparse<S>& matrix,
                                       const OrderingPtr& ordering) {
  const auto accurate = [&] {
    return backward_error(matrix, ordering->order, *factor) <= acceptable_backward_error;
  };
  if (factor->positive_definite() || accurate()) return factor;
  factor = std::make_unique<RefinedFactor<S>>(std::move(factor), matrix, ordering);
  return accurate() ? std::move(factor) : nullptr;
}

template <class S>
double forward_error(const Sparse<S>& matrix, const std::vector<int>& order,
                     const Factor<S>& factor) {
  Matrix<S> x = Random(1).matrix<S>(matrix.rows(), 1);
  factor.solve(x, Side::right);
  Matrix<S> again = Matrix<S>::Zero(x.rows(), 1);
  for (Index j = 0; j < matrix.cols(); ++j) {
    for (typename Sparse<S>::InnerIterator it(matrix, j); it; ++it) {
      again(order[it.row()]) += it.value() * x(order[j]);
    }
  }
  factor.solve(again, Side::right);
  return (again - x).norm() / x.norm();
}

template double forward_error(const Sparse<double>&, const std::vector<int>&,
                              const Factor<double>&);
template double forward_error(const Sparse<Complex>&, const std::vector<int>&,
                              const Factor<Complex>&);
template std::unique_ptr<Factor<double>> factorize_lu(const Sparse<double>&, const OrderingPtr&);
template std::unique_ptr<Factor<Complex>> factorize_lu(const Sparse<Complex>&, const OrderingPtr&);
template std::unique_ptr<Factor<double>> if_accurate(std::unique_ptr<Factor<double>>,
                                                     const Sparse<double>&, const OrderingPtr&);
template std::unique_ptr<Factor<Complex>> if_accurate(std::unique_ptr<Factor<Complex>>,
                                                      const Sparse<Complex>&, const OrderingPtr&);

}  // namespace rirka
