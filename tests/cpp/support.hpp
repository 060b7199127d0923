// Checks and small models for the tests of the core.
#pragma once

#include <stdexcept>
#include <string>

#include "linalg/dense.hpp"
#include "linalg/random.hpp"
#include "rirka/reduce.hpp"

#define CHECK(condition)                                                                   \
  if (!(condition)) {                                                                      \
    throw std::logic_error(std::string(__FILE__) + ":" + std::to_string(__LINE__) + ": " + \
                           #condition);                                                    \
  }

namespace rirka::tests {

void workers();
void products();
void basis();
void triangular();
void descent();
void solver();
void structured();
void symmetric();
void lone_solves();
void rough_factors();
void many_shifts();
void eigenvalues();
void low_rank();
void second_order();
void methods();
void unstable();
void determinism();
void interrupt();
void gradients();
void affine_fits();
void band_fits();
void passive_fits();
void engine();

template <class Error, class Call> bool throws(const Call& call) {
  try {
    call();
  } catch (const Error&) {
    return true;
  }
  return false;
}

template <class S> Matrix<S> noise(Index rows, Index columns, std::uint64_t seed) {
  Random random(seed);
  const ComplexMatrix real = random.matrix<Complex>(rows, columns);
  return narrow<S>(real + Complex(0, 1) * random.matrix<Complex>(rows, columns));
}

/// Diffusion on a k x k grid; `drift` makes it nonsymmetric.
template <class S> Model<S> grid(int k, S drift) {
  const int n = k * k;
  std::vector<Eigen::Triplet<S>> entries;
  for (int i = 0; i < n; ++i) {
    entries.emplace_back(i, i, S(-4));
    for (const int step : {1, k}) {
      if (i + step >= n || (step == 1 && i % k == k - 1)) continue;
      entries.emplace_back(i, i + step, S(1) - drift);
      entries.emplace_back(i + step, i, S(1) + drift);
    }
  }
  Model<S> model{Sparse<S>(n, n), Sparse<S>(n, n), noise<S>(n, 2, 1), noise<S>(3, n, 2), {}};
  model.A.setFromTriplets(entries.begin(), entries.end());
  model.E.setIdentity();
  return model;
}

inline Resources on_threads(int count) {
  Resources resources;
  resources.threads = count;
  return resources;
}

}  // namespace rirka::tests
