#include "rirka/pencil.hpp"

#include "linalg/entries.hpp"
#include "linalg/tall.hpp"

namespace rirka {
namespace {

/// Of the sizes of the entries, each times the weight of its column.
template <class S> RealVector row_sums(const Sparse<S>& matrix, const RealVector& weights) {
  RealVector sums = RealVector::Zero(matrix.rows());
  for (Index j = 0; j < matrix.cols(); ++j) {
    for (typename Sparse<S>::InnerIterator it(matrix, j); it; ++it) {
      sums(it.row()) += std::abs(it.value()) * weights(j);
    }
  }
  return sums;
}

/// From the row sums of A and E.
double largest_rate(const RealVector& a, const RealVector& e) {
  return (e.array() > 0).select(a.cwiseQuotient(e), 0).maxCoeff();
}

/// A = [0, r; -r K, -r damping r] or E = [I, 0; 0, r M r], for the diagonal matrix r.
template <class S>
void first_order(const SecondOrder<S>& parts, const RealVector& r, bool is_A, Sparse<S>& matrix) {
  const Index n = r.size();
  allocate_sparse(matrix, 2 * n, 2 * n,
                  n + (is_A ? parts.K.nonZeros() + parts.damping.nonZeros() : parts.M.nonZeros()));
  int count = 0;
  const auto add = [&](Index row, S value) {
    matrix.innerIndexPtr()[count] = static_cast<int>(row);
    matrix.valuePtr()[count++] = value;
  };
  const auto add_below = [&](const Sparse<S>& part, Index j, double factor) {
    for (typename Sparse<S>::InnerIterator it(part, j); it; ++it) {
      add(n + it.row(), factor * r(it.row()) * it.value());
    }
  };
  for (Index j = 0; j < n; ++j) {
    is_A ? add_below(parts.K, j, -1) : add(j, 1);
    matrix.outerIndexPtr()[j + 1] = count;
  }
  for (Index j = 0; j < n; ++j) {
    if (is_A) add(j, r(j));
    add_below(is_A ? parts.damping : parts.M, j, is_A ? -r(j) : r(j));
    matrix.outerIndexPtr()[n + j + 1] = count;
  }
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

template <class S> Pencil<S>::Pencil(Sparse<S> A, Sparse<S> E) : size_(A.rows()) {
  A_.matrix.swap(A);
  E_.matrix.swap(E);
  const RealVector ones = RealVector::Ones(size_);
  top_frequency_ = largest_rate(row_sums(this->A(), ones), row_sums(this->E(), ones));
  if (top_frequency_ == 0) top_frequency_ = 1;
}

template <class S>
Pencil<S>::Pencil(std::shared_ptr<const SecondOrder<S>> structure, RealVector ratio)
    : size_(2 * ratio.size()), structure_(std::move(structure)), ratio_(std::move(ratio)) {
  const auto& [M, damping, K] = *structure_;
  const RealVector forces = row_sums(K, RealVector::Ones(K.cols())) + row_sums(damping, ratio_);
  top_frequency_ = std::max(ratio_.maxCoeff(), largest_rate(forces, row_sums(M, ratio_)));
}

template <class S> auto Pencil<S>::part(Part& own) const -> const Part& {
  std::call_once(own.ready, [&] {
    if (structure_) first_order(*structure_, ratio_, &own == &A_, own.matrix);
    own.matrix.makeCompressed();
    own.hermitian = is_hermitian(own.matrix);
    if (!own.hermitian) own.adjoint = own.matrix.adjoint();
  });
  return own;
}

template <class S> bool Pencil<S>::identity_E() const {
  return E().nonZeros() == size() && (Vector<S>(E().diagonal()).array() == S(1)).all();
}

template <class S> bool Pencil<S>::looks_dissipative() const {
  const RealVector loss = -Vector<S>(A().diagonal()).real();
  if (!hermitian_E() || Vector<S>(E().diagonal()).real().minCoeff() <= 0 || loss.minCoeff() < 0) {
    return false;
  }
  if (A_.hermitian) return true;
  const Sparse<S> twice = A() + A_.adjoint;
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
