// The symmetric QR iteration.
#pragma once

#include "rirka/types.hpp"

namespace rirka {

/// T = U diag(values) U^T for a tridiagonal T with entries up to about one. U stays a product of
/// rotations, so that it costs O(n^2) to find and to apply to a vector.
class TridiagonalEigen {
 public:
  /// Throws Breakdown if the iteration does not converge.
  TridiagonalEigen(RealVector diagonal, RealVector beside);

  /// Descending.
  [[nodiscard]] const RealVector& values() const { return values_; }

  /// U x on the right side, U^T x on the left.
  template <class S> [[nodiscard]] Matrix<S> times(const Matrix<S>& x, Side side) const;

 private:
  /// Of coordinates k and k + 1.
  struct Rotation {
    Index k;
    double cosine, sine;
  };

  void sweep(RealVector& diagonal, RealVector& beside, Index first, Index last);
  void rotate(double* columns, Index rows, Side side) const;

  RealVector values_;
  std::vector<Index> places_;  ///< where the iteration left each value
  std::vector<Rotation> rotations_;
};

}  // namespace rirka
