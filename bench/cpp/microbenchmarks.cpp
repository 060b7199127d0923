// Times the kernels on a k x k grid, on one thread: microbenchmarks [k]
#include <algorithm>
#include <cstdio>

#include "project/projection.hpp"
#include "small/dense_irka.hpp"
#include "small/descent.hpp"
#include "support.hpp"

namespace {

using namespace rirka;

double median_seconds(const std::function<void()>& work) {
  std::array<double, 5> seconds{};
  for (double& entry : seconds) {
    const auto start = std::chrono::steady_clock::now();
    work();
    entry = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  }
  std::sort(seconds.begin(), seconds.end());
  return seconds[2];
}

void time_kernels(int k) {
  Problem<double> problem(tests::grid(k, 0.02), {});
  Problem<double> symmetric(tests::grid(k, 0.0), {});
  const Index n = problem.size();
  const double unit = median_seconds([&] { problem.factorize(0.1); });
  std::printf("%-44s %10s %12s\n", "kernel", "ms", "in real LUs");
  const auto report = [&](const char* name, const std::function<void()>& work) {
    const double seconds = median_seconds(work);
    std::printf("%-44s %10.2f %12.3f\n", name, 1e3 * seconds, seconds / unit);
  };
  report("factorize, real shift", [&] { problem.factorize(0.1); });
  report("factorize, complex shift", [&] { problem.factorize({0.1, 0.1}); });
  report("factorize, symmetric definite", [&] { symmetric.factorize(0.1); });

  const FactorPtr factor = problem.factorize(0.1);
  const RealMatrix block = tests::noise<double>(n, 110, 1);
  RealMatrix x;
  report("solve, 1 column", [&] { x = factor->solve<double>(block.leftCols(1), Side::right); });
  report("solve, 8 columns", [&] { x = factor->solve<double>(block.leftCols(8), Side::right); });
  report("adjoint solve, 8 columns",
         [&] { x = factor->solve<double>(block.leftCols(8), Side::left); });
  report("orthogonalise, 10 blocks of 11", [&] {
    Basis<double> basis(problem.workers, n);
    basis.reserve(110);
    for (Index j = 0; j < 110; j += 11) basis.extend(block.middleCols(j, 11), drop_rounding);
  });

  const Model<double> sparse = tests::grid(10, 0.02);
  const DenseModel<double> model{sparse.A, sparse.E, sparse.B, sparse.C};
  const SmallModel<double> form(model, 1);
  const Points start = slowest_points(model, form, 11);
  const Target target(form.stable_and_unstable().first, {}, true);
  Index irka_steps = 0;
  Index newton_steps = 0;
  report("inner IRKA, 100 states to 11",
         [&] { irka_steps = dense_irka(model, form, start, 5e-9, 300).iterations; });
  report("Newton descent, the same",
         [&] { newton_steps = descend(target, pair_for(start, true), Effort::converge).steps; });
  std::printf("steps: IRKA %td, Newton %td\n", irka_steps, newton_steps);
}

}  // namespace

int main(int count, char** arguments) {
  try {
    time_kernels(count > 1 ? std::stoi(arguments[1]) : 200);
  } catch (const std::exception& error) {
    std::printf("%s\n", error.what());
    return 1;
  }
  return 0;
}
