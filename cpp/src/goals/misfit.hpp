// The error of a reduced model at one value of its parameters, with what a fit needs of it.
#pragma once

#include "goals/sampled_error.hpp"
#include "small/affine.hpp"
#include "small/descent.hpp"

namespace rirka {

/// A point of a quadrature on the axis, with P(s)^-1 B and the transpose of C(s) P(s)^-1.
struct Node {
  Complex s;
  Sides<ComplexMatrix> solves;
  SampledError::Local error;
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
  /// They integrate the product of any two first-order changes of the model exactly.
  [[nodiscard]] std::vector<Node> nodes(const Target& target) const;

  /// The same three at sampled points, which need neither that filter nor a stable model.
  [[nodiscard]] double error(const SampledError& target) const;
  [[nodiscard]] std::vector<Node> nodes(const SampledError& target) const;
  [[nodiscard]] Assembled gradient(const std::vector<Node>& sampled) const;

  /// Of <X, H> at the node.
  [[nodiscard]] Assembled gradient(const Node& node, const ComplexMatrix& X) const;

 private:
  [[nodiscard]] ComplexMatrix responses(const Rule& rule) const;
  [[nodiscard]] std::vector<Node> solved(const Rule& rule,
                                         std::vector<SampledError::Local> errors) const;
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
