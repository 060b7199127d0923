// An orthonormal basis that grows by block Gram-Schmidt and shrinks by rotation.
#pragma once

#include "rirka/types.hpp"
#include "rirka/workers.hpp"

namespace rirka {

/// Directions of a block that are smaller than the larger of the two are dropped.
struct DropRule {
  double absolute = 0;
  double relative = 0;  ///< to the largest new direction
};

template <class S> class Basis {
 public:
  Basis(Workers& workers, Index rows) : workers_(workers), storage_(rows, 0) {}

  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] View<S> vectors() const { return storage_.leftCols(size_); }

  /// Room for this many vectors, so that growing up to it copies nothing.
  void reserve(Index capacity);

  /// Appends the directions of `block` that are new, largest first, and returns their number.
  Index extend(Matrix<S> block, DropRule rule) { return absorb(block, rule); }
  /// The same, overwriting the block.
  Index absorb(Span<S> block, DropRule rule);

  /// Replaces the vectors by vectors() * rotation, whose columns are orthonormal.
  void compress(const Matrix<S>& rotation);

 private:
  Workers& workers_;
  Matrix<S> storage_;
  Index size_ = 0;
};

}  // namespace rirka
