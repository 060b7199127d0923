#include "reduce.hpp"

#include <algorithm>

#include "engine/probes.hpp"
#include "goals/band.hpp"
#include "paper/paper_methods.hpp"

namespace rirka {
namespace {

/// The order that sizes the start when only an error is given.
constexpr Index typical_order = 10;
/// An estimate below this, with fewer states than asked for, marks an exact model.
constexpr double exact_estimate = 1e-8;
/// A pole that lowers the error by less than this share is idle.
constexpr double idle_gain = 1e-9;
/// If converging leaves less than this share of an error, the projection had overstated them all.
constexpr double overstated = 0.95;
/// Where so many factors fit, one may wait for later use.
constexpr double spare_factors = 4;
/// Of a search's usual budget, for each order of an error curve.
constexpr double curve_share = 0.2;
/// And for an order that may just meet a target error.
constexpr double target_share = 0.5;
/// Of the error at the order. Fast modes weigh little in the H2 norm, and yet much at some times.
constexpr double rich_share = 1e-3;

template <class S> void check_options(const Problem<S>& problem, const Options<S>& options) {
  const auto require = [](bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
  };
  require(options.order >= 1 && options.order <= problem.size(), "order must be in 1..n");
  require(options.tolerance > 0 && options.window >= 1, "tolerance and window must be positive");
  const bool automatic = options.method == Method::automatic;
  require(options.error == 0 || (automatic && options.error > 0),
          "error must be positive, and needs the automatic method");
  require((options.start == Start::points) != options.points.empty(),
          "points go with Start::points");
  require(automatic || options.points.empty() || width(options.points) == options.order,
          "the number of shifts must equal the order");
  for (const Point& point : options.points) {
    require(point.direction.right.size() == problem.ports.right.cols() &&
                point.direction.left.size() == problem.ports.left.cols() &&
                point.paired == (is_real<S> && point.shift.imag() != 0),
            "a point does not fit the model");
  }
}

template <class S> Outcome reduce_to_order(Adaptive<S>& method, Index order) {
  method.explore(order);
  Fit found = method.search_at(order, method.given_start());
  while (method.explore_closer(found)) {
    found = method.search_at(order, found.pair, SearchAgain::budget_share);
  }
  const Outcome outcome = method.converge(std::move(found), order);
  if (outcome != Outcome::stalled || method.best().order() == 1) return outcome;
  // Among resonances, the real pole of an odd order can gain nothing, and then has no optimum.
  Fit fewer = method.without_weakest(method.best(), Effort::converge);
  if (!(fewer.error <= (1 + idle_gain) * method.best().error)) return outcome;
  const Index lower = fewer.order();
  return method.converge(std::move(fewer), lower);
}

/// Lowers the order, but not to `too_low`, while the projection says that the error is met.
template <class S>
Fit lowest_order_fit(Adaptive<S>& method, Fit best, double error, Index too_low) {
  if (method.relative_error(best) > error) best = method.search_at(best.order(), best.pair, 0);
  if (method.relative_error(best) > error) return best;
  // Most of the way down, it is enough to drop the weakest pole.
  while (best.order() - 1 > too_low) {
    Fit lower = method.without_weakest(best, Effort::rank);
    if (lower.order() <= too_low || !(method.relative_error(lower) <= error)) break;
    best = std::move(lower);
  }
  bool searched = false;
  // Lightly damped models gain only at every second order, so two failures end their way down.
  const Index patience = typical_damping(best.points()) <= light_damping ? 2 : 1;
  for (Index k = best.order() - 1; k > too_low && k >= best.order() - patience; --k) {
    Fit lower = method.search_at(k, best.pair, target_share, error);
    if (method.relative_error(lower) > error) continue;
    best = std::move(lower);
    searched = true;
  }
  return searched ? best : method.search_at(best.order(), best.pair, 0);
}

template <class S> bool is_minimal(const DenseModel<S>& rom) {
  const Target own(SmallModel<S>(rom, middle_frequency(rom)).stable_and_unstable().first, {},
                   is_real<S>);
  return Balancing(own, rom.order()).exact_order(rom.order()) == rom.order();
}

/// The result of the steps, or of as many as an Interrupt has let through.
template <class S, class Steps>
Reduction<S> finished(Adaptive<S>& method, const Options<S>& options, const Steps& steps) {
  Outcome outcome = Outcome::interrupted;
  try {
    outcome = steps();
  } catch (const Interrupt&) {
    if (!method.has_model()) throw;
  }
  Reduction<S> result = method.result(outcome);
  result.exact = options.error == 0 && outcome == Outcome::converged &&
                 result.error_estimate < exact_estimate && result.rom.order() < options.order;
  return result;
}

}  // namespace

template <class S>
Reducer<S>::Reducer(Problem<S>& problem, const Options<S>& options, std::optional<Band> band)
    : run_(problem, options), band_(band) {
  check_options(problem, options);
}

template <class S> Reduction<S> Reducer<S>::reduce() {
  const Options<S>& options = run_.options;
  if (band_) return reduce_in_band(run_, *band_);
  if (options.method != Method::automatic) return as_published();
  if (options.error > 0) return for_error();
  Adaptive<S>& method = method_.emplace(run_, options.order);
  return finished(method, options, [&] { return reduce_to_order(method, options.order); });
}

template <class S> Reduction<S> Reducer<S>::for_error() {
  const Options<S>& options = run_.options;
  const Problem<S>& problem = run_.problem;
  Adaptive<S>& method = method_.emplace(run_, typical_order);
  // The Problem only lends factors that somebody holds. This one waits for a measurement.
  const bool room = spare_factors * problem.solver->cost().complex_bytes < problem.factor_budget;
  const FactorPtr origin = room ? problem.origin_factor.lock() : nullptr;
  Reduction<S> result = finished(method, options, [&] {
    // Balanced truncation bounds the order from above; optimal models may do with less.
    const Index bound = method.explore(options.order, options.error);
    method.truncate(bound);
    Fit fit =
        method.given_start() ? method.search_at(bound, method.given_start(), 0) : method.best();
    return approach(lowest_order_fit(method, std::move(fit), options.error, too_low_));
  });
  try {
    while (options.true_error && result.outcome != Outcome::interrupted) {
      const double error = result.error_estimate = options.true_error(result.rom);
      result.estimate_tested = true;
      if (last_ || error <= options.error) break;
      result = finished(method, options, [&] { return approach(raised(error)); });
    }
  } catch (const Interrupt&) {
    result.outcome = Outcome::interrupted;
  }
  return result;
}

template <class S> Outcome Reducer<S>::approach(Fit fit) {
  Adaptive<S>& method = *method_;
  const Options<S>& options = run_.options;
  while (true) {
    const Index order = fit.order();
    const double before = method.relative_error(fit);
    const Outcome outcome = method.converge(std::move(fit), order);
    const double estimate = method.relative_error(method.best());
    last_ = last_ || method.halted();
    if (estimate < overstated * before && !last_) {
      fit = lowest_order_fit(method, method.best(), options.error, too_low_);
      if (fit.order() < order) continue;
    }
    last_ = last_ || order >= options.order;
    if (estimate <= options.error || last_) return outcome;
    fit = raised(estimate);
  }
}

/// A start of a higher order, after the best model has turned out to have this error.
template <class S> Fit Reducer<S>::raised(double error) {
  Adaptive<S>& method = *method_;
  const double goal = run_.options.error;
  const Index highest = run_.options.order;
  const Fit missed = method.best();
  too_low_ = missed.order();
  method.explore(highest, goal * std::min(1.0, method.relative_error(missed) / error));
  // What the projection still does not see of that error has to come off the goal.
  const double seen = std::min(method.error_now(missed.pair), error);
  const double aim =
      std::sqrt(std::max(goal * goal - error * error + seen * seen, goal * goal / 4));
  const Index order = std::max(too_low_ + 1, method.order_for(aim, highest));
  Fit fit = lowest_order_fit(method, method.search_at(order, missed.pair, 0), aim, too_low_);
  // At rounding error, more states gain nothing.
  last_ = fit.order() <= too_low_;
  return fit;
}

// Above the minimal order IRKA has no isolated fixed point, so the exact model is returned.
template <class S> Reduction<S> Reducer<S>::as_published() {
  const Index order = run_.options.order;
  Options<S> plain = run_.options;
  plain.start = Start::natural;
  plain.points.clear();
  plain.callback = {};
  plain.max_iterations = 0;
  Run<S> side_run(run_.problem, plain);
  const auto reduced_by = [&](Adaptive<S>& method) {
    return finished(method, plain, [&] { return reduce_to_order(method, order); });
  };
  const auto adopted = [&](Reduction<S> exact) {
    run_.findings = std::move(side_run.findings);
    return exact;
  };
  if (run_.fits_dense()) {
    // This also checks every pole.
    Adaptive<S> method(side_run, order);
    const auto exact = method.exact_order(order);
    if (exact && (*exact < order || order == run_.problem.size())) {
      return adopted(reduced_by(method));
    }
    run_.findings.all_poles_checked = side_run.findings.all_poles_checked;
  }
  Reduction<S> result = PaperMethod<S>(run_).reduce();
  const bool failed =
      result.outcome == Outcome::stalled ||
      (result.outcome == Outcome::converged && !(result.stable && is_minimal(result.rom))) ||
      (result.outcome == Outcome::iteration_limit && run_.options.max_iterations == 0);
  if (failed && !run_.fits_dense()) {
    try {
      Adaptive<S> method(side_run, order);
      Reduction<S> smaller = reduced_by(method);
      if (smaller.exact) return adopted(std::move(smaller));
    } catch (const Breakdown&) {
      return result;
    } catch (const Interrupt&) {
      result.outcome = Outcome::interrupted;
    }
  }
  return result;
}

template <class S> void Reducer<S>::explore() {
  method_.emplace(run_, run_.options.order).explore(run_.options.order);
  run_.findings.stand_in = method_->target().stable;
}

template <class S> TriangularModel Reducer<S>::refine(const Points& points) {
  if (!method_) throw std::invalid_argument("only the default method has a stand-in");
  method_->refine(points);
  return method_->target().stable;
}

template <class S> Sides<Matrix<S>> Reducer<S>::bases(const DenseModel<S>& rom, const Rule& nodes) {
  if (!method_) throw std::invalid_argument("only the default method has a stand-in");
  return run_.unscaled(method_->bases(rom, nodes));
}

template <class S> std::pair<DenseModel<S>, Matrix<S>> Reducer<S>::rich_model(Index most) {
  explore();
  method_->truncate(run_.options.order);
  const double error = rich_share * method_->relative_error(method_->best());
  method_->truncate(std::max(run_.options.order, method_->order_for(error, most)));
  const DenseModel<S> rom = method_->best().template model<S>();
  return {rom, run_.problem.scaling.right.asDiagonal() * method_->right_basis(rom)};
}

template <class S> Reduction<S> Reducer<S>::sketch() {
  explore();
  method_->truncate(run_.options.order);
  Reduction<S> result = method_->result(Outcome::converged);
  const Sides<Matrix<S>> more = run_.unscaled(method_->span());
  result.V = side_by_side<S>(result.V, more.right);
  result.W = side_by_side<S>(result.W, more.left);
  return result;
}

template <class S> std::vector<double> Reducer<S>::error_curve(const std::vector<Index>& orders) {
  if (!std::is_sorted(orders.begin(), orders.end()) || orders.empty() || orders.front() < 1 ||
      orders.back() > run_.options.order) {
    throw std::invalid_argument("orders must ascend within 1..options.order");
  }
  if (band_) return error_curve_in_band(run_, *band_, orders);
  Adaptive<S> method(run_, orders.back());
  method.explore(orders.back());
  std::vector<double> errors(orders.size());
  std::optional<InputNormal> lower;
  for (Index k = 0; k < length(orders); ++k) {
    const Fit fit = method.search_at(orders[k], lower, curve_share);
    errors[k] = method.relative_error(fit);
    lower = fit.pair;
  }
  return errors;
}

template <class S> Reduction<S> reduce(Problem<S>& problem, const Options<S>& options) {
  return Reducer<S>(problem, options).reduce();
}

template <class S>
std::vector<double> error_curve(Problem<S>& problem, const std::vector<Index>& orders,
                                const Options<S>& options) {
  return Reducer<S>(problem, options).error_curve(orders);
}

template class Reducer<double>;
template class Reducer<Complex>;
template Reduction<double> reduce(Problem<double>&, const Options<double>&);
template Reduction<Complex> reduce(Problem<Complex>&, const Options<Complex>&);
template std::vector<double> error_curve(Problem<double>&, const std::vector<Index>&,
                                         const Options<double>&);
template std::vector<double> error_curve(Problem<Complex>&, const std::vector<Index>&,
                                         const Options<Complex>&);

}  // namespace rirka
