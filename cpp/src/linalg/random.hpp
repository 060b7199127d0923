// Seeded numbers that do not depend on the standard library, whose distributions differ.
#pragma once

#include <cmath>
#include <random>

#include "rirka/types.hpp"

namespace rirka {

class Random {
 public:
  explicit Random(std::uint64_t seed) : engine_(seed) {}

  std::uint64_t bits() { return engine_(); }

  /// In (0, 1).
  double uniform() { return (static_cast<double>(bits() >> 12U) + 0.5) * 0x1p-52; }

  /// Box-Muller.
  double normal() {
    const double radius = std::sqrt(-2 * std::log(uniform()));
    return radius * std::cos(2 * static_cast<double>(EIGEN_PI) * uniform());
  }

  static constexpr double mean_square = 1.0 / 3;
  /// Real entries, uniform in (-1, 1), with that mean square.
  template <class S> Matrix<S> matrix(Index rows, Index columns) {
    Matrix<S> values(rows, columns);
    for (Index k = 0; k < values.size(); ++k) values(k) = 2 * uniform() - 1;
    return values;
  }

 private:
  std::mt19937_64 engine_;
};

}  // namespace rirka
