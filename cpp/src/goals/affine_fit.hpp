// The reduced model of a given form with the least weighted sum of squared errors over values of
// its parameters. Without parameters, this fits a structure. docs/methods.md explains it.
#pragma once

#include <variant>

#include "goals/marquardt.hpp"
#include "goals/misfit.hpp"
#include "rirka/workers.hpp"

namespace rirka {

struct FitValue {
  RealVector factors;
  std::variant<Target, SampledError> target;  ///< the first is behind the filter
  double weight;                              ///< of the squared error
  double filter_rate;
};

struct FitTask {
  std::vector<FitValue> values;
  /// The symmetric parts of these powers stay definite at the corners, and so between them.
  std::vector<Index> definite_powers;
  std::vector<RealVector> corners;
  /// Further values at which the model stays stable.
  std::vector<RealVector> guards;
  /// The first unknowns are modes that are kept: of theirs, only the inertia that couples them to
  /// the others changes. Their poles may be at zero, so the targets are samples.
  Index kept = 0;
  /// Symmetric terms stay diagonal, and skew ones tridiagonal. That holds any model with distinct
  /// poles, in far fewer unknowns. There is one value.
  bool modal = false;
};

struct FitEffort {
  Index most_steps;
  double least_gain;  ///< of the squared error, as a share, in ten steps
};

struct AffineFit {
  AffineModel model;
  double squared_error;  ///< infinite if the start breaks a condition of the task
  bool settled;
};

AffineFit fit_affine(const FitTask& task, AffineModel start, FitEffort effort, Workers& workers,
                     const Poll& poll);

}  // namespace rirka
