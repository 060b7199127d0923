#include <algorithm>
#include <tuple>

#include "linalg/basis.hpp"
#include "linalg/secular.hpp"
#include "project/projection.hpp"
#include "small/descent.hpp"
#include "support.hpp"

namespace rirka::tests {
namespace {

template <class S> void basis_of() {
  Workers pool(3);
  const Index n = 2000;
  Basis<S> basis(pool, n);
  const Matrix<S> first = unit_columns(noise<S>(n, 5, 1));
  CHECK(basis.extend(first, {1e-13, 0}) == 5);
  // Old directions, a zero, one new direction twice, and one that is barely new.
  Matrix<S> second = product(first, noise<S>(5, 6, 2));
  const Matrix<S> fresh = unit_columns(noise<S>(n, 2, 3));
  second.col(1).setZero();
  second.col(2) += fresh.col(0);
  second.col(3) -= fresh.col(0);
  second.col(4) += 1e-11 * fresh.col(1);
  CHECK(basis.extend(second, {1e-13, 0}) == 2);
  const Matrix<S> Q = basis.vectors();
  CHECK((inner(Q, Q) - Matrix<S>::Identity(7, 7)).norm() < 1e-14);
  CHECK((second - product(Q, inner(Q, second))).norm() < 1e-13);
  basis.recombine(pivoted_qr<S>(inner(Q, first.leftCols(2)), 2).Q);
  CHECK(std::abs(inner(basis.vectors(), first.col(1)).norm() - 1) < 1e-14);
}

/// One correction is new, and the other all but lies in the basis.
template <class S> void corrections_of(S drift, double least_share, Index gained) {
  Problem<S> problem(grid(6, drift), {});
  Projection<S> projection(problem, Sidedness::galerkin);
  const Matrix<S> old = unit_columns(noise<S>(36, 5, 1)), fresh = unit_columns(noise<S>(36, 2, 2));
  projection.extend({old.leftCols(3), old.rightCols(2)}, drop_rounding);
  Matrix<S> block = fresh;
  block.col(1) = 0.5 * old.col(0) + 1e-4 * fresh.col(1);
  projection.absorb_corrections(block, 1, {0, least_share});
  CHECK(projection.size() == 5 + gained);
  const Matrix<S> V = projection.basis(Side::right).vectors();
  const DenseModel<S>& small = projection.model();
  CHECK((small.A - inner(V, Matrix<S>(problem.pencil->A() * V))).norm() < 1e-13 * small.A.norm());
  CHECK((small.E - inner(V, Matrix<S>(problem.pencil->E() * V))).norm() < 1e-13 * small.E.norm());
  CHECK((small.B - inner(V, problem.ports.right)).norm() < 1e-13 * small.B.norm());
  CHECK((small.C - inner(problem.ports.left, V)).norm() < 1e-13 * small.C.norm());
  const PivotedQr<S> qr = pivoted_qr(V, V.cols());
  CHECK(qr.sizes.minCoeff() > 0.01);
  CHECK((fresh.col(0) - product(qr.Q, inner(qr.Q, fresh.col(0)))).norm() < 1e-3);
}

template <class S> void products_of(Index rows, Index depth, Index columns) {
  const Matrix<S> a = noise<S>(rows, depth, 1);
  const Matrix<S> b = noise<S>(depth, columns, 2);
  const Matrix<S> c = noise<S>(rows, columns, 3);
  CHECK((product(a, b) - a.lazyProduct(b)).norm() < 1e-14 * a.norm() * b.norm());
  CHECK((inner(a, c) - a.adjoint().lazyProduct(c)).norm() < 1e-14 * a.norm() * c.norm());
}

template <class S> void eigenvalues_of(const RealVector& values) {
  const Index n = values.size();
  const Matrix<S> Q = pivoted_qr(noise<S>(n, n, 8), n).Q;
  const Matrix<S> a = outer(Matrix<S>(Q * values.asDiagonal()), Q);
  const double bound = 1e-13 * values.norm();
  const HermitianEigen<S> modes = hermitian_eigen(a);
  CHECK((modes.values - values).norm() <= bound);
  CHECK((product(a, modes.vectors) - modes.vectors * values.asDiagonal()).norm() <= bound);
  CHECK((inner(modes.vectors, modes.vectors) - Matrix<S>::Identity(n, n)).norm() < 1e-13);
}

TriangularModel stable_triangular(Index n) {
  ComplexMatrix T = noise<Complex>(n, n, 4).triangularView<Eigen::Upper>();
  T.diagonal().array() -= 1.2;
  return {{T}, noise<Complex>(n, 2, 5), noise<Complex>(3, n, 6)};
}

ComplexMatrix response(const ComplexMatrix& A, const ComplexMatrix& B, const ComplexMatrix& C,
                       Complex s) {
  const ComplexMatrix shifted = s * ComplexMatrix::Identity(A.rows(), A.rows()) - A;
  return product(C, product(inverse(shifted), B));
}

}  // namespace

void workers() {
  Workers pool(4);
  std::vector<int> visits(1000);
  pool.run(1000, [&](Index k) { ++visits[k]; });
  pool.run_long(1000, 2, [&](Index k) { ++visits[k]; });
  CHECK(std::count(visits.begin(), visits.end(), 2) == 1000);
  CHECK(throws<Breakdown>([&] {
    pool.run(100, [](Index k) {
      if (k == 7) throw Breakdown("first");
      if (k > 7) throw SingularShift();
    });
  }));
}

void products() {
  // Sizes on both sides of each kernel's threshold, and off every multiple of its tiles.
  for (const auto& [rows, depth, columns] :
       {std::tuple(7, 3, 2), {259, 17, 5}, {131, 35, 1}, {141, 6, 3}, {263, 5, 49}, {29, 25, 26}}) {
    products_of<double>(rows, depth, columns);
    products_of<Complex>(rows, depth, columns);
  }
}

void basis() {
  basis_of<double>();
  basis_of<Complex>();
  for (const auto& [least_share, gained] : {std::pair(1e-2, 1), {1e-6, 2}}) {
    corrections_of(0.2, least_share, gained);
    corrections_of(Complex(0.1, 0.05), least_share, gained);
  }
}

void eigenvalues() {
  const RealVector graded = RealVector::LinSpaced(37, 0, -80).array().exp();
  const RealVector repeated = RealVector::LinSpaced(22, 2, -2).array().round();
  for (const RealVector& values : {graded, RealVector(1e120 * graded), repeated,
                                   RealVector(0 * repeated), RealVector(graded.head(1))}) {
    eigenvalues_of<double>(values);
    eigenvalues_of<Complex>(values);
  }
  // A zero diagonal, whose eigenvalues come in pairs of either sign.
  RealMatrix path = RealMatrix::Zero(9, 9);
  for (Index k = 0; k < 8; ++k) path(k + 1, k) = path(k, k + 1) = 1;
  const RealVector angles = RealVector::LinSpaced(9, 1, 9) * std::acos(-1.0) / 10;
  CHECK((hermitian_eigen(path).values - 2 * angles.array().cos().matrix()).norm() < 1e-14);
}

void low_rank() {
  const Index n = 60;
  const ComplexVector poles = Complex(-0.01, 1) * RealVector::LinSpaced(n, 1, n).cast<Complex>();
  // From changes that the poles' own digits would hide, to roots that leave the others behind.
  for (const double size : {1e-12, 0.1, 30.0}) {
    ComplexMatrix W = size * widen(noise<double>(n, 3, 4));
    W.row(7).setZero();
    const SymmetricEigen eigen = low_rank_eigen(poles, W).value_or(SymmetricEigen{});
    CHECK(eigen.values.size() == n);
    const ComplexMatrix matrix = ComplexMatrix(poles.asDiagonal()) - outer(W, W), X = eigen.vectors;
    CHECK((product(matrix, X) - X * eigen.values.asDiagonal()).norm() < 1e-12 * matrix.norm());
    CHECK((product(X, ComplexMatrix(X.transpose())) - ComplexMatrix::Identity(n, n)).norm() < 1e-9);
  }
  // This change makes a Jordan block, which has no basis of eigenvectors.
  const ComplexVector pair = Complex(0, 1) * RealVector::LinSpaced(2, -1, 1).cast<Complex>();
  CHECK(!low_rank_eigen(pair, ComplexMatrix::Ones(2, 1)));
}

void triangular() {
  const TriangularModel model = stable_triangular(8);
  const ComplexMatrix L = controllability(model.A, model.B).factor;
  const ComplexMatrix flow = product(model.A.T, outer(L, L));
  CHECK((flow + flow.adjoint() + outer(model.B, model.B)).norm() < 1e-12);
  const ComplexMatrix R = observability_factor(model.A, model.C);
  const ComplexMatrix back = product(outer(R, R), model.A.T);
  CHECK((back + back.adjoint() + inner(model.C, model.C)).norm() < 1e-12);

  // Whole, and in panels of which the last is short.
  for (const Index n : {20, 75}) {
    const Triangular A = stable_triangular(n).A, S = stable_triangular(9).A;
    const ComplexMatrix F = noise<Complex>(n, 9, 8);
    const ComplexMatrix X = A.sylvester(S, F, Side::right), Y = A.sylvester(S, F, Side::left);
    CHECK((product(A.T, X) + outer(X, S.T) + F).norm() < 1e-13 * X.norm());
    CHECK((inner(A.T, Y) + product(Y, S.T) + F).norm() < 1e-13 * Y.norm());
  }

  const auto [one, two] = split(model, {false, true, true, false, false, true, false, true});
  const auto at = [](const TriangularModel& part) { return response(part.A.T, part.B, part.C, 2); };
  CHECK(one.A.T(0, 0) == model.A.T(1, 1));
  CHECK((at(one) + at(two) - at(model)).norm() < 1e-11);

  const RealMatrix real = noise<double>(9, 9, 7);
  CHECK(schur(real).T.diagonal().imag().cwiseAbs().maxCoeff() > 0);
  // A cycle makes the usual shifts stand still, and a Jordan block converges slowly.
  RealMatrix cycle = RealMatrix::Zero(9, 9);
  for (Index k = 0; k < 9; ++k) cycle((k + 1) % 9, k) = 1;
  const RealMatrix jordan = cycle.triangularView<Eigen::Lower>();
  const RealVector grades = RealVector::LinSpaced(9, 0, -30).array().exp();
  const RealMatrix graded = grades.asDiagonal() * real * grades.asDiagonal();
  for (const RealMatrix& matrix : {real, cycle, jordan, graded, RealMatrix(0 * real)}) {
    const Schur form = schur(matrix);
    CHECK((outer(product(form.U, form.T), form.U) - widen(matrix)).norm() < 1e-13);
    CHECK((inner(form.U, form.U) - ComplexMatrix::Identity(9, 9)).norm() < 1e-13);
    CHECK(form.T.isUpperTriangular(0));
  }
}

void descent() {
  const TriangularModel model = stable_triangular(12);
  const Target target(model, {}, false);
  const ComplexVector b = ComplexVector::Ones(2);
  const InputNormal start = pair_for(
      {mirror(-0.01, b, b, false), mirror(-1, b, b, false), mirror({-90, 5}, b, b, false)}, false);
  const Fit fit = descend(target, start, Effort::converge);
  CHECK(fit.error < project_onto(target, start).error);
  CHECK(fit.steps < 60);
  CHECK(std::abs(std::hypot(fit.error, fit.C.norm()) / target.norm - 1) < 1e-12);
  for (const Point& point : fit.points()) {
    const ComplexMatrix full = response(model.A.T, model.B, model.C, point.shift);
    const ComplexMatrix gap = full - response(fit.pair.A, fit.pair.B, fit.C, point.shift);
    CHECK(point.shift.real() > 0);
    CHECK(product(gap, point.direction.right).norm() < 1e-10 * full.norm());
    CHECK(inner(gap, point.direction.left).norm() < 1e-10 * full.norm());
  }
}

}  // namespace rirka::tests
