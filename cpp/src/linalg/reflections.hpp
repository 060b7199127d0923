// Reductions by Householder reflections, which feed the QR iterations. Eigen's own take a
// quarter of the whole build to instantiate.
#pragma once

#include <functional>

#include "rirka/types.hpp"

namespace rirka {

/// a = Q H Q^H
template <class S> struct Hessenberg {
  Matrix<S> Q, H;
};

/// a = Q T Q^H with a real T.
template <class S> struct Tridiagonal {
  /// Q x on the right side, Q^H x on the left.
  std::function<Matrix<S>(Matrix<S>, Side)> times_Q;
  RealVector diagonal, beside;
};

/// Leaves a matrix that already has the form untouched, so that graded ones keep their digits.
template <class S> Hessenberg<S> hessenberg(Matrix<S> a);

/// Reads the lower triangle.
template <class S> Tridiagonal<S> tridiagonal(Matrix<S> a);

}  // namespace rirka
