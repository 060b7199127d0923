#include "rirka/pencil.hpp"

#include "linalg/entries.hpp"
#include "linalg/tall.hpp"

namespace rirka {
namespace {

template <class S> RealVector row_sums(const Sparse<S>& matrix) {
  RealVector sums = RealVector::Zero(matrix.rows());
  for (Index k = 0; k < matrix.nonZeros(); ++k) {
    sums(matrix.innerIndexPtr()[k]) += std::abs(matrix.valuePtr()[k]);
  }
  return sums;
}

/// For a few columns; wide blocks go through Interleaved.
template <class S> Matrix<S> apply_rows(Workers& workers, const Sparse<S>& rows, const View<S>& x) {
  Matrix<S> result(x.rows(), x.cols());
  for_slabs(workers, x.rows(), [&](Index first, Index count) {
    for (Index j = 0; j < x.cols(); ++j) {
      for (Index i = first; i < first + count; ++i) result(i, j) = rows.col(i).dot(x.col(j));
    }
  });
  return result;
}

}  // namespace

template <class S> Pencil<S>::Pencil(Sparse<S> A, Sparse<S> E) {
  A_.swap(A);
  E_.swap(E);
  A_.makeCompressed();
  E_.makeCompressed();
  hermitian_A_ = is_hermitian(A_);
  hermitian_E_ = is_hermitian(E_);
  if (!hermitian_A_) adjoint_A_ = A_.adjoint();
  if (!hermitian_E_) adjoint_E_ = E_.adjoint();
  identity_E_ = E_.nonZeros() == size() && (Vector<S>(E_.diagonal()).array() == S(1)).all();
  const RealVector a = row_sums(A_);
  const RealVector e = row_sums(E_);
  for (Index i = 0; i < size(); ++i) {
    if (e(i) > 0) top_frequency_ = std::max(top_frequency_, a(i) / e(i));
  }
  if (top_frequency_ == 0) top_frequency_ = 1;
}

template <class S> bool Pencil<S>::looks_dissipative() const {
  const RealVector loss = -Vector<S>(A_.diagonal()).real();
  if (!hermitian_E_ || Vector<S>(E_.diagonal()).real().minCoeff() <= 0 || loss.minCoeff() < 0) {
    return false;
  }
  if (hermitian_A_) return true;
  const Sparse<S> twice = A_ + adjoint_A_;
  for (Index j = 0; j < size(); ++j) {
    for (typename Sparse<S>::InnerIterator it(twice, j); it; ++it) {
      if (Eigen::numext::abs2(it.value()) > 4.001 * loss(j) * loss(it.row())) return false;
    }
  }
  return true;
}

template <class S>
Matrix<S> Pencil<S>::times_A(Workers& workers, const View<S>& x, Side side) const {
  return apply_rows<S>(workers, rows_of_A(side), x);
}

template <class S>
Matrix<S> Pencil<S>::times_E(Workers& workers, const View<S>& x, Side side) const {
  return apply_rows<S>(workers, rows_of_E(side), x);
}

template class Pencil<double>;
template class Pencil<Complex>;

}  // namespace rirka
