// Shifts with their tangential directions.
#pragma once

#include "rirka/types.hpp"

namespace rirka {

/// The mirror image s = -conj(pole) of a term c b^H / (s - pole).
struct Point {
  Complex shift;
  Sides<ComplexVector> direction;  ///< b (right) and c (left), of length one
  bool paired = false;             ///< in a real model: stands for its conjugate too
  double weight = 1;               ///< the H2 norm of the term
  [[nodiscard]] Index width() const { return paired ? 2 : 1; }
};
using Points = std::vector<Point>;

/// Makes the point for a pole, with real directions for a real pole of a real model.
Point mirror(Complex pole, const ComplexVector& b, const ComplexVector& c, bool real_model);

/// The number of shifts, conjugates included.
Index width(const Points& points);
std::vector<Complex> all_shifts(const Points& points);

}  // namespace rirka
