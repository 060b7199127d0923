#include "small/balancing.hpp"

#include <algorithm>

namespace rirka {
namespace {

/// Relative errors up to this are rounding.
constexpr double exact_error = 1e-12;
/// In a badly conditioned realization rounding is larger. It then shows as a cliff in the error.
constexpr double exact_error_after_cliff = 1e-9;
constexpr double cliff = 1e-5;
/// An error that further states cut to this share was no rounding error.
constexpr double further_gain = 0.03;
/// Within this multiple of the target's noise, further states would only fit that.
constexpr double above_noise = 10;
/// Beyond twice the order, so many resonances take part.
constexpr Index spare_poles = 60;

/// The complex poles of a diagonal model beyond its heaviest `count`.
std::vector<Index> minor_poles(const TriangularModel& model, Index count) {
  std::vector<std::pair<double, Index>> by_weight;
  for (Index k = 0; k < model.order(); ++k) {
    const Complex pole = model.A.T(k, k);
    if (pole.imag() == 0) continue;
    by_weight.emplace_back(-model.B.row(k).norm() * model.C.col(k).norm() / std::sqrt(-pole.real()),
                           k);
  }
  std::sort(by_weight.begin(), by_weight.end());
  std::vector<Index> minor;
  for (Index k = count; k < length(by_weight); ++k) {
    // Conjugates stay together.
    if (minor.empty() && by_weight[k].first < (1 - 1e-6) * by_weight[k - 1].first) continue;
    minor.push_back(by_weight[k].second);
  }
  return minor;
}

/// A lightly damped pole far from all others is a Hankel singular value of its own.
bool is_isolated(const ComplexVector& poles, Index k) {
  constexpr double apart = 4;
  return 1 == std::count_if(poles.begin(), poles.end(), [&](Complex other) {
           return std::abs(other.imag() - poles(k).imag()) < -apart * (other + poles(k)).real();
         });
}

Target without(const Target& target, const std::vector<Index>& poles) {
  std::vector<bool> stays(target.stable.order(), true);
  for (const Index k : poles) stays[k] = false;
  return {split(target.stable, stays).first, {}, target.real};
}

/// The H2 norm of the terms of these poles.
double norm_of(const Target& target, const std::vector<Index>& poles) {
  ComplexMatrix B = ComplexMatrix::Zero(target.stable.order(), target.stable.B.cols());
  for (const Index k : poles) B.row(k) = target.stable.B.row(k);
  return inner(target.observability, B).norm();
}

}  // namespace

// Small resonances that overlap can add up to a large one. They stay out only if together they
// weigh less than what half the highest order leaves of the others.
Balancing::Balancing(const Target& target, Index most) : target_(target) {
  std::vector<Index> minor, isolated, overlapping;
  if (target.stable.A.diagonal) minor = minor_poles(target.stable, 2 * most + spare_poles);
  const ComplexVector poles = target.stable.A.T.diagonal();
  for (const Index k : minor) (is_isolated(poles, k) ? isolated : overlapping).push_back(k);
  if (2 * length(overlapping) > length(poles) - length(isolated)) {
    const double neglected = balance(thinned_.emplace(without(target, minor)), most);
    if (norm_of(target, overlapping) <= neglected) return;
    thinned_.reset();
  }
  if (isolated.empty()) {
    balance(target, most);
  } else {
    balance(without(target, isolated), most);
  }
}

// Hammarling's method yields the input-normal form of the whole target. Balanced truncation is a
// rotation of that, so nothing is divided by a small Hankel singular value.
double Balancing::balance(const Target& part, Index most) {
  const TriangularModel& model = part.stable;
  const Gramian gramian = controllability(model.A, model.B);
  const ComplexMatrix hankel = inner(part.observability, gramian.factor);
  const ComplexMatrix leading =
      right_singular_vectors(hankel / std::max(hankel.norm(), tiny), std::min(most, model.order()));
  balanced_ = triangular_pair(model.A.T.diagonal(), gramian.inputs).restricted(leading);
  const ComplexMatrix C = product(model.C, gramian.factor);
  const ComplexMatrix half = leading.leftCols(leading.cols() / 2);
  return (C - outer(product(C, half), half)).norm();
}

Fit Balancing::truncate(Index order, bool real) const {
  Fit fit;
  // Past the minimal order, or between equal Hankel values, a truncation can be marginally stable.
  for (order = std::min(order, most()); order > 0 && fit.error == infinity; --order) {
    const InputNormal pair{balanced_.A.topLeftCorner(order, order), balanced_.B.topRows(order)};
    fit = project_onto(target_, real ? make_real(pair) : pair);
  }
  if (fit.error < infinity) return fit;
  const Point slowest{target_.stable.A.T.diagonal().cwiseAbs().minCoeff(),
                      {ComplexVector::Ones(balanced_.B.cols()), {}}};
  return project_onto(target_, pair_for({slowest}, target_.real));
}

Index Balancing::order_for(double error) const {
  return first_order(most(), [&](Index order) { return truncate(order, false).error <= error; });
}

std::optional<Index> Balancing::exact_order(Index limit) const {
  limit = std::min(limit, most());
  const double exact = std::max(exact_error, above_noise * target_.noise / target_.norm);
  const double after_cliff = std::max(exact, exact_error_after_cliff);
  std::optional<double> higher;
  const auto gains_further = [&](double error) {
    if (!higher) higher = truncate(limit + limit / 2, false).error;
    return *higher <= further_gain * error;
  };
  const auto relative_error = [&](Index order) {
    if (order == 0) return 1.0;
    // Complex, because past the minimal order the surplus states have no real form.
    const Fit fit = truncate(order, false);
    // Slow poles beside fast ones come out of the truncation with few digits, at any order.
    const bool doubtful = fit.error > exact * target_.norm && fit.error < 1e-6 * target_.norm &&
                          !gains_further(fit.error);
    return (doubtful ? descend(target_, fit.pair, Effort::converge) : fit).error / target_.norm;
  };
  const bool whole = limit == target_.stable.order();
  const double floor = relative_error(limit);
  if (!whole && floor > after_cliff) return std::nullopt;
  const double level = std::clamp(10 * floor, exact, after_cliff);
  const Index order = first_order(limit, [&](Index k) { return relative_error(k) <= level; });
  const double error = relative_error(order);
  if (error <= exact || error <= cliff * relative_error(order - 1)) return order;
  return whole ? std::optional<Index>(limit) : std::nullopt;
}

}  // namespace rirka
