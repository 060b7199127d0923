// An error at points of the axis, behind filters, in any norm from the sum of squares to the peak.
#pragma once

#include "small/response.hpp"

namespace rirka {

/// The p-norm of all singular values of left (values - root H) right. Responses are given as
/// `transfer` orders them.
struct SampledError : Samples {
  std::vector<Sides<ComplexMatrix>> filters = {};  ///< at each point, or none
  double power = 2;

  /// What a change dH at one point adds to half the squared error, with <X, Y> = Re tr(X^H Y):
  ///   -<pull, dH> + |left dH right|^2 / 2 + sum of <bend, dH>^2 / 2.
  struct Local {
    Index point;
    Sides<ComplexMatrix> weights;
    ComplexMatrix pull;
    std::vector<ComplexMatrix> bends;
  };

  [[nodiscard]] double of(const ComplexMatrix& responses, Index inputs) const;
  /// Only the points that count.
  [[nodiscard]] std::vector<Local> around(const ComplexMatrix& responses, Index inputs) const;
  /// The root of the sum of powers also adds -flattening <all pulls, dH>^2 / 2.
  [[nodiscard]] double flattening(double error) const {
    return (power - 2) / (error * error + tiny);
  }
};

}  // namespace rirka
