#include "auto/adaptive.hpp"

#include <algorithm>

#include "auto/probes.hpp"
#include "linalg/dense.hpp"

namespace rirka {
namespace {

constexpr Index usual_iteration_limit = 100;
/// Exploring ends when a step moves the projection by less than this share of the reduced error.
constexpr double settled_share = 0.2;
/// A change of the error by this share since the last search calls for another.
constexpr double search_again = 0.1;
/// The search's share of the predicted job.
constexpr double search_share = 0.1;
/// An iterative solver only has to point a correction the right way; the next step repairs it.
constexpr double correction_tolerance = 1e-2;
/// Iterations without the defect halving, after which reuse is cut back, and the run ends.
constexpr Index stall_iterations = 2, hopeless_iterations = 16;

template <class S> Sidedness sidedness_for(const Run<S>& run) {
  return run.fits_dense() || (!run.problem.singular_E && run.problem.pencil->looks_dissipative())
             ? Sidedness::galerkin
             : Sidedness::petrov;
}

/// A projection places a pole only to the rounding error of the fastest one.
bool near_rounding(const Points& points, double top_frequency) {
  return std::any_of(points.begin(), points.end(), [&](const Point& point) {
    return epsilon * top_frequency > 1e-7 * point.shift.real();
  });
}

/// Exploring looks past the order, to see the poles that the search might prefer.
Index exploring_order(Index order) { return order + order / 2 + 2; }

}  // namespace

template <class S>
Adaptive<S>::Adaptive(Run<S>& run, Index expected_order)
    : run_(run),
      projection_(run.problem, sidedness_for(run)),
      expansion_(run.problem, projection_, expected_order),
      probing_(run.options.seed) {}

template <class S> void Adaptive<S>::start() {
  const Options<S>& options = run_.options;
  Problem<S>& problem = run_.problem;
  problem.solver->set_tolerance(run_.fits_dense() ? 1e-12 : 1e-4);
  FactorPtr origin;
  if (run_.fits_dense()) {
    origin = run_.stability.factorize_origin().front();
    projection_.extend({Matrix<S>::Identity(problem.size(), problem.size()), {}}, drop_rounding);
  } else {
    origin = expansion_.start(run_.stability);
    problem.solver->set_tolerance(correction_tolerance);
  }
  Points given = options.points;
  if (options.start == Start::eigenvectors || options.start == Start::random) {
    Projection<S> guess(problem, Sidedness::petrov);
    guess.extend(run_.start_blocks(origin, options.order), drop_rounding, 1);
    given = SmallModel<S>(guess.model(), middle_frequency(guess.model())).points();
  }
  origin.reset();
  update(middle_frequency(projection_.model()));
  if (given.empty()) return;
  for (Point& point : given) point.shift.real(std::max(std::abs(point.shift.real()), tiny));
  given_ = pair_for(given, is_real<S>);
  if (!run_.fits_dense()) expand(given, std::vector<double>(given.size(), 1), width(given));
}

template <class S> void Adaptive<S>::update(double centre) {
  {
    const PhaseTimer timer = run_.problem.time(Phase::dense);
    balancing_.reset();
    const bool hermitian = projection_.galerkin() && run_.problem.pencil->hermitian();
    model_.emplace(projection_.model(), centre, hermitian);
    auto [stable, unstable] = model_->stable_and_unstable();
    target_ = std::make_unique<Target>(std::move(stable), std::move(unstable), is_real<S>);
  }
  if (run_.fits_dense()) {
    run_.stability.check_poles(*model_, true);
    if (!(target_->norm > 0)) throw ZeroResponse();
  } else {
    run_.stability.check_ritz_values(projection_, *model_);
  }
}

template <class S> const Balancing& Adaptive<S>::balancing(Index order) {
  const PhaseTimer timer = run_.problem.time(Phase::dense);
  if (!balancing_ || balancing_->most() < std::min(order, target_->stable.order())) {
    balancing_.emplace(*target_, order);
  }
  return *balancing_;
}

template <class S> std::optional<Index> Adaptive<S>::exact_order(Index limit) {
  if (!model_) start();
  return balancing(limit).exact_order(limit);
}

template <class S>
double Adaptive<S>::expand(const Points& points, const std::vector<double>& importance,
                           Index order) {
  const double centre = middle_frequency(points);
  const Index growth = (projection_.galerkin() ? 2 : 1) * width(points);
  if (projection_.size() + growth > expansion_.size_limit(order) && target_->norm > 0) {
    const DenseModel<S> rich = balancing(2 * order).truncate(2 * order).template model<S>();
    Sides<Matrix<S>> keep;
    for (const Side side : {Side::right, Side::left}) {
      keep[side] = side_by_side(model_->cross_gramian(rich, side), model_->states(points, side));
    }
    if (has_model()) forgotten_error_ = std::max(forgotten_error_, relative_error(fit_));
    const Workers::Uninterrupted whole_restart(run_.problem.workers);
    expansion_.restart(std::move(keep));
    update(centre);
  }
  const double state_error = expansion_.expand(*model_, points, importance);
  update(centre);
  return state_error;
}

template <class S>
void Adaptive<S>::record(const Points& points, double defect, Index inner_iterations) {
  Iteration iteration;
  iteration.shifts = all_shifts(points);
  iteration.change = shift_change(points, last_points_);
  iteration.defect = defect;
  iteration.error_estimate = estimate_;
  iteration.basis_size = projection_.size();
  iteration.inner_iterations = inner_iterations;
  last_points_ = points;
  if (run_.record(std::move(iteration))) {
    halted_ = Outcome::stopped;
  } else if (length(run_.history) >= run_.iteration_limit(usual_iteration_limit)) {
    halted_ = Outcome::iteration_limit;
  }
}

template <class S> Index Adaptive<S>::order_for(double error, Index highest) {
  // Balancing all orders at once would cost more than doubling up to the one that suffices.
  for (Index most = 16;; most *= 2) {
    const Index found = balancing(exploring_order(most)).order_for(error * target_->norm);
    if (found <= most || most >= highest) return std::min(found, highest);
  }
}

template <class S> Index Adaptive<S>::explore(Index order, double error) {
  if (!model_) start();
  const Index highest = order;
  const auto choose_order = [&] { return error == 0 ? highest : order_for(error, highest); };
  if (run_.fits_dense()) return choose_order();
  Index quiet_needed = 1;
  const double top = run_.problem.pencil->top_frequency();
  Index quiet = 0;
  for (Index step = 0; quiet < quiet_needed && !(halted_ && has_model()); ++step) {
    if (!(target_->norm > 0)) {
      // Nothing stable is visible yet.
      const Points points = probes_at_unstable_poles(model_->points(), 0, top);
      if (points.empty() || step > 20) throw ZeroResponse();
      expand(points, std::vector<double>(points.size(), 1), order);
      continue;
    }
    order = choose_order();
    const Fit rich = balancing(exploring_order(order)).truncate(exploring_order(order));
    const Fit plain = balancing(order).truncate(order);
    fit_ = plain;
    estimate_ = relative_error(plain);
    const double floor = 1e-12 * target_->norm;
    Points points = rich.points();
    const Points poles = model_->points();
    const Points hidden = probes_for_resonances(poles, points, is_real<S>, probing_);
    const Points unstable =
        probes_at_unstable_poles(poles, settled_share * plain.error + floor, top);
    points.insert(points.end(), hidden.begin(), hidden.end());
    points.insert(points.end(), unstable.begin(), unstable.end());
    std::vector<double> importance;
    for (const Point& point : points) {
      importance.push_back(std::clamp(std::sqrt(point.weight / target_->norm), 1e-6, 1.0));
    }
    expand(points, importance, order);
    // Two-sided projections and resonances come in jumps, so one quiet step proves little.
    quiet_needed = projection_.galerkin() && hidden.empty() ? 1 : 2;

    const Fit again = target_->norm > 0 ? project_onto(*target_, rich.pair) : Fit{};
    const double moved = again.error == infinity
                             ? infinity
                             : std::hypot(again.error - rich.error, (again.C - rich.C).norm());
    quiet = moved <= settled_share * plain.error + floor ? quiet + 1 : 0;
    record(plain.points(), not_a_number, 0);
    if (step >= 5 && quiet == 0) expansion_.factors().factorize_more();
    // Dense spectra never settle; the convergence phase carries on from here.
    const bool enough_poles = error == 0 && target_->stable.order() > exploring_order(order);
    if (step >= (enough_poles ? 12 : 40) && target_->norm > 0) break;
  }
  forgotten_error_ = 0;
  return choose_order();
}

template <class S>
Fit Adaptive<S>::search_at(Index order, const std::optional<InputNormal>& incumbent, double share) {
  if (!(target_->norm > 0)) throw Breakdown("the projected model has no stable part");
  const Balancing& balanced = balancing(balancing_order(order));
  const PhaseTimer timer = run_.problem.time(Phase::search);
  const double budget = search_share * expansion_.job_seconds();
  // A small model is all search, and there a second or two for a better optimum is well spent.
  const double least = run_.fits_dense() ? 0.5 : 0;
  const double least_resonant = run_.fits_dense() ? 6 : 1;
  const SearchOptions options{run_.options.seed + searches_++, std::max(budget, least),
                              std::max(3 * budget, least_resonant), share, incumbent};
  return search(balanced, order, options, run_.problem.workers);
}

template <class S>
double Adaptive<S>::defect_of(const Fit& fit, const Points& points,
                              const std::vector<Sample>& full) const {
  const SmallModel<S> rom(fit.model<S>(), middle_frequency(points));
  return hermite_defect(points, full, rom.sample(points), fit.C.norm());
}

template <class S> Outcome Adaptive<S>::verify() {
  const Points points = fit_.points();
  run_.problem.solver->set_tolerance(1e-12);
  const double defect = defect_of(fit_, points, run_.interpolate(points).samples);
  record(points, defect, fit_.steps);
  return defect <= run_.defect_limit() ? Outcome::converged : Outcome::stalled;
}

template <class S> Outcome Adaptive<S>::converge(Fit start, Index order) {
  fit_ = std::move(start);
  estimate_ = relative_error(fit_);
  if (run_.fits_dense()) return verify();
  const double tolerance = run_.options.tolerance;
  double error_at_search = estimate_;
  double best_defect = infinity;
  Index searches_left = 4;
  for (Index stalled = 0; !halted_;) {
    const Points points = fit_.points();
    const double state_error = expand(points, std::vector<double>(points.size(), 1), order);
    // The projection has just learnt what the solves at these points lacked.
    const double defect = std::max(defect_of(fit_, points, model_->sample(points)), state_error);
    const Fit tested = fit_;
    if (target_->norm > 0) {
      const PhaseTimer timer = run_.problem.time(Phase::dense);
      Fit next = descend(*target_, fit_.pair, Effort::converge);
      if (next.error < infinity) fit_ = std::move(next);
    }
    const double error = relative_error(fit_);
    bool moved = false;
    if (searches_left > 0 && std::abs(error - error_at_search) > search_again * error + 1e-11 &&
        (forgotten_error_ == 0 || error > error_at_search)) {
      --searches_left;
      Fit found = search_at(order, fit_.pair, 0.5);
      moved = found.error < 0.999 * fit_.error;
      if (moved) fit_ = std::move(found);
      error_at_search = relative_error(fit_);
    }
    if (moved) forgotten_error_ = 0;
    estimate_ = std::max(relative_error(fit_), forgotten_error_);
    record(points, defect, fit_.steps);

    if (moved) best_defect = infinity;
    stalled = defect < best_defect / 2 ? 0 : stalled + 1;
    if (stalled == 0) best_defect = defect;
    // Rounding can keep the defect above the tolerance for good. It is to blame only once
    // factorizing more has not helped.
    if (!moved && defect <= (stalled > stall_iterations ? run_.defect_limit() : tolerance)) {
      // The last descent is a free gain, unless it went far enough to need testing itself.
      if (stalled > 0 || shift_change(fit_.points(), points) > 1e4 * tolerance) fit_ = tested;
      return near_rounding(points, run_.problem.pencil->top_frequency()) ? verify()
                                                                         : Outcome::converged;
    }
    if (stalled >= hopeless_iterations) return Outcome::stalled;
    if (stalled >= stall_iterations) expansion_.factors().factorize_more();
  }
  return *halted_;
}

template <class S> Reduction<S> Adaptive<S>::result(Outcome outcome) {
  const Workers::Uninterrupted whole_result(run_.problem.workers);
  Reduction<S> result;
  fit_.C = product(fit_.C, fit_.pair.triangularize());
  result.rom = fit_.model<S>();
  result.outcome = outcome;
  result.error_estimate = estimate_;
  const Matrix<S> X = model_->cross_gramian(result.rom, Side::right);
  const Matrix<S> Y = unit_columns(model_->cross_gramian(result.rom, Side::left));
  const Matrix<S> dual = pivoted_qr(Y, std::min(Y.rows(), Y.cols())).Q;
  const Matrix<S> mass = product(projection_.model().E.topLeftCorner(X.rows(), X.rows()), X);
  result.V = projection_.lift(X, Side::right);
  result.W = projection_.lift(outer(dual, inverse<S>(inner(dual, mass))), Side::left);
  return run_.finish(std::move(result), fit_.points());
}

template class Adaptive<double>;
template class Adaptive<Complex>;

}  // namespace rirka
