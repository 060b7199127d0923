// A small real model of first or second order, whose matrices are sums of terms with factors.
#pragma once

#include "small/small_model.hpp"

namespace rirka {

/// Of (P0 + s P1 + s^2 P2) x = B u, y = (C0 + s C1) x + D u.
enum class Place : std::uint8_t { states, inputs, outputs, feedthrough };
/// How a fit may change a term. Outputs that are `tied` stay the transpose of B.
enum class Freedom : std::uint8_t { none, symmetric, skew, any, tied };

struct Term {
  Place place;
  Index power;   ///< of s
  Index factor;  ///< which of a value's factors multiplies it
  Freedom freedom;
  RealMatrix matrix;
};

using AffineModel = std::vector<Term>;

/// The sums at one value, by the power of s.
struct Assembled {
  Assembled(const AffineModel& model, const RealVector& factors);

  [[nodiscard]] Index degree() const { return length(P) - 1; }
  [[nodiscard]] RealMatrix& at(const Term& term);
  void add(double factor, const Assembled& other);

  std::vector<RealMatrix> P, C;
  RealMatrix B, D;
};

/// Without D. One with poles at zero needs a `centre` near the frequencies of interest.
SmallModel<double> decomposed(const Assembled& model, double centre = 0);

}  // namespace rirka
