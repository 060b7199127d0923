#include "linalg/triangular.hpp"

#include <Eigen/Jacobi>

#include "linalg/dense.hpp"

namespace rirka {
namespace {

/// Up to so many ports, loops over them beat matrix products.
constexpr Index few_ports = 8;

/// 1 / z, and 0 at a pole, where any finite value will do.
Complex reciprocal(Complex z) {
  const double square = z.real() * z.real() + z.imag() * z.imag();
  return std::conj(z) * (1 / (square + tiny * tiny));
}

/// Exchanges the eigenvalues k and k + 1 by a unitary similarity.
void swap_eigenvalues(TriangularModel& model, Index k) {
  ComplexMatrix& T = model.A.T;
  const Complex upper = T(k, k);
  const Complex lower = T(k + 1, k + 1);
  Eigen::JacobiRotation<Complex> rotation;
  rotation.makeGivens(T(k, k + 1), lower - upper);
  T.rightCols(T.cols() - k).applyOnTheLeft(k, k + 1, rotation.adjoint());
  T.topRows(k + 2).applyOnTheRight(k, k + 1, rotation);
  model.B.applyOnTheLeft(k, k + 1, rotation.adjoint());
  model.C.applyOnTheRight(k, k + 1, rotation);
  T(k, k) = lower;
  T(k + 1, k + 1) = upper;
  T(k + 1, k) = 0;
}

/// Of a diagonal model.
TriangularModel modes_marked(const TriangularModel& model, const std::vector<bool>& marks,
                             bool mark) {
  const Index n = std::count(marks.begin(), marks.end(), mark);
  TriangularModel part{{ComplexMatrix::Zero(n, n), true},
                       ComplexMatrix(n, model.B.cols()),
                       ComplexMatrix(model.C.rows(), n)};
  for (Index k = 0, at = 0; at < n; ++k) {
    if (marks[k] != mark) continue;
    part.A.T(at, at) = model.A.T(k, k);
    part.B.row(at) = model.B.row(k);
    part.C.col(at++) = model.C.col(k);
  }
  return part;
}

bool has_low_rank(const Triangular& A) { return A.G.size() > 0 && 4 * A.G.cols() < A.size(); }

/// All entries solved so far act on the next through one short sum.
void substitute_low_rank(const Triangular& A, Complex alpha, Complex beta, Side side,
                         Eigen::Ref<ComplexVector> x) {
  const bool right = side == Side::right;
  std::vector<Complex> sum(A.G.cols());
  for (Index step = 0; step < x.size(); ++step) {
    const Index k = right ? x.size() - 1 - step : step;
    Complex coupling = 0;
    for (Index j = 0; j < A.G.cols(); ++j) coupling += A.G(k, j) * sum[j];
    const Complex pivot = reciprocal(alpha + beta * A.T(k, k));
    x(k) = right ? (x(k) + beta * coupling) * pivot
                 : (x(k) + std::conj(beta) * coupling) * std::conj(pivot);
    for (Index j = 0; j < A.G.cols(); ++j) sum[j] += std::conj(A.G(k, j)) * x(k);
  }
}

/// x <- (alpha I + beta T)^-1 x for the leading block of T that fits x.
void back_substitute(const Triangular& A, Complex alpha, Complex beta,
                     Eigen::Ref<ComplexVector> x) {
  if (has_low_rank(A)) {
    substitute_low_rank(A, alpha, beta, Side::right, x);
    return;
  }
  for (Index k = x.size() - 1; k >= 0; --k) {
    x(k) *= reciprocal(alpha + beta * A.T(k, k));
    if (!A.diagonal) x.head(k) -= (beta * x(k)) * A.T.col(k).head(k);
  }
}

TriangularModel difference(const TriangularModel& first, const TriangularModel& second) {
  const Index head = first.order();
  const Index tail = second.order();
  TriangularModel both{{ComplexMatrix::Zero(head + tail, head + tail),
                        first.A.diagonal && (second.A.diagonal || tail == 0)},
                       ComplexMatrix(head + tail, first.B.cols()),
                       side_by_side<Complex>(first.C, -second.C)};
  both.A.T.topLeftCorner(head, head) = first.A.T;
  both.A.T.bottomRightCorner(tail, tail) = second.A.T;
  both.B.topRows(head) = first.B;
  both.B.bottomRows(tail) = second.B;
  return both;
}

}  // namespace

void Triangular::solve(Complex alpha, Complex beta, Side side, Eigen::Ref<ComplexVector> x) const {
  if (side == Side::right) {
    back_substitute(*this, alpha, beta, x);
    return;
  }
  if (has_low_rank(*this)) {
    substitute_low_rank(*this, alpha, beta, side, x);
    return;
  }
  for (Index k = 0; k < x.size(); ++k) {
    if (!diagonal) x(k) -= std::conj(beta) * T.col(k).head(k).dot(x.head(k));
    x(k) *= std::conj(reciprocal(alpha + beta * T(k, k)));
  }
}

void Triangular::solve_columns(Side side, ComplexMatrix& x) const {
  if (x.cols() <= few_ports) {
    for (Index j = 0; j < x.cols(); ++j) solve(0.0, 1.0, side, x.col(j));
  } else if (side == Side::right) {
    T.triangularView<Eigen::Upper>().solveInPlace(x);
  } else {
    T.adjoint().triangularView<Eigen::Lower>().solveInPlace(x);
  }
}

ComplexMatrix Triangular::times(const ComplexMatrix& x, Side side) const {
  if (!diagonal) return side == Side::right ? product(T, x) : inner(T, x);
  const ComplexVector entries = T.diagonal();
  if (side == Side::right) return entries.asDiagonal() * x;
  return entries.conjugate().asDiagonal() * x;
}

ComplexMatrix Triangular::sylvester(const Triangular& S, ComplexMatrix F, Side side) const {
  const Index r = S.size();
  const bool right = side == Side::right;
  const bool low_rank = has_low_rank(S);
  ComplexMatrix sum = ComplexMatrix::Zero(size(), low_rank ? S.G.cols() : 0);
  const ComplexMatrix coupling = low_rank ? ComplexMatrix()
                                 : right  ? ComplexMatrix(S.T.adjoint())
                                          : S.T;
  for (Index step = 0; step < r; ++step) {
    const Index j = right ? r - 1 - step : step;
    if (low_rank) {
      for (Index k = 0; k < sum.cols(); ++k) F.col(j) -= std::conj(S.G(j, k)) * sum.col(k);
    } else {
      const Index first = right ? j + 1 : 0;
      Products<Complex>::accumulate(F.middleCols(j, 1), 1, F.middleCols(first, step),
                                    coupling.block(first, j, step, 1));
    }
    solve(-std::conj(S.T(j, j)), -1.0, side, F.col(j));
    for (Index k = 0; low_rank && k < sum.cols(); ++k) sum.col(k) += S.G(j, k) * F.col(j);
  }
  return F;
}

ComplexMatrix Triangular::inverse() const {
  ComplexMatrix inverted = ComplexMatrix::Identity(size(), size());
  for (Index j = 0; j < size(); ++j) {
    if (diagonal) {
      inverted(j, j) = reciprocal(T(j, j));
    } else {
      back_substitute(*this, 0.0, 1.0, inverted.col(j).head(j + 1));
    }
  }
  return inverted;
}

ComplexMatrix Triangular::eigenvectors() const {
  ComplexMatrix X = ComplexMatrix::Identity(size(), size());
  for (Index j = 1; j < size() && !diagonal; ++j) {
    auto x = X.col(j);
    x.head(j) = T.col(j).head(j);
    const double least_gap = std::max(epsilon * std::abs(T(j, j)), tiny);
    for (Index k = j - 1; k >= 0; --k) {
      const Complex gap = T(j, j) - T(k, k);
      x(k) *= reciprocal(std::norm(gap) < least_gap * least_gap ? least_gap : gap);
      // A long Jordan chain would overflow.
      if (std::norm(x(k)) > 1e60) x(k) *= 1e30 / std::abs(x(k));
      x.head(k) += x(k) * T.col(k).head(k);
    }
  }
  return X;
}

TriangularModel modal_form(const TriangularModel& model) {
  if (model.A.diagonal) return model;
  const Triangular modes{model.A.eigenvectors()};
  TriangularModel modal{
      {ComplexVector(model.A.T.diagonal()).asDiagonal(), true}, model.B, product(model.C, modes.T)};
  modes.solve_columns(Side::right, modal.B);
  return modal;
}

Gramian controllability(const Triangular& A, ComplexMatrix B) {
  // Far below rounding, but above the subnormal numbers, which are slow.
  const double negligible = std::max(1e-60 * B.norm(), tiny);
  const Index n = A.size();
  Gramian gramian{ComplexMatrix::Zero(n, n), ComplexMatrix::Zero(n, B.cols())};
  for (Index k = n - 1; k >= 0; --k) {
    const double root = std::sqrt(std::max(-2 * A.T(k, k).real(), tiny));
    const double size = B.row(k).norm();
    const double pivot = size > negligible ? size / root : 0;
    if (pivot > 0) {
      gramian.inputs.row(k) = B.row(k) * (1 / pivot);
    } else {
      // Any direction will do for a state that the inputs do not reach, as at a repeated pole.
      gramian.inputs(k, 0) = root;
      if (B.topRows(k).norm() <= negligible) continue;
    }
    gramian.factor(k, k) = pivot;
    auto column = gramian.factor.col(k).head(k);
    if (!A.diagonal) column = pivot * A.T.col(k).head(k);
    for (Index j = 0; j < B.cols(); ++j) {
      column += std::conj(gramian.inputs(k, j)) * B.col(j).head(k);
    }
    A.solve(-std::conj(A.T(k, k)), -1.0, Side::right, column);
    for (Index j = 0; j < B.cols(); ++j) B.col(j).head(k) -= gramian.inputs(k, j) * column;
  }
  return gramian;
}

ComplexMatrix observability_factor(const Triangular& A, const ComplexMatrix& C) {
  // Reversing the states makes T^H upper triangular.
  const Triangular reversed{A.T.adjoint().reverse(), A.diagonal, A.G.colwise().reverse()};
  return controllability(reversed, C.adjoint().colwise().reverse()).factor.reverse();
}

double distance(const TriangularModel& first, const TriangularModel& second) {
  const TriangularModel both = difference(first, second);
  return product(both.C, controllability(both.A, both.B).factor).norm();
}

std::pair<RealMatrix, RealMatrix> channel_norms(const TriangularModel& first,
                                                const TriangularModel& second) {
  const TriangularModel both = difference(first, second);
  RealMatrix norms(both.C.rows(), both.B.cols());
  RealMatrix gaps = norms;
  for (Index j = 0; j < both.B.cols(); ++j) {
    const ComplexMatrix L = controllability(both.A, both.B.col(j)).factor;
    const ComplexMatrix own = product(first.C, L.topRows(first.order()));
    const ComplexMatrix gap = own - product(second.C, L.bottomRows(second.order()));
    for (Index i = 0; i < norms.rows(); ++i) {
      norms(i, j) = own.row(i).norm();
      gaps(i, j) = gap.row(i).norm();
    }
  }
  return {norms, gaps};
}

std::pair<TriangularModel, TriangularModel> split(TriangularModel model,
                                                  const std::vector<bool>& first) {
  if (model.A.diagonal)
    return {modes_marked(model, first, true), modes_marked(model, first, false)};
  Index head = 0;
  for (Index k = 0; k < model.order(); ++k) {
    if (!first[k]) continue;
    for (Index j = k; j > head; --j) swap_eigenvalues(model, j - 1);
    ++head;
  }
  const Index tail = model.order() - head;
  if (tail == 0) {
    TriangularModel none{{}, model.B.topRows(0), model.C.leftCols(0)};
    model.A.G = {};
    return {std::move(model), std::move(none)};
  }
  const ComplexMatrix& T = model.A.T;
  TriangularModel one{{T.topLeftCorner(head, head)}, model.B.topRows(head), model.C.leftCols(head)};
  TriangularModel two{
      {T.bottomRightCorner(tail, tail)}, model.B.bottomRows(tail), model.C.rightCols(tail)};
  // T11 Y - Y T22 + T12 = 0 removes the coupling.
  ComplexMatrix Y = T.topRightCorner(head, tail);
  for (Index j = 0; j < tail; ++j) {
    Products<Complex>::accumulate(Y.middleCols(j, 1), -1, Y.leftCols(j), two.A.T.block(0, j, j, 1));
    back_substitute(one.A, two.A.T(j, j), -1.0, Y.col(j));
  }
  one.B -= product(Y, two.B);
  two.C += product(one.C, Y);
  return {std::move(one), std::move(two)};
}

std::optional<std::pair<ComplexMatrix, ComplexMatrix>> safe_eigenbasis(const Triangular& A) {
  if (A.diagonal || A.G.size() > 0 || A.size() == 0) return std::nullopt;
  Triangular X{unit_columns(A.eigenvectors())};
  // The diagonal of X^-1 bounds the condition from below, and is free.
  if (!(X.T.diagonal().cwiseAbs().minCoeff() * safe_condition > 1)) return std::nullopt;
  ComplexMatrix left = X.inverse();
  if (!(left.rowwise().norm().maxCoeff() < safe_condition)) return std::nullopt;
  return std::pair(std::move(X.T), std::move(left));
}

void diagonalize_if_safe(TriangularModel& model) {
  const auto basis = safe_eigenbasis(model.A);
  if (!basis) return;
  model.A = {ComplexVector(model.A.T.diagonal()).asDiagonal(), true};
  model.B = product(basis->second, model.B);
  model.C = product(model.C, basis->first);
}

}  // namespace rirka
