// Least squares on a quadrature rule, over stable poles and tangential directions: the
// Levenberg-Marquardt method on the poles and B, with C projected out.
#pragma once

#include "goals/marquardt.hpp"
#include "small/response.hpp"

namespace rirka {

/// C (s - poles)^-1 B
struct BandModes {
  ComplexVector poles;
  ComplexMatrix B, C;
  /// Of a real model, whose real poles come first and whose conjugates come last.
  std::optional<Index> pairs;
  double error = infinity;
  bool settled = false;    ///< whether the steps came to rest
  RealVector losses = {};  ///< what the squared error would gain without each pole

  [[nodiscard]] TriangularModel model() const { return {{poles.asDiagonal(), true}, B, C}; }
};

/// Ignores the C of the start. Without steps, it only finds the best one.
BandModes fit_in_band(
    const Samples& samples, BandModes start, Index most_steps,
    const Poll& poll = [](double) { return true; });

}  // namespace rirka
