// Moves between local optima: taking poles out of a reduced model, and putting others in.
#pragma once

#include "linalg/random.hpp"
#include "small/descent.hpp"

namespace rirka {

/// Both moves are greedy in a score, which `noise` multiplies by exp(noise * normal).
struct Chance {
  Random random;
  double noise = 0;
  double factor() { return std::exp(noise * random.normal()); }
};

/// Removes the poles that are missed least until at most `order` are left.
InputNormal remove_poles(const Fit& fit, Index order, Chance& chance);

/// Candidate poles: those of the target, and real ones of the same sizes.
class PoleCatalogue {
 public:
  explicit PoleCatalogue(const Target& target);

  /// Adds the poles that take most off the error, up to exactly `order`.
  [[nodiscard]] InputNormal add_poles(InputNormal pair, Index order, Chance& chance) const;

 private:
  const Target& target_;
  std::vector<Complex> shifts_;
  ComplexMatrix responses_;  ///< C (sI - A)^-1 for all shifts, stacked
};

}  // namespace rirka
