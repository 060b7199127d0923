#include "engine/projected.hpp"

#include <utility>

namespace rirka {
namespace {

/// Smaller directions in the solves of a rough factor are its errors.
constexpr double rough_directions = 1e-5;
/// A step grows the basis by this share, so that the change that it makes shows what is missing.
constexpr double growth_share = 0.35;
/// The ports of one side that start the basis; more are mixed down to this.
constexpr Index widest_start = 12;
/// The decompositions of a larger projection take more than seconds.
constexpr Index most_band_vectors = 600;
/// The shifts start within this ratio below the top of a band, and each serves the second ratio.
constexpr double starting_range = 1e4, shift_range = 300;
/// A band that starts below this share of its middle counts as one from zero.
constexpr double low_band = 0.5;
/// A complex shift keeps this damping ratio, and so stays off the poles of an undamped model.
constexpr double shift_damping = 1e-3;
/// A step has to cut the error by this factor, or promise the end with the next one. Else the worst
/// point gets a factor of its own.
constexpr double good_progress = 8;
/// A factor rests while the error at its points is below this share of what is negligible.
constexpr double resting_share = 0.3;
/// The residuals at so many points stand for all that a factor serves.
constexpr std::size_t residual_points = 24;

}  // namespace

template <class S>
Projected<S>::Projected(Run<S>& run, const Scope& scope)
    : StandIn<S>(run), scope_(scope), random_(run.options.seed) {
  if (!scope.band) return;
  const double beyond_poles = 10 * std::max(run.problem.pencil->top_frequency(), scope.band->low);
  span_.high = std::min(scope.band->high, beyond_poles);
  span_.low = std::max(scope.band->low, span_.high / starting_range);
}

template <class S> Index Projected<S>::growth() const {
  return std::max<Index>(least_growth,
                         std::llround(growth_share * static_cast<double>(this->size())));
}

template <class S> Matrix<S> Projected<S>::few(const Matrix<S>& loads) {
  if (loads.cols() > widest_start && !loads.isZero(0)) {
    return product(loads, random_.template matrix<S>(loads.cols(), widest_start));
  }
  Matrix<S> kept(loads.rows(), 0);
  for (Index j = 0; j < loads.cols(); ++j) {
    if (!loads.col(j).isZero(0)) kept = side_by_side<S>(kept, loads.col(j));
  }
  return unit_columns(kept);
}

template <class S>
Sides<Matrix<S>> Projected<S>::solves(const ShiftedFactor& factor, Sides<Matrix<S>> loads) {
  Problem<S>& problem = this->run_.problem;
  // A pass over the factor costs about as much for one column as for eight.
  if (self_adjoint() && factor.shift().imag() == 0 && loads.left.cols() > 0) {
    const Matrix<S> both =
        solved(problem, factor, side_by_side(loads.right, loads.left), Side::right);
    return {both.leftCols(loads.right.cols()), both.rightCols(loads.left.cols())};
  }
  for (const Side side : {Side::right, Side::left}) {
    Matrix<S>& block = loads[side];
    if (is_real<S> && !factor.real()) {
      const ComplexMatrix x = solved(problem, factor, widen(block), side);
      block = side_by_side<S>(x.real(), x.imag());
    } else {
      solve_block(problem, factor, Span<S>(block), side);
    }
  }
  return loads;
}

template <class S>
Index Projected<S>::absorb_solves(const ShiftedFactor& factor, Sides<Matrix<S>> loads,
                                  DropRule rule) {
  const bool in_parts = is_real<S> && !factor.real();
  loads = solves(factor, std::move(loads));
  for (Matrix<S>* block : {&loads.right, &loads.left}) {
    if (!block->allFinite()) throw UnstableModel(factor.shift());
    *block = unit_columns(std::move(*block));
  }
  if (factor.rough()) rule.relative = rough_directions;
  // One real vector carries a chain at a complex shift on, and gives two.
  const Index added = absorb(std::move(loads), rule);
  return in_parts ? (added + 1) / 2 : added;
}

template <class S>
void Projected<S>::extend(const ShiftedFactor& factor, Sides<Matrix<S>> loads, Index wanted_size) {
  const Index newest = absorb_solves(factor, std::move(loads), {0, new_directions.relative});
  continue_krylov(factor, newest, wanted_size);
}

template <class S>
void Projected<S>::continue_krylov(const ShiftedFactor& factor, Index newest, Index wanted_size) {
  while (newest > 0 && this->size() < wanted_size) {
    newest = absorb_solves(factor, inertia_of_newest(newest), new_directions);
  }
}

// Residuals have few dominant directions, so a few mixtures find those of all points.
template <class S>
Matrix<S> Projected<S>::mixed_residuals(const Points& points, const Matrix<S>& states, Index count,
                                        Side side) {
  const std::vector<Index> first = first_columns(points);
  Matrix<S> mixture = random_.template matrix<S>(first.back(), count);
  for (Index j = 0; j < length(points); ++j) {
    const double size = std::max(states.middleCols(first[j], points[j].width()).norm(), 1e-100);
    mixture.middleRows(first[j], points[j].width()) *= std::sqrt(points[j].weight) / size;
  }
  return residuals(points, states, mixture, side);
}

template <class S>
void Projected<S>::grow_by_share(const std::vector<Points>& by_factor, double mixtures) {
  const auto active = std::count_if(by_factor.begin(), by_factor.end(),
                                    [](const Points& group) { return !group.empty(); });
  const Index part = std::max(least_growth, growth() / std::max<Index>(active, 1));
  const auto more = static_cast<Index>(mixtures * static_cast<double>(part));
  for (Index k = 0; k < length(by_factor); ++k) {
    const Points& points = by_factor[k];
    if (points.empty()) continue;
    Sides<Matrix<S>> mixed;
    for (const Side side : {Side::right, Side::left}) {
      const Index count = std::min(part / 2, this->run_.problem.ports[side].cols() + more);
      mixed[side] = mixed_residuals(points, this->model().states(points, side), count, side);
    }
    extend(*factors_[k], std::move(mixed), this->size() + part);
  }
}

template <class S> FactorPtr Projected<S>::factorize_alone(Complex shift) {
  FactorPtr factor;
  this->run_.problem.run_factorizations(1, [&](Index) { factor = factorize(shift); });
  return factor;
}

template <class S> Complex Projected<S>::shift_beside(Complex point, bool real) const {
  const double frequency = std::max(std::abs(point), this->run_.problem.description->kept.origin);
  return real ? frequency : frequency * Complex(shift_damping, point.imag() < 0 ? -1 : 1);
}

// Real shifts cost less. They serve real poles anywhere, and find the others from zero upwards.
template <class S> void Projected<S>::start_in_band() {
  const bool real_shifts =
      this->run_.problem.pencil->hermitian() || scope_.band->low < low_band * band_centre();
  const double ratio = span_.high / span_.low;
  const double count = std::max(1.0, std::ceil(std::log(ratio) / std::log(shift_range)));
  std::vector<Complex> shifts;
  for (Index k = 0; k < static_cast<Index>(count); ++k) {
    const double place = (static_cast<double>(k) + 0.5) / count;
    shifts.push_back(shift_beside({0, span_.low * std::pow(ratio, place)}, real_shifts));
    if (!is_real<S> && !real_shifts) shifts.push_back(std::conj(shifts.back()));
  }
  factors_.resize(shifts.size());
  this->run_.problem.run_factorizations(length(shifts),
                                        [&](Index k) { factors_[k] = factorize(shifts[k]); });
  const Index part = std::max(least_growth, 3 * least_growth / length(shifts));
  for (const FactorPtr& factor : factors_) {
    extend(*factor, {loads(Side::right), loads(Side::left)}, this->size() + part);
  }
  if (this->size() == 0) throw ZeroResponse();
  decompose();
}

/// As long as the factors cost less than the solves, and fit.
template <class S> bool Projected<S>::affords_factor() const {
  constexpr double free_seconds = 0.03, solves_per_vector = 7;
  const Problem<S>& problem = this->run_.problem;
  const SolverCost cost = problem.solver->cost();
  const auto held = static_cast<double>(factors_.size());
  const double solving = solves_per_vector * cost.solve * static_cast<double>(this->size());
  return held * cost.factorization < free_seconds + solving &&
         (held + 1) * cost.complex_bytes < problem.factor_budget;
}

template <class S> bool Projected<S>::grow_at(const Points& points, double negligible) {
  const double error = total_weight(points);
  const double progress = std::exchange(last_error_, error) / error;
  if (progress < std::min(good_progress, error / negligible) && affords_factor()) {
    const bool real_poles = this->run_.problem.pencil->hermitian();
    factors_.push_back(factorize_alone(shift_beside(heaviest(points, 1)[0].shift, real_poles)));
  }
  std::vector<Points> by_factor(factors_.size());
  for (const Point& point : points) {
    const auto nearer = [&](const FactorPtr& a, const FactorPtr& b) {
      return std::abs(std::log(point.shift / a->shift())) <
             std::abs(std::log(point.shift / b->shift()));
    };
    by_factor[std::min_element(factors_.begin(), factors_.end(), nearer) - factors_.begin()]
        .push_back(point);
  }
  const double restless =
      resting_share * std::min(negligible, error) / std::sqrt(static_cast<double>(factors_.size()));
  for (Points& group : by_factor) {
    group = heaviest(group, total_weight(group) >= restless ? residual_points : 0);
  }
  grow_by_share(by_factor, 0);
  decompose();
  return this->size() < most_band_vectors;
}

template class Projected<double>;
template class Projected<Complex>;

}  // namespace rirka
