// The Levenberg-Marquardt iteration.
#pragma once

#include <algorithm>
#include <deque>
#include <functional>

#include "linalg/dense.hpp"

namespace rirka {

/// Hears the squared error before each trial, and returns whether to go on. It may throw Interrupt.
using Poll = std::function<bool(double)>;

/// A step that gains less than this share of the squared error is a quiet one.
inline constexpr double least_squares_gain = 1e-5;

template <class S> struct NormalEquations {
  Matrix<S> matrix;
  Vector<S> slope;
  RealVector scale = {};         ///< the weights of the damping
  std::vector<Index> held = {};  ///< the unknowns whose real part stays

  [[nodiscard]] Vector<S> step(double damping) const {
    const Index size = slope.size();
    const RealVector unit = scale.cwiseMax(tiny * tiny).cwiseSqrt().cwiseInverse();
    Matrix<S> damped = unit.asDiagonal() * matrix * unit.asDiagonal();
    damped.diagonal().array() += damping;
    Matrix<S> sides = Matrix<S>::Zero(size, 1 + length(held));
    sides.col(0) = unit.asDiagonal() * slope;
    for (Index k = 0; k < length(held); ++k) sides(held[k], 1 + k) = 1;
    Matrix<S> solved = solve_hermitian(damped, sides);
    if (!held.empty()) {
      RealMatrix at_held(length(held), solved.cols());
      for (Index k = 0; k < length(held); ++k) at_held.row(k) = solved.row(held[k]).real();
      const RealMatrix forces = solve<double>(at_held.rightCols(length(held)), at_held.col(0));
      for (Index k = 0; k < length(held); ++k) solved.col(0) -= forces(k) * solved.col(1 + k);
    }
    return unit.asDiagonal() * solved.col(0);
  }
};

/// A fit has settled when ten steps together gain too little.
struct Pace {
  double least_gain;  ///< as a share of the squared error
  /// With states to spare, a fit can creep for thousands of steps. A gain in the relative error of
  /// the immaterial size is worth them only if it is brisk.
  bool may_creep;
  bool slow = false;
  std::deque<double> recent = {};

  bool worth_more(double relative_square) {
    constexpr std::size_t judged_steps = 10;
    constexpr double immaterial = 1e-6, brisk_gain = 0.25;
    if (recent.empty() || relative_square < recent.back()) recent.push_back(relative_square);
    if (recent.size() > judged_steps + 1) recent.pop_front();
    const double creeping = may_creep ? immaterial / std::sqrt(relative_square) : 0;
    const double needed = std::max(least_gain, std::min(creeping, brisk_gain));
    slow = recent.size() > judged_steps && relative_square > (1 - needed) * recent.front();
    return !slow;
  }
};

struct MarquardtRule {
  Index most_steps;
  double least_gain;
  double first_damping, raise, lower, least_damping;
};

/// Moves a point with squared_error(), normal_equations() and after(step). Returns whether it came
/// to rest: two quiet steps in a row, or none that gains.
template <class At> bool marquardt(At& at, const MarquardtRule& rule, const Poll& poll) {
  constexpr double most_damping = 1e8;
  double damping = rule.first_damping;
  for (Index steps = 0, quiet = 0; quiet < 2; ++steps) {
    if (steps == rule.most_steps) return false;
    const auto equations = at.normal_equations();
    const double before = at.squared_error();
    for (;; damping *= rule.raise) {
      if (damping > most_damping) return true;
      if (!poll(before)) return false;
      At trial = at.after(equations.step(damping));
      if (trial.squared_error() < before) {
        at = std::move(trial);
        break;
      }
    }
    quiet = at.squared_error() > (1 - rule.least_gain) * before ? quiet + 1 : 0;
    damping = std::max(damping / rule.lower, rule.least_damping);
  }
  return true;
}

}  // namespace rirka
