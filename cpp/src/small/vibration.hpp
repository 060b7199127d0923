// A small second-order model in modal coordinates, where slow and fast poles keep their digits.
#pragma once

#include "small/small_model.hpp"

namespace rirka {

/// q' = v + offset u,  M v' + damping v + K q = force u,  y = position q + velocity v.
struct SmallStructure {
  RealMatrix M, damping, K;
  RealMatrix force, offset, position, velocity;
  bool symmetric_K = true;
  double precision = epsilon;  ///< of the full model's entries
  /// Poles to leave out, and a shift above the slow ones, for which K + shift^2 M is definite.
  std::vector<Complex> kept_poles;
  double shift = 0;
  /// alpha and beta, where damping = alpha M + beta K + dampers dampers^T.
  std::optional<std::pair<double, double>> rayleigh;
  RealMatrix dampers;
};

/// M or the symmetric part of K is indefinite, so there are no real modes.
struct NoModes : std::exception {};

struct Vibration {
  /// Its states are q on the right, and the adjoints of the forces on the left.
  SmallModel<double> model;
  RealVector lowest_mode;    ///< above the shift, with unit strain energy
  double expected_norm = 0;  ///< from the strength of the ports alone
};

Vibration vibration_of(const SmallStructure& structure);

}  // namespace rirka
