#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <memory>

#include "linalg/dense.hpp"
#include "linalg/francis.hpp"
#include "linalg/rotations.hpp"
#include "rirka/errors.hpp"

namespace rirka {
namespace {

void require_convergence(bool converged) {
  if (!converged) throw Breakdown("a dense eigenvalue iteration did not converge");
}

template <class S> void require_finite(const Matrix<S>& a) {
  if (!a.allFinite()) throw Breakdown("the projected model overflowed");
}

/// A power of two near the largest entry.
template <class S> double unit_scale(const Matrix<S>& a) {
  const double largest = a.size() > 0 ? a.cwiseAbs().maxCoeff() : 0;
  return largest > tiny * tiny ? std::exp2(std::ilogb(largest)) : 1;
}

Schur real_block_schur(const RealMatrix& a) {
  require_finite(a);
  const double scale = unit_scale(a);
  Hessenberg<double> form = hessenberg<double>(a / scale);
  require_convergence(iterate_to_schur_form(form));
  return {widen(form.Q), widen(scale * form.H)};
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

/// From here a replacement repays the call.
constexpr Index large_eigen = 90, large_implicit_eigen = 300, large_schur = 250;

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

template <class S> std::optional<Matrix<S>> inverse_cholesky(const Matrix<S>& a) {
  const Eigen::LLT<Matrix<S>> cholesky(a);
  if (cholesky.info() != Eigen::Success) return std::nullopt;
  // By block rows, so that most of the work is in matrix products.
  constexpr Index panel = 24;
  const Matrix<S>& L = cholesky.matrixLLT();
  Matrix<S> result = Matrix<S>::Identity(a.rows(), a.rows());
  for (Index first = 0; first < a.rows(); first += panel) {
    const Index count = std::min(panel, a.rows() - first);
    for (Index j = 0; j < first; j += panel) {
      Products<S>::accumulate(result.block(first, j, count, panel), -1,
                              L.block(first, j, count, first - j),
                              result.block(j, j, first - j, panel));
    }
    L.block(first, first, count, count)
        .template triangularView<Eigen::Lower>()
        .solveInPlace(result.block(first, 0, count, first + count));
  }
  return result;
}

template <class S> ImplicitEigen<S> implicit_eigen(const Matrix<S>& a) {
  require_finite(a);
  const double scale = unit_scale(a);
  Tridiagonal<S> form = tridiagonal<S>(a / scale);
  const auto rotations = std::make_shared<const TridiagonalEigen>(form.diagonal, form.beside);
  return {scale * rotations->values(),
          [rotations, times_Q = std::move(form.times_Q)](const Matrix<S>& x, Side side) {
            return side == Side::right ? times_Q(rotations->times(x, side), side)
                                       : rotations->times(times_Q(x, side), side);
          }};
}

template <class S> HermitianEigen<S> hermitian_eigen(const Matrix<S>& a) {
  const ImplicitEigen<S> modes = implicit_eigen(a);
  return {modes.values, modes.times(Matrix<S>::Identity(a.rows(), a.rows()), Side::right)};
}

Schur block_schur(const ComplexMatrix& a, bool real) {
  return real ? real_block_schur(a.real()) : schur(a);
}

Schur schur(const RealMatrix& a) { return triangularized(real_block_schur(a)); }

Schur schur(const ComplexMatrix& a) {
  require_finite(a);
  const double scale = unit_scale(a);
  const Hessenberg<Complex> form = hessenberg<Complex>(a / scale);
  Eigen::ComplexSchur<ComplexMatrix> iteration(a.rows());
  require_convergence(iteration.computeFromHessenberg(form.H, form.Q, true).info() ==
                      Eigen::Success);
  ComplexMatrix T = scale * iteration.matrixT();
  T.triangularView<Eigen::StrictlyLower>().setZero();
  return {iteration.matrixU(), std::move(T)};
}

template <class S> Schur LargeDecompositions::schur(const Matrix<S>& a) const {
  if constexpr (is_real<S>) {
    require_finite(a);
    if (real_block_schur && a.rows() >= large_schur) return triangularized(real_block_schur(a));
  }
  return rirka::schur(a);
}

template <class S>
HermitianEigen<S> LargeDecompositions::hermitian_eigen(const Matrix<S>& a) const {
  require_finite(a);
  if constexpr (!is_real<S>) {
    if (has_real_entries(a)) {
      HermitianEigen<double> real = hermitian_eigen<double>(a.real());
      return {std::move(real.values), widen(real.vectors)};
    }
  }
  if (!real_eigen || a.rows() < large_eigen) return rirka::hermitian_eigen(a);
  if constexpr (is_real<S>) {
    return real_eigen(a);
  } else {
    return complex_eigen(a);
  }
}

template <class S> ImplicitEigen<S> LargeDecompositions::implicit_eigen(const Matrix<S>& a) const {
  if (!real_eigen || a.rows() < large_implicit_eigen) return rirka::implicit_eigen(a);
  HermitianEigen<S> modes = hermitian_eigen(a);
  return {std::move(modes.values), [U = std::move(modes.vectors)](const Matrix<S>& x, Side side) {
            return side == Side::right ? product(U, x) : inner(U, x);
          }};
}

template ImplicitEigen<double> LargeDecompositions::implicit_eigen(const RealMatrix&) const;
template ImplicitEigen<Complex> LargeDecompositions::implicit_eigen(const ComplexMatrix&) const;
template Schur LargeDecompositions::schur(const RealMatrix&) const;
template Schur LargeDecompositions::schur(const ComplexMatrix&) const;
template HermitianEigen<double> LargeDecompositions::hermitian_eigen(const RealMatrix&) const;
template HermitianEigen<Complex> LargeDecompositions::hermitian_eigen(const ComplexMatrix&) const;
template RealMatrix solve(const RealMatrix&, const RealMatrix&);
template ComplexMatrix solve(const ComplexMatrix&, const ComplexMatrix&);
template std::optional<RealMatrix> inverse_cholesky(const RealMatrix&);
template std::optional<ComplexMatrix> inverse_cholesky(const ComplexMatrix&);
template HermitianEigen<double> hermitian_eigen(const RealMatrix&);
template HermitianEigen<Complex> hermitian_eigen(const ComplexMatrix&);

}  // namespace rirka
