// A basis that grows by block Gram-Schmidt and shrinks by rotation.
#pragma once

#include "rirka/types.hpp"
#include "rirka/workers.hpp"

namespace rirka {

/// A Gram matrix resolves directions down to the root of the rounding error.
inline constexpr double gram_resolution = 1e-7;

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
  /// The same, overwriting the block. `roughly` leaves the vectors orthonormal to a few digits
  /// only.
  Index absorb(Span<S> block, DropRule rule, bool roughly = false);

  /// Appends the directions of a block without looking at the old vectors, and returns their sizes
  /// in the block. The caller watches the condition of the basis.
  RealVector append(const View<S>& block, DropRule rule);
  /// False after that or a rough absorb. Then extend and absorb no longer work.
  [[nodiscard]] bool orthonormal() const { return !skewed_; }

  /// Replaces all but the first `kept` vectors by the last mixture.rows() vectors times `mixture`.
  void recombine(const Matrix<S>& mixture, Index kept = 0);

 private:
  /// Appends block * mixture.
  void store(const View<S>& block, const Matrix<S>& mixture);

  Workers& workers_;
  Matrix<S> storage_;
  Index size_ = 0;
  bool skewed_ = false;
  double skew_ = epsilon;  ///< about the largest inner product of two vectors
};

}  // namespace rirka
