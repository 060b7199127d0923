// A small model's values at many points, and their norm in a band of frequencies.
#pragma once

#include "linalg/triangular.hpp"

namespace rirka {

/// In radians per time unit.
struct Band {
  double low = 0, high = infinity;
};

/// The squared norm of H is the sum of |root H(point)|^2.
struct Rule {
  ComplexVector points;
  RealVector roots;

  /// Each row of values times its root.
  [[nodiscard]] ComplexMatrix weighed(ComplexMatrix values) const;
  /// The same norm for a real model, with the conjugate points that such a rule leaves out.
  [[nodiscard]] Rule with_conjugates() const;
};

/// The squared error is the sum over the points of |values - root H(point)|^2.
struct Samples : Rule {
  ComplexMatrix values;  ///< a row for each point, in which the input changes fastest
};

/// A Gauss rule for the H2 norm in the band, which resolves these poles and the error of a fit of
/// this order. A `finer` one checks such a fit.
Rule rule_for(Band band, const ComplexVector& poles, bool real_model, Index order = 0,
              bool finer = false);

/// C (s - A)^-1 B with a row for each point, in which the input changes fastest.
ComplexMatrix transfer(const TriangularModel& model, const ComplexVector& points);

/// H(s) = C (I + (s - centre) A)^-1 B, which can hold infinite poles too.
struct Response {
  TriangularModel form;
  double centre = 0;
  ComplexVector poles;  ///< the finite ones

  /// As `transfer`.
  [[nodiscard]] ComplexMatrix at(const ComplexVector& points) const;
  [[nodiscard]] ComplexMatrix weighed(const Rule& rule) const {
    return rule.weighed(at(rule.points));
  }
  /// With inputs and outputs exchanged.
  [[nodiscard]] Response transposed() const;
};

/// The norm from each input (a column) to each output, of weighed values.
RealMatrix channel_norms(const ComplexMatrix& weighed, Index inputs);

ComplexVector joined(const ComplexVector& first, const ComplexVector& second);

}  // namespace rirka
