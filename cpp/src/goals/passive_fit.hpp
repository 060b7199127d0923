// The nearest passive model, by a damped Gauss-Newton method among passive models only.
//
// The model is an input-normal pair (A, B) with C = B^T X + S L^T, where S is the root of D + D^T
// and A^T X + X A + L L^T = 0. By the positive-real lemma it is passive for every L, and every
// passive model has this form. A step K of the pair, as in docs/methods.md, changes the model by a
// part orthogonal to the pair's functions, and a change of C by a part within them.
#pragma once

#include "goals/marquardt.hpp"
#include "goals/sampled_error.hpp"
#include "small/descent.hpp"

namespace rirka {

struct PassiveFit {
  RealMatrix A, B, C;
  double error;  ///< relative
  bool settled;  ///< whether the steps came to rest
};

/// From a real input-normal model, and for the feedthrough D. With `samples` the error is theirs,
/// as it is, and the target only leads to the start. Only steps that move the poles count. `poll`
/// hears the relative squared error.
PassiveFit nearest_passive(const Target& target, const DenseModel<double>& start,
                           const RealMatrix& D, const SampledError* samples, Index most_steps,
                           const Poll& poll);

}  // namespace rirka
