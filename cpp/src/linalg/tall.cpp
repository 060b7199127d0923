#include "linalg/tall.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

#include <array>
#include <cmath>
#include <memory>

#include "linalg/dense.hpp"
#include "linalg/fetch.hpp"
#include "linalg/subnormals.hpp"

namespace rirka {
namespace {

/// Rows of one product: with a hundred columns they stay in a second-level cache.
constexpr Index slab_rows = 512;
/// Bounds the partial sums that an inner product keeps.
constexpr Index most_tasks = 64;

Index task_count(Index rows) { return std::clamp<Index>(rows / slab_rows, 1, most_tasks); }

template <class Visit> void visit_slabs_of_task(Index rows, Index task, const Visit& visit) {
  [[maybe_unused]] const FlushSubnormals flush;
  const Index tasks = task_count(rows);
  const Index begin = rows * task / tasks;
  const Index span = rows * (task + 1) / tasks - begin;
  const Index slabs = std::max<Index>(span / slab_rows, 1);
  for (Index k = 0; k < slabs; ++k) {
    const Index first = span * k / slabs;
    visit(begin + first, span * (k + 1) / slabs - first);
  }
}

#ifdef MADV_HUGEPAGE
constexpr std::size_t page = std::size_t{1} << 12U, huge_page = std::size_t{1} << 21U;

/// On the whole units within a block. The system is free to decline.
void advise(void* begin, std::size_t bytes, std::size_t unit, int advice) {
  if (std::align(unit, unit, begin, bytes) != nullptr) madvise(begin, bytes - bytes % unit, advice);
}
#endif

/// Rows of an interleaved block are padded to a multiple of this.
constexpr int lane = 4;

/// As many lanes as the registers hold.
constexpr int most_lanes = 6;
constexpr int entries_ahead = 16;

/// `Lanes` groups of rows of x^H sparse, for the columns that start at `first`.
template <int Lanes, class S>
void sparse_columns(const Sparse<S>& sparse, Index first, const S* x, Index stride,
                    Span<S> result) {
  using Group = Eigen::Matrix<S, lane, 1>;
  const int* offsets = sparse.outerIndexPtr() + first;
  const int* rows = sparse.innerIndexPtr();
  const S* values = sparse.valuePtr();
  const int last = offsets[result.cols()] - 1;
  for (Index j = 0; j < result.cols(); ++j) {
    std::array<Group, Lanes> sums;
#pragma GCC unroll 6
    for (Group& sum : sums) sum.setZero();
    for (int k = offsets[j]; k < offsets[j + 1]; ++k) {
      const S* row = x + rows[k] * stride;
      // Exported meshes are often numbered so that neighbours lie far apart.
      const S* later = x + rows[std::min(k + entries_ahead, last)] * stride;
#pragma GCC unroll 6
      for (Index t = 0; t < Lanes; t += 2) fetch_ahead(later + t * lane);
#pragma GCC unroll 6
      for (Index t = 0; t < Lanes; ++t) sums[t] += values[k] * Group::Map(row + t * lane);
    }
#pragma GCC unroll 6
    for (Index t = 0; t < Lanes; ++t) Group::Map(&result(t * lane, j)) = sums[t];
  }
}

/// `Width` entries of one row of sparse^T x. The running sum sits on a large offset, so each
/// addition's rounding error is the exact difference of two sums, and is collected apart.
template <int Width>
void exact_sparse_row(const Sparse<double>& sparse, Index row, const double* x, Index stride,
                      double offset, double* result) {
  std::array<double, Width> sum{};
  std::array<double, Width> lost{};
  sum.fill(offset);
  for (int k = sparse.outerIndexPtr()[row]; k < sparse.outerIndexPtr()[row + 1]; ++k) {
    const double entry = sparse.valuePtr()[k];
    const double* values = x + sparse.innerIndexPtr()[k] * stride;
#pragma GCC unroll 12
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

template <class S> void copy_adjoint(const View<S>& source, Span<S> target) {
  // In tiles, because Eigen transposes small fixed sizes in the registers.
  using Tile = Eigen::Matrix<S, lane, lane>;
  const Index rows = source.rows() - source.rows() % lane;
  const Index columns = source.cols() - source.cols() % lane;
  for (Index j = 0; j < columns; j += lane) {
    for (Index i = 0; i < rows; i += lane) {
      Tile part = source.template block<lane, lane>(i, j);
      part.transposeInPlace();
      target.template block<lane, lane>(j, i) = part.conjugate();
    }
  }
  for (Index j = 0; j < source.cols(); ++j) {
    for (Index i = j < columns ? rows : 0; i < source.rows(); ++i) {
      target(j, i) = Eigen::numext::conj(source(i, j));
    }
  }
}

void prefer_huge_pages([[maybe_unused]] void* begin, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  advise(begin, bytes, huge_page, MADV_HUGEPAGE);
#ifdef MADV_POPULATE_WRITE
  if (bytes > 32 * page && bytes < 2 * huge_page) advise(begin, bytes, page, MADV_POPULATE_WRITE);
#endif
#endif
}

template <class S> Matrix<S> allocate_tall(Index rows, Index columns) {
  Matrix<S> matrix(rows, columns);
  prefer_huge_pages(matrix.data(), sizeof(S) * static_cast<std::size_t>(matrix.size()));
  return matrix;
}

template <class S>
Matrix<S> Tall<S>::sum(Workers& workers, Index rows,
                       const std::function<Matrix<S>(Index, Index)>& term) {
  const auto add_to = [](Matrix<S>& total, const Matrix<S>& part) {
    if (total.size() == 0) {
      total = part;
    } else {
      total += part;
    }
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
    Products<S>::accumulate(result.middleRows(first, count).setZero(), 1,
                            a.middleRows(first, count), small);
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
    const Matrix<S> lifted = small ? product(x.middleRows(first, count), *small) : Matrix<S>();
    copy_adjoint<S>(small ? View<S>(lifted) : View<S>(x.middleRows(first, count)),
                    slab.topRows(columns_));
    for (Index i = 0; i < count; ++i)
      std::fill(&slab(0, i) + columns_, &slab(0, i) + stride_, S(0));
  });
}

template <class S>
Matrix<S> Interleaved<S>::adjoint_times(const std::vector<const Sparse<S>*>& matrices, Index first,
                                        Index count) const {
  constexpr std::array kernels{sparse_columns<1, S>, sparse_columns<2, S>, sparse_columns<3, S>,
                               sparse_columns<4, S>, sparse_columns<5, S>, sparse_columns<6, S>};
  Matrix<S> result((length(matrices) - 1) * columns_ + stride_, count);
  for (Index k = 0; k < length(matrices); ++k) {
    for (Index j = 0; j < stride_; j += Index{most_lanes} * lane) {
      const Index lanes = std::min<Index>(most_lanes, (stride_ - j) / lane);
      kernels[lanes - 1](*matrices[k], first, data_ + j, stride_,
                         result.middleRows(k * columns_ + j, lanes * lane));
    }
  }
  return result;
}

template <class S>
Matrix<S> Interleaved<S>::exact_rows(const Sparse<S>& sparse, Index first, Index count,
                                     double largest) const {
  Matrix<S> rows(stride_, count);
  if constexpr (is_real<S>) {
    for (Index row = 0; row < count; ++row) {
      const int* begin = sparse.outerIndexPtr() + first + row;
      const double offset =
          4 * largest *
          RealVector::Map(sparse.valuePtr() + begin[0], begin[1] - begin[0]).template lpNorm<1>();
      constexpr std::array kernels{exact_sparse_row<lane>, exact_sparse_row<2 * lane>,
                                   exact_sparse_row<3 * lane>};
      for (Index j = 0, lanes = 0; j < stride_; j += lanes * lane) {
        lanes = std::min<Index>(kernels.size(), (stride_ - j) / lane);
        kernels[lanes - 1](sparse, first + row, data_ + j, stride_, offset, &rows(j, row));
      }
    }
  } else {
    throw std::logic_error("exact products are real");
  }
  return rows.topRows(columns_).transpose();
}

template class Interleaved<double>;
template class Interleaved<Complex>;
template void copy_adjoint(const View<double>&, Span<double>);
template void copy_adjoint(const View<Complex>&, Span<Complex>);
template void copy_adjoint(const View<float>&, Span<float>);
template void copy_adjoint(const View<Single<Complex>>&, Span<Single<Complex>>);
template Matrix<float> allocate_tall(Index, Index);
template Matrix<Single<Complex>> allocate_tall(Index, Index);
template RealMatrix allocate_tall(Index, Index);
template ComplexMatrix allocate_tall(Index, Index);
template struct Tall<double>;
template struct Tall<Complex>;

}  // namespace rirka
