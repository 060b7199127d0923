// Products with matrices of n rows, spread over the workers in fixed slabs of rows.
#pragma once

#include "rirka/types.hpp"
#include "rirka/workers.hpp"

namespace rirka {

/// Calls visit(first row, number of rows) for every slab.
void for_slabs(Workers& workers, Index rows, const std::function<void(Index, Index)>& visit);

/// An uninitialised matrix, on huge pages or mapped at once where the system can: page faults on
/// fresh memory otherwise cost as much as the arithmetic.
template <class S> Matrix<S> allocate_tall(Index rows, Index columns);

/// On huge pages where the system can.
void prefer_huge_pages(void* begin, std::size_t bytes);

/// With room for so many entries, which are not initialised.
template <class S>
void allocate_sparse(Sparse<S>& matrix, Index rows, Index columns, Index entries) {
  matrix.resize(rows, columns);
  matrix.resizeNonZeros(entries);
  prefer_huge_pages(matrix.valuePtr(), sizeof(S) * entries);
  prefer_huge_pages(matrix.innerIndexPtr(), sizeof(int) * entries);
}

/// As allocate_tall, for a matrix that is soon freed. A small one comes from memory that is mapped
/// already.
template <class S> Matrix<S> allocate_briefly(Index rows, Index columns) {
  constexpr Index recycled_bytes = 4'000'000;
  const bool small = rows * columns * Index{sizeof(S)} < recycled_bytes;
  return small ? Matrix<S>(rows, columns) : allocate_tall<S>(rows, columns);
}

/// target = source^H
template <class S> void copy_adjoint(const View<S>& source, Span<S> target);

template <class S> struct Tall {
  /// a^H b
  static Matrix<S> inner(Workers& workers, const View<S>& a, const View<S>& b);
  /// a * small
  static Matrix<S> times(Workers& workers, const View<S>& a, const Matrix<S>& small);
  /// The sum of term(first row, number of rows) over all slabs.
  static Matrix<S> sum(Workers& workers, Index rows,
                       const std::function<Matrix<S>(Index, Index)>& term);
};

/// Tall scratch space that is allocated once and then reused.
template <class S> class Scratch {
 public:
  Eigen::Map<Matrix<S>> shaped(Index rows, Index columns) {
    if (rows * columns > storage_.size()) {
      storage_.resize(0, 0);
      storage_ = allocate_tall<S>(rows * columns + rows * columns / 2, 1);
    }
    return {storage_.data(), rows, columns};
  }

 private:
  Matrix<S> storage_;
};

/// A tall block stored row by row, so that a sparse product fetches one cache line for an entry
/// instead of one for each column.
template <class S> class Interleaved {
 public:
  /// Takes x, or with `small` the product x * small.
  void assign(Workers& workers, const View<S>& x, const Matrix<S>* small = nullptr);

  /// Some columns of x^H sparse for each matrix, one below the other, and then a few rows of zeros.
  [[nodiscard]] Matrix<S> adjoint_times(const std::vector<const Sparse<S>*>& matrices, Index first,
                                        Index count) const;

  /// Rows of sparse^T x, as if in twice the precision. A stiffness matrix times a smooth vector
  /// cancels in all but the last digits. `largest` bounds the entries of x. Real only.
  [[nodiscard]] Matrix<S> exact_rows(const Sparse<S>& sparse, Index first, Index count,
                                     double largest) const;

 private:
  Scratch<S> scratch_;
  const S* data_ = nullptr;
  Index columns_ = 0, stride_ = 0;
};

}  // namespace rirka
