// Small dense linear algebra. Eigen's products and decompositions are slow to compile, so they
// are instantiated once behind these functions.
#pragma once

#include <optional>

#include "rirka/types.hpp"

namespace rirka {

/// In single precision. Of all here, only Products::accumulate takes it.
template <class S> using Single = std::conditional_t<is_real<S>, float, std::complex<float>>;

template <class S> struct HermitianEigen {
  RealVector values;  ///< descending
  Matrix<S> vectors;
};

template <class S> struct PivotedQr {
  Matrix<S> Q;
  RealVector sizes;  ///< |diag R|, descending
};

/// A = U T U^H. For real A, eigenvalues are exactly real or exactly conjugate.
struct Schur {
  ComplexMatrix U, T;
};

template <class S> struct Products {
  static Matrix<S> plain(const View<S>& a, const View<S>& b);
  static Matrix<S> inner(const View<S>& a, const View<S>& b);
  static Matrix<S> outer(const View<S>& a, const View<S>& b);
  /// target += factor * a b
  static void accumulate(Span<S> target, double factor, const View<S>& a, const View<S>& b);
};

/// Diffusive models have real poles, and then most imaginary parts are zero.
bool has_real_entries(const View<Complex>& a);

/// Those that the kernels were compiled for.
const char* instruction_sets();

/// a b
template <class A, class B> auto product(const A& a, const B& b) {
  return Products<typename A::Scalar>::plain(a, b);
}
/// a^H b
template <class A, class B> auto inner(const A& a, const B& b) {
  return Products<typename A::Scalar>::inner(a, b);
}
/// a b^H
template <class A, class B> auto outer(const A& a, const B& b) {
  return Products<typename A::Scalar>::outer(a, b);
}

/// a^-1 b. A zero pivot is replaced by a tiny one, so that a singular a gives no NaN.
template <class S> Matrix<S> solve(const Matrix<S>& a, const Matrix<S>& b);

/// The same for a Hermitian a, at half the cost if that is positive definite.
template <class S> Matrix<S> solve_hermitian(const Matrix<S>& a, const Matrix<S>& b);

template <class S> Matrix<S> inverse(const Matrix<S>& a) {
  return solve<S>(a, Matrix<S>::Identity(a.rows(), a.rows()));
}

/// L^-1 with a = L L^H, or nothing if a is not positive definite.
template <class S> std::optional<Matrix<S>> inverse_cholesky(const Matrix<S>& a);

template <class S> HermitianEigen<S> hermitian_eigen(const Matrix<S>& a);

/// The first `columns` columns of Q in a P = Q R.
template <class S> PivotedQr<S> pivoted_qr(const Matrix<S>& a, Index columns);

/// R of a = Q R, with no more rows than columns.
ComplexMatrix triangular_factor(ComplexMatrix a);

/// The leading ones.
ComplexMatrix right_singular_vectors(const ComplexMatrix& a, Index count);

Schur schur(const RealMatrix& a);
Schur schur(const ComplexMatrix& a);

/// As schur, but a real matrix keeps real U and T, with a 2 x 2 block for each conjugate pair.
Schur block_schur(const ComplexMatrix& a, bool real);

/// Of contiguous entries. Eigen does not vectorise this for complex entries.
template <class V> double squared_norm(const V& vector) {
  const auto* parts = reinterpret_cast<const double*>(vector.data());
  return RealVector::Map(parts, vector.size() * (is_real<typename V::Scalar> ? 1 : 2))
      .squaredNorm();
}

template <class S> Matrix<S> chosen_columns(const Matrix<S>& a, const std::vector<Index>& chosen) {
  return a(Eigen::seqN(0, a.rows()), chosen);
}
template <class S> Matrix<S> chosen_rows(const Matrix<S>& a, const std::vector<Index>& chosen) {
  return a(chosen, Eigen::seqN(0, a.cols()));
}

/// Scales every nonzero column to length one.
template <class S> Matrix<S> unit_columns(Matrix<S> a) {
  for (Index j = 0; j < a.cols(); ++j) a.col(j) *= 1 / std::max(a.col(j).norm(), tiny);
  return a;
}

}  // namespace rirka
