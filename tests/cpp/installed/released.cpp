// A program against the four public headers of the first release, with a SparseLU of its own.
// Add to it; never change it.
#include <Eigen/SparseLU>
#include <iostream>
#include <rirka/errors.hpp>
#include <rirka/problem.hpp>
#include <rirka/reduce.hpp>
#include <rirka/solver.hpp>

namespace {

rirka::Model<double> ladder(int n) {
  rirka::Model<double> model{
      {n, n}, {n, n}, Eigen::VectorXd::Ones(n), Eigen::RowVectorXd::Ones(n), {}};
  model.E.setIdentity();
  for (int i = 0; i < n; ++i) model.A.insert(i, i) = -1.0 - i;
  model.A.insert(0, 1) = 0.5;
  model.A.makeCompressed();
  return model;
}

bool reduces(const rirka::Model<double>& model) {
  rirka::Resources resources;
  resources.factor_budget = 1e9;
  resources.sparse.memory_limit = 1e9;
  resources.solver = rirka::make_sparse_solver<double>({-model.A, model.E}, resources.sparse);
  resources.poll = [] {};
  rirka::Problem<double> problem(model, resources);
  rirka::Options<double> options;
  options.order = 1;
  options.method = rirka::Method::r_irka;
  options.start = rirka::Start::points;
  const rirka::ComplexVector one = rirka::ComplexVector::Ones(1);
  options.points = {rirka::mirror(-2.0, one, one, true)};
  options.callback = [](const rirka::Iteration& step) { return step.number > 50; };
  const rirka::Reduction<double> result = rirka::reduce(problem, options);

  Eigen::SparseLU<rirka::Sparse<double>> own(-model.A);
  const Eigen::VectorXd theirs = own.solve(model.B);
  const Eigen::VectorXd ours = problem.scaling.right.cwiseProduct(
      problem.factorize(0.0)->solve(problem.ports.right, rirka::Side::right));
  return result.outcome == rirka::Outcome::converged && result.stable &&
         result.V.rows() == problem.pencil->size() && problem.counters.factorizations > 0 &&
         rirka::error_curve(problem, {1}, options).front() < 1 && ours.isApprox(theirs);
}

bool refuses(rirka::Model<double> model) {
  model.A *= -1;
  rirka::Problem<double> problem(model, {});
  rirka::Options<double> options;
  options.order = 1;
  try {
    rirka::reduce(problem, options);
  } catch (const rirka::UnstableModel& error) {
    return error.pole.real() > 0;
  }
  return false;
}

}  // namespace

int main() try {
  return reduces(ladder(6)) && refuses(ladder(6)) ? 0 : 1;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 2;
}
