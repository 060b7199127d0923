// The error of a reduced model at one value of its parameters, with what a fit needs of it.
#pragma once

#include "small/affine.hpp"
#include "small/descent.hpp"

namespace rirka {

/// A point of a quadrature on the axis, with P(s)^-1 B and the transpose of C(s) P(s)^-1.
struct Node {
  Complex s;
  double weight;
  Sides<ComplexMatrix> solves;
};

/// The model behind 1 / (s + rate), which makes its impulse response a step response that fades.
/// A rate of zero stands for no such filter.
TriangularModel behind_filter(TriangularModel model, double rate);

class Misfit {
 public:
  Misfit(Assembled model, double filter_rate);

  [[nodiscard]] bool stable() const { return stable_; }
  /// Absolute. The target is behind the same filter.
  [[nodiscard]] double error(const Target& target) const { return error_of(target, form_); }
  /// Of half the squared error, by each matrix.
  [[nodiscard]] Assembled gradient(const Target& target) const;
  /// It integrates the product of any two first-order changes of the model exactly.
  [[nodiscard]] Rule exact_rule() const;

  /// The same two in the norm of a rule, which has no filter and needs no stable model.
  [[nodiscard]] double error(const Samples& target) const;
  [[nodiscard]] Assembled gradient(const Samples& target) const;

  [[nodiscard]] std::vector<Node> nodes(const Rule& rule) const;

 private:
  [[nodiscard]] Index unknowns() const { return model_.B.rows(); }
  [[nodiscard]] Index states() const { return unknowns() * model_.degree(); }

  Assembled model_;
  double filter_rate_;
  RealMatrix inverse_;    ///< of the leading matrix
  RealVector scale_;      ///< of the first-order states: a displacement counts times its frequency
  RealMatrix last_rows_;  ///< of A and B side by side, without that scale
  ComplexMatrix U_;       ///< the Schur vectors of A
  TriangularModel form_;
  bool stable_ = false;
};

}  // namespace rirka
