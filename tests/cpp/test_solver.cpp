#include "solve/description.hpp"
#include "solve/sparse_solver.hpp"
#include "support.hpp"

namespace rirka::tests {
namespace {

template <class S> void solves_with(const Model<S>& model) {
  Problem<S> problem(model, on_threads(2));
  const ComplexMatrix A = widen(Matrix<S>(problem.pencil->A()));
  const ComplexMatrix E = widen(Matrix<S>(problem.pencil->E()));
  // Definite, indefinite, complex, and with a diagonal that forces pivoting.
  for (const FactorPtr& factor : problem.factorize_near({0.5, -3.1, {1, 2}, -4 + 1e-7})) {
    const ComplexMatrix shifted = factor->shift() * E - A;
    for (const Index columns : {1, 2, 3, 11}) {
      const ComplexMatrix b = noise<Complex>(problem.size(), columns, 3);
      const ComplexMatrix x = factor->solve(b, Side::right);
      const ComplexMatrix y = factor->solve(b, Side::left);
      CHECK((product(shifted, x) - b).norm() < 1e-12 * (x.norm() + b.norm()));
      CHECK((inner(shifted, y) - b).norm() < 1e-12 * (y.norm() + b.norm()));
    }
  }
}

/// Twice the model, of which the first half drives the second. That one may have no inertia.
template <class S> Model<S> cascade(const Model<S>& half, double inertia) {
  const Index n = half.A.rows();
  Matrix<S> A = Matrix<S>::Zero(2 * n, 2 * n), E = Matrix<S>::Identity(2 * n, 2 * n);
  A.topLeftCorner(n, n) = A.bottomRightCorner(n, n) = half.A;
  A.bottomLeftCorner(n, n).diagonal().setConstant(0.7);
  E.bottomRows(n) *= inertia;
  E(n + 3, 5) = 0.2;
  return {A.sparseView(), E.sparseView(), noise<S>(2 * n, 1, 1), noise<S>(1, 2 * n, 2), {}};
}

/// With a constraint on every third pair of neighbours, whose multipliers have no diagonal entry.
Model<double> constrained(const Model<double>& free) {
  const Index n = free.A.rows(), size = n + n / 3;
  RealMatrix A = RealMatrix::Zero(size, size), E = A;
  A.topLeftCorner(n, n) = free.A;
  E.diagonal().head(n).setOnes();
  for (Index k = 0; k < n / 3; ++k) {
    A(n + k, 3 * k) = A(3 * k, n + k) = 1;
    A(n + k, 3 * k + 1) = A(3 * k + 1, n + k) = -0.6;
  }
  return {A.sparseView(), E.sparseView(), noise<double>(size, 1, 1), noise<double>(1, size, 2), {}};
}

}  // namespace

void structured() {
  solves_with(cascade(grid(15, 0.4), 0));
  solves_with(cascade(grid(15, Complex(0.4, 0.2)), 1));
  const Problem<double> half(grid(15, 0.4), {}), both(cascade(grid(15, 0.4), 0), {});
  CHECK(both.solver->cost().factorization < 1.1 * half.solver->cost().factorization);

  solves_with(constrained(grid(9, 0.0)));
  solves_with(constrained(grid(9, 0.4)));

  // A ring has a pattern far from symmetric, and no blocks: that is left to SparseLU.
  Model<double> ring = grid(6, 0.0);
  RealMatrix A = -3 * RealMatrix::Identity(36, 36);
  for (Index k = 0; k < 36; ++k) A((k + 1) % 36, k) = A((k + 7) % 36, k) = 1.3;
  ring.A = A.sparseView();
  solves_with(ring);
  CHECK(!Problem<double>(ring, {}).solver->threaded());

  // Dense and unsymmetric, so that both halves have several panels, which are split into tasks.
  const Index n = 270;
  const RealMatrix full = noise<double>(n, n, 1) - 100 * RealMatrix::Identity(n, n);
  solves_with(Model<double>{
      full.sparseView(), RealMatrix::Identity(n, n).sparseView(), full.col(0), full.row(0), {}});
}

void solver() {
  solves_with(grid(5, 0.0));
  solves_with(grid(5, 0.7));
  solves_with(grid(5, Complex(0, 0.3)));  // Hermitian
  solves_with(grid(5, Complex(0.5, 0.3)));

  Model<double> empty_column = grid(2, 0.0);
  empty_column.A.setZero();
  Problem<double> singular(empty_column, {});
  CHECK(throws<SingularShift>([&] { singular.factorize(0.0); }));

  Resources small;
  small.sparse.memory_limit = 100;
  CHECK(throws<FactorTooLarge>([&] { const Problem<double> problem(grid(5, 0.0), small); }));
}

void symmetric() {
  // Dense, so that there are several panels and they are split into tasks.
  const Index n = 530;
  RealMatrix full = noise<double>(n, n, 1);
  full = (full + full.transpose()).eval();
  full.diagonal().array() -= 100;
  const Model<double> model{
      full.sparseView(), RealMatrix::Identity(n, n).sparseView(), full.col(0), full.row(0), {}};
  const RealMatrix b = noise<double>(n, 5, 2);
  Problem<double> problem(model, on_threads(2));
  const FactorPtr factor = problem.factorize_near(0.0);
  CHECK(factor->positive_definite());
  const RealMatrix x = factor->solve(b, Side::right);
  CHECK((problem.pencil->A() * x + b).norm() < 1e-13 * b.norm());
}

void lone_solves() {
  // A mesh with branches, and a clique whose panels are split into tasks.
  Model<double> model = grid(30, 0.0);
  RealMatrix full = model.A;
  full.block(100, 100, 750, 750).array() -= 0.1;
  model.A = full.sparseView();
  const RealMatrix b = noise<double>(full.rows(), 3, 1);
  Problem<double> problem(model, on_threads(3));
  const FactorPtr factor = problem.factorize_near(std::vector<Complex>{0.5}).front();
  RealMatrix x = b;
  solve_block(problem, *factor, Span<double>(x), Side::right);
  CHECK((0.5 * x - product(full, x) - b).norm() < 1e-12 * b.norm());
  CHECK(x == factor->solve(b, Side::right));
}

void rough_factors() {
  // A clique gives wide panels. The slowest pole is at -1e-7.
  constexpr Index n = 310;
  RealMatrix full = 0.01 * noise<double>(n, n, 1).cwiseAbs();
  full += full.transpose().eval();
  full.diagonal() -= (full.rowwise().sum().array() + 1e-7).matrix();
  const Model<double> model{full.sparseView(),
                            RealMatrix::Identity(n, n).sparseView(),
                            noise<double>(n, 1, 2),
                            noise<double>(1, n, 3),
                            {}};
  Problem<double> problem(model, on_threads(3));
  CHECK(!problem.factorize(0, true)->rough());
  // Far beyond the range of single precision.
  const ComplexMatrix b = 1e-60 * noise<Complex>(n, 5, 4);
  for (const Complex shift : {Complex(0.5), Complex(1, 2)}) {
    const FactorPtr factor = problem.factorize_near(std::vector{shift}, true).front();
    const ComplexMatrix x = solved(problem, *factor, b, Side::left);
    const ComplexMatrix image = problem.pencil->A() * x;
    CHECK(factor->rough());
    CHECK((std::conj(shift) * x - image - b).norm() < 1e-5 * b.norm());
  }
}

void many_shifts() {
  // A mesh, a clique in it that is wider than a panel, and one state without neighbours.
  Model<double> model = grid(20, 0.0);
  RealMatrix full = model.A;
  full.block(100, 100, 140, 140).array() -= 0.1;
  full.row(7).setZero();
  full.col(7).setZero();
  full(7, 7) = -1;
  model.A = full.sparseView();
  const RealMatrix b = noise<double>(400, 7, 1);
  // One is indefinite, one is complex, and one is a pole.
  const std::vector<Complex> shifts{0.0, 0.1, -0.53, 2.0, {1, 2}, 30.0, -1.0, 1e3};
  std::vector<RealMatrix> earlier(shifts.size());
  for (const int threads : {1, 3}) {
    Problem<double> problem(model, on_threads(threads));
    CHECK(problem.solver->batch() > 1);
    const std::vector<FactorPtr> factors = problem.factorize_near(shifts);
    for (Index k = 0; k < length(shifts); ++k) {
      CHECK(std::abs(factors[k]->shift() - shifts[k]) < 1e-8);
      if (!factors[k]->real()) continue;
      const double shift = factors[k]->shift().real();
      CHECK(factors[k]->positive_definite() == (shift >= 0));
      const RealMatrix x = factors[k]->solve(b, Side::right);
      CHECK((shift * x - product(full, x) - b).norm() < 1e-12 * (x.norm() + b.norm()));
      CHECK(threads == 1 || x == earlier[k]);
      earlier[k] = x;
    }
  }

  // Modes on one boundary: each would hold a whole front until the boundary's turn.
  full = -1e3 * RealMatrix::Identity(400, 400);
  full.topRows(40).array() -= 1;
  model.A = RealMatrix(full + full.transpose()).sparseView();
  const Problem<double> arrow(model, {});
  CHECK(arrow.solver->batch() == 1);
}

void second_order() {
  const RealMatrix identity = RealMatrix::Identity(6, 6);
  const RealMatrix M = identity + 0.1 * noise<double>(6, 6, 1);
  const RealMatrix damping = 0.2 * noise<double>(6, 6, 2);
  const RealMatrix K = 3 * identity + noise<double>(6, 6, 3);
  RealMatrix A = RealMatrix::Zero(12, 12);
  RealMatrix E = RealMatrix::Identity(12, 12);
  A.topRightCorner(6, 6) = identity;
  A.bottomLeftCorner(6, 6) = -K;
  A.bottomRightCorner(6, 6) = -damping;
  E.bottomRightCorner(6, 6) = M;
  solves_with(Model<double>{A.sparseView(),
                            E.sparseView(),
                            noise<double>(12, 1, 4),
                            noise<double>(1, 12, 5),
                            {{M.sparseView(), damping.sparseView(), K.sparseView()}}});
}

}  // namespace rirka::tests
