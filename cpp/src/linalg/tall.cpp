#include "linalg/tall.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

#include <array>
#include <cmath>
#include <memory>

#include "linalg/dense.hpp"

namespace rirka {
namespace {

/// Rows of one product: with a hundred columns they stay in a second-level cache.
constexpr Index slab_rows = 512;
/// Bounds the partial sums that an inner product keeps.
constexpr Index most_tasks = 64;

Index task_count(Index rows) { return std::clamp<Index>(rows / slab_rows, 1, most_tasks); }

template <class Visit> void visit_slabs_of_task(Index rows, Index task, const Visit& visit) {
  const Index tasks = task_count(rows);
  const Index begin = rows * task / tasks;
  const Index span = rows * (task + 1) / tasks - begin;
  const Index slabs = std::max<Index>(span / slab_rows, 1);
  for (Index k = 0; k < slabs; ++k) {
    const Index first = span * k / slabs;
    visit(begin + first, span * (k + 1) / slabs - first);
  }
}

/// Rows of an interleaved block are padded to a multiple of this.
constexpr int lane = 4;

/// `Width` adjacent columns of one row of sparse^H x.
template <int Width, class S>
void sparse_row(const Sparse<S>& sparse, Index row, const S* x, Index stride, S* result) {
  using Columns = Eigen::Matrix<S, Width, 1>;
  Columns sum = Columns::Zero();
  for (int k = sparse.outerIndexPtr()[row]; k < sparse.outerIndexPtr()[row + 1]; ++k) {
    sum += Eigen::numext::conj(sparse.valuePtr()[k]) *
           Eigen::Map<const Columns>(x + sparse.innerIndexPtr()[k] * stride);
  }
  Eigen::Map<Columns>{result} = sum;
}

/// As sparse_row. The running sum sits on a large offset, so each addition's rounding error is
/// the exact difference of two sums, and is collected apart.
template <int Width>
void exact_sparse_row(const Sparse<double>& sparse, Index row, const double* x, Index stride,
                      double offset, double* result) {
  std::array<double, Width> sum{};
  std::array<double, Width> lost{};
  sum.fill(offset);
  for (int k = sparse.outerIndexPtr()[row]; k < sparse.outerIndexPtr()[row + 1]; ++k) {
    const double entry = sparse.valuePtr()[k];
    const double* values = x + sparse.innerIndexPtr()[k] * stride;
    for (int j = 0; j < Width; ++j) {
      const double next = std::fma(entry, values[j], sum[j]);
      lost[j] += std::fma(entry, values[j], sum[j] - next);
      sum[j] = next;
    }
  }
  for (int j = 0; j < Width; ++j) result[j] = (sum[j] - offset) + lost[j];
}

}  // namespace

void for_slabs(Workers& workers, Index rows, const std::function<void(Index, Index)>& visit) {
  workers.run(task_count(rows), [&](Index task) { visit_slabs_of_task(rows, task, visit); });
}

template <class S> Matrix<S> allocate_tall(Index rows, Index columns) {
  Matrix<S> matrix(rows, columns);
#ifdef MADV_HUGEPAGE
  constexpr std::size_t huge_page = std::size_t{1} << 21U;
  void* begin = matrix.data();
  std::size_t bytes = sizeof(S) * static_cast<std::size_t>(matrix.size());
  if (std::align(huge_page, huge_page, begin, bytes) != nullptr) {
    madvise(begin, bytes - bytes % huge_page, MADV_HUGEPAGE);
  }
#endif
  return matrix;
}

template <class S>
Matrix<S> Tall<S>::sum(Workers& workers, Index rows,
                       const std::function<Matrix<S>(Index, Index)>& term) {
  const auto add_to = [](Matrix<S>& total, const Matrix<S>& part) {
    total = total.size() == 0 ? part : Matrix<S>(total + part);
  };
  std::vector<Matrix<S>> partial(task_count(rows));
  workers.run(length(partial), [&](Index task) {
    visit_slabs_of_task(
        rows, task, [&](Index first, Index count) { add_to(partial[task], term(first, count)); });
  });
  Matrix<S> total;
  for (const auto& part : partial) add_to(total, part);
  return total;
}

template <class S> Matrix<S> Tall<S>::inner(Workers& workers, const View<S>& a, const View<S>& b) {
  if (a.cols() == 0 || b.cols() == 0) return Matrix<S>(a.cols(), b.cols());
  return sum(workers, a.rows(), [&](Index first, Index count) {
    return rirka::inner(a.middleRows(first, count), b.middleRows(first, count));
  });
}

template <class S>
Matrix<S> Tall<S>::times(Workers& workers, const View<S>& a, const Matrix<S>& small) {
  Matrix<S> result = allocate_tall<S>(a.rows(), small.cols());
  for_slabs(workers, a.rows(), [&](Index first, Index count) {
    result.middleRows(first, count) = product(a.middleRows(first, count), small);
  });
  return result;
}

template <class S>
void Interleaved<S>::assign(Workers& workers, const View<S>& x, const Matrix<S>* small) {
  columns_ = small ? small->cols() : x.cols();
  stride_ = (columns_ + lane - 1) / lane * lane;
  auto rows = scratch_.shaped(stride_, x.rows());
  data_ = rows.data();
  for_slabs(workers, x.rows(), [&](Index first, Index count) {
    auto slab = rows.middleCols(first, count);
    slab.bottomRows(stride_ - columns_).setZero();
    if (small) {
      slab.topRows(columns_) = product(x.middleRows(first, count), *small).transpose();
    } else {
      slab.topRows(columns_) = x.middleRows(first, count).transpose();
    }
  });
}

template <class S>
Matrix<S> Interleaved<S>::adjoint_times(const Sparse<S>& sparse, Index first, Index count) const {
  Matrix<S> rows(stride_, count);
  for (Index row = 0; row < count; ++row) {
    Index j = 0;
    for (; j + 3 * Index{lane} <= stride_; j += 3 * Index{lane}) {
      sparse_row<3 * lane>(sparse, first + row, data_ + j, stride_, &rows(j, row));
    }
    for (; j < stride_; j += lane) {
      sparse_row<lane>(sparse, first + row, data_ + j, stride_, &rows(j, row));
    }
  }
  return rows.topRows(columns_).transpose();
}

template <class S>
Matrix<S> Interleaved<S>::exact_adjoint_times(const Sparse<S>& sparse, Index first, Index count,
                                              double largest) const {
  Matrix<S> rows(stride_, count);
  if constexpr (is_real<S>) {
    for (Index row = 0; row < count; ++row) {
      double offset = 0;
      for (typename Sparse<S>::InnerIterator it(sparse, first + row); it; ++it) {
        offset += 4 * largest * std::abs(it.value());
      }
      for (Index j = 0; j < stride_; j += lane) {
        exact_sparse_row<lane>(sparse, first + row, data_ + j, stride_, offset, &rows(j, row));
      }
    }
  } else {
    throw std::logic_error("exact products are real");
  }
  return rows.topRows(columns_).transpose();
}

template class Interleaved<double>;
template class Interleaved<Complex>;
template RealMatrix allocate_tall(Index, Index);
template ComplexMatrix allocate_tall(Index, Index);
template struct Tall<double>;
template struct Tall<Complex>;

}  // namespace rirka
