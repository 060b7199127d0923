#include <Eigen/Cholesky>
#include <Eigen/Jacobi>
#include <Eigen/LU>

#include "linalg/francis.hpp"
#include "linalg/library.hpp"
#include "linalg/random.hpp"
#include "rirka/errors.hpp"

namespace rirka {
namespace {

template <class S> void require_finite(const Matrix<S>& a) {
  if (!a.allFinite()) throw Breakdown("the projected model overflowed");
}

template <class T> T converged(std::optional<T> found) {
  if (!found) throw Breakdown("a dense eigenvalue iteration did not converge");
  return std::move(*found);
}

/// From this size on, the library's blocked iteration is the faster one.
constexpr Index large_schur = 150;

auto schur_factors(const ComplexMatrix& a) { return Library<Complex>::schur(a); }

auto schur_factors(const RealMatrix& a) {
  return a.rows() < large_schur ? small_schur(a) : Library<double>::schur(a);
}

template <class S> Schur checked_schur(const Matrix<S>& a) {
  if (a.size() == 0) return {};
  require_finite(a);
  const auto [U, T] = converged(schur_factors(a));
  return {widen(U), widen(T)};
}

/// Rotates the 2 x 2 block at (k, k) of a real Schur form to triangular form.
void triangularize_block(Schur& form, Index k) {
  ComplexMatrix& T = form.T;
  const double mean = (T(k, k).real() + T(k + 1, k + 1).real()) / 2;
  const double half_gap = (T(k, k).real() - T(k + 1, k + 1).real()) / 2;
  const double discriminant = half_gap * half_gap + T(k, k + 1).real() * T(k + 1, k).real();
  const Complex root = std::sqrt(Complex(discriminant));
  Eigen::JacobiRotation<Complex> rotation;
  rotation.makeGivens(half_gap + root, T(k + 1, k));
  T.rightCols(T.cols() - k).applyOnTheLeft(k, k + 1, rotation.adjoint());
  T.topRows(k + 2).applyOnTheRight(k, k + 1, rotation);
  form.U.applyOnTheRight(k, k + 1, rotation);
  T(k, k) = mean + root;
  T(k + 1, k + 1) = mean - root;
  T(k + 1, k) = 0;
}

Schur triangularized(Schur form) {
  for (Index k = 0; k + 1 < form.T.rows(); ++k) {
    if (form.T(k + 1, k) != 0.0) triangularize_block(form, k++);
  }
  form.T.triangularView<Eigen::StrictlyLower>().setZero();
  return form;
}

/// Orthonormal columns for the leading `count` directions among the rows of a, from a few mixtures
/// of them. Where the singular values fall slowly, a step of the power method sharpens those.
template <class S> Matrix<S> leading_rows(const Matrix<S>& a, Index count) {
  constexpr Index spare = 8;
  const Index width = 2 * count + spare;
  if (width >= a.cols()) return Matrix<S>::Identity(a.cols(), a.cols());
  const PivotedQr<S> qr = pivoted_qr(inner(a, Random(width).matrix<S>(a.rows(), width)), width);
  const Index rank = (qr.sizes.array() > 1e-3 * qr.sizes(count - 1)).count();
  if (rank + spare / 2 <= width) return qr.Q;
  if (2 * width > a.cols()) return Matrix<S>::Identity(a.cols(), a.cols());
  return pivoted_qr(inner(a, pivoted_qr(product(a, qr.Q), width).Q), width).Q;
}

/// A Gram matrix resolves only a few digits of the singular values, so they are found in layers,
/// each in the complement of those before.
template <class S> Matrix<S> singular_layers(const Matrix<S>& a, Index count) {
  Matrix<S> V = leading_rows(a, count);
  const Index rank = V.cols();
  Matrix<S> image = rank < a.cols() ? product(a, V) : a;
  for (Index done = 0; done < count;) {
    const auto layer = hermitian_eigen(inner(image, image));
    V.rightCols(rank - done) = product(V.rightCols(rank - done), layer.vectors);
    done += std::max<Index>(1, (layer.values.array() > 1e-7 * layer.values(0)).count());
    if (done < count) image = product(image, layer.vectors.rightCols(rank - done));
  }
  return V.leftCols(count);
}

}  // namespace

template <class S> Matrix<S> solve(const Matrix<S>& a, const Matrix<S>& b) {
  const Eigen::PartialPivLU<Matrix<S>> lu(a);
  Matrix<S> factors = lu.matrixLU();
  const double floor = std::max(epsilon * epsilon * a.norm(), 1e-100);
  for (Index k = 0; k < a.rows(); ++k) {
    if (std::abs(factors(k, k)) < floor) factors(k, k) = std::max(floor, epsilon * a.norm());
  }
  Matrix<S> result(b.rows(), b.cols());
  const int* position = lu.permutationP().indices().data();
  for (Index j = 0; j < b.cols(); ++j) {
    for (Index i = 0; i < b.rows(); ++i) result(position[i], j) = b(i, j);
  }
  factors.template triangularView<Eigen::UnitLower>().solveInPlace(result);
  factors.template triangularView<Eigen::Upper>().solveInPlace(result);
  return result;
}

template <class S> Matrix<S> solve_hermitian(const Matrix<S>& a, const Matrix<S>& b) {
  const Eigen::LLT<Matrix<S>> cholesky(a);
  return cholesky.info() == Eigen::Success ? cholesky.solve(b) : solve(a, b);
}

template <class S> std::optional<Matrix<S>> inverse_cholesky(const Matrix<S>& a) {
  const Eigen::LLT<Matrix<S>> cholesky(a);
  if (cholesky.info() != Eigen::Success) return std::nullopt;
  Matrix<S> result = Matrix<S>::Identity(a.rows(), a.rows());
  cholesky.matrixL().solveInPlace(result);
  return result;
}

template <class S> HermitianEigen<S> hermitian_eigen(const Matrix<S>& a) {
  if (a.size() == 0) return {};
  require_finite(a);
  const HermitianEigen<S> modes = converged(Library<S>::hermitian_eigen(a));
  return {modes.values.reverse(), modes.vectors.rowwise().reverse()};
}

template <class S> PivotedQr<S> pivoted_qr(const Matrix<S>& a, Index columns) {
  if (a.size() == 0) return {Matrix<S>::Identity(a.rows(), columns), {}};
  return Library<S>::pivoted_qr(a, columns);
}

ComplexMatrix triangular_factor(ComplexMatrix a) {
  Library<Complex>::qr_in_place(a);
  return a.topRows(std::min(a.rows(), a.cols())).triangularView<Eigen::Upper>();
}

ComplexMatrix right_singular_vectors(const ComplexMatrix& a, Index count) {
  return has_real_entries(a) ? widen(singular_layers<double>(a.real(), count))
                             : singular_layers(a, count);
}

Schur block_schur(const ComplexMatrix& a, bool real) {
  return real ? checked_schur<double>(a.real()) : schur(a);
}

Schur schur(const RealMatrix& a) { return triangularized(checked_schur(a)); }

Schur schur(const ComplexMatrix& a) { return checked_schur(a); }

template PivotedQr<double> pivoted_qr(const RealMatrix&, Index);
template PivotedQr<Complex> pivoted_qr(const ComplexMatrix&, Index);
template RealMatrix solve(const RealMatrix&, const RealMatrix&);
template ComplexMatrix solve(const ComplexMatrix&, const ComplexMatrix&);
template RealMatrix solve_hermitian(const RealMatrix&, const RealMatrix&);
template ComplexMatrix solve_hermitian(const ComplexMatrix&, const ComplexMatrix&);
template std::optional<RealMatrix> inverse_cholesky(const RealMatrix&);
template std::optional<ComplexMatrix> inverse_cholesky(const ComplexMatrix&);
template HermitianEigen<double> hermitian_eigen(const RealMatrix&);
template HermitianEigen<Complex> hermitian_eigen(const ComplexMatrix&);

}  // namespace rirka
