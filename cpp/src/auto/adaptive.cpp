#include "auto/adaptive.hpp"

#include <iterator>
#include <utility>

#include "small/pole_moves.hpp"

namespace rirka {
namespace {

constexpr Index usual_iteration_limit = 100;
/// The most that the search gets of the predicted job.
constexpr double search_share = 0.3;
/// Nominal seconds. A small model is all search, and there a better optimum is worth a little wait.
constexpr double least_small_search = 0.5, least_small_resonant_search = 6,
                 least_resonant_search = 1;
/// The last descent is a free gain, unless it moves the shifts by this multiple of the tolerance.
constexpr double untested_move = 1e4;
/// An estimate that still moves by a larger share is measured.
constexpr double steady_share = 0.1;

/// Adds to each point's rounding the gap whose mending could not be seen in the error. A gap of H2
/// norm g lowers the error by g^2 / (2 error), and that has to exceed the target's noise.
std::vector<double> with_resolution(std::vector<double> rounding, const Points& points,
                                    const Target& target, double error) {
  const double unseen =
      std::max(least_error * target.norm, std::sqrt(2 * target.noise * error * target.norm));
  for (Index k = 0; k < length(points); ++k) {
    rounding[k] += unseen / std::sqrt(2 * points[k].shift.real());
  }
  return rounding;
}

}  // namespace

template <class S>
Adaptive<S>::Adaptive(Run<S>& run, Index expected_order)
    : run_(run), engine_(run, {expected_order, run.options.order}) {
  Points given = given_points();
  if (given.empty()) return;
  for (Point& point : given) point.shift.real(std::max(std::abs(point.shift.real()), tiny));
  given_ = pair_for(given, is_real<S>);
  engine_.refine(given, width(given));
}

template <class S> Points Adaptive<S>::given_points() {
  const Options<S>& options = run_.options;
  if (options.start != Start::eigenvectors && options.start != Start::random) return options.points;
  Projection<S> guess(run_.problem, Sidedness::petrov);
  guess.extend(run_.start_blocks(run_.stability.factorize_origin().front(), options.order),
               drop_rounding, 1);
  return SmallModel<S>(guess.model(), middle_frequency(guess.model())).points();
}

template <class S> std::optional<Index> Adaptive<S>::exact_order(Index limit) {
  explore(limit);
  return engine_->balancing(limit).exact_order(limit);
}

template <class S>
void Adaptive<S>::record(const Points& points, double defect, Index inner_iterations) {
  Iteration iteration;
  iteration.shifts = all_shifts(points);
  iteration.change = shift_change(points, last_points_);
  iteration.defect = defect;
  iteration.error_estimate = estimate_;
  iteration.basis_size = engine_->size();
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
    const Index found = engine_->balancing(exploring_order(most)).order_for(error * target().norm);
    if (found <= most || most >= highest) return std::min(found, highest);
  }
}

template <class S> void Adaptive<S>::truncate(Index order) {
  fit_ = engine_->balancing(exploring_order(order)).truncate(order);
  estimate_ = relative_error(fit_);
}

template <class S> Index Adaptive<S>::explore(Index order, double error) {
  const auto chosen = [&] { return error == 0 ? order : order_for(error, order); };
  const auto request = [&] {
    if (!(target().norm > 0)) return StepRequest{0, order};
    const Index now = chosen();
    truncate(now);
    return StepRequest{
        (explored_share * std::min(estimate_, least_found_) + least_error) * target().norm, now,
        error == 0 && target().stable.order() > exploring_order(now)};
  };
  if (halted_ && has_model()) return chosen();
  const Settling settling = engine_.grow(request, [&](StepReport& /*step*/) {
    if (has_model()) record(fit_.points(), not_a_number, 0);
    return !halted_;
  });
  if (!(target().norm > 0)) throw ZeroResponse();
  unexplored_ = settling.moved() / target().norm;
  settled_ = settling.settled();
  forgotten_error_ = 0;
  return chosen();
}

template <class S> bool Adaptive<S>::explore_closer(const Fit& optimum) {
  if (halted_ || !settled_ || explored_for(relative_error(optimum))) return false;
  least_found_ = relative_error(optimum);
  explore(optimum.order());
  return true;
}

template <class S> bool Adaptive<S>::explored_for(double error) const {
  return unexplored_ <= std::max(error / 2, least_doubt);
}

template <class S>
Fit Adaptive<S>::search_at(Index order, const std::optional<InputNormal>& incumbent, double share,
                           double goal) {
  if (!(target().norm > 0)) throw Breakdown("the projected model has no stable part");
  const Balancing& balanced = engine_->balancing(balancing_order(order));
  const PhaseTimer timer = run_.problem.time(Phase::search);
  const double budget = search_share * engine_->job_seconds(order);
  const bool small = run_.problem.size() <= dense_size;
  const SearchOptions options{
      run_.options.seed + searches_++,
      std::max(budget, small ? least_small_search : 0),
      std::max(budget, small ? least_small_resonant_search : least_resonant_search),
      share,
      incumbent,
      engine_->complete() ? Effort::converge : Effort::refine,
      goal * target().norm};
  return search(balanced, order, options, run_.problem.workers);
}

template <class S> Fit Adaptive<S>::without_weakest(const Fit& fit, Effort effort) {
  const PhaseTimer timer = run_.problem.time(Phase::search);
  Chance greedy{Random(0)};
  const InputNormal rest = remove_poles(fit, fit.order() - 1, greedy);
  return rest.order() > 0 ? descend(target(), rest, effort) : Fit{};
}

template <class S>
Defect Adaptive<S>::defect_of(const Points& points, const std::vector<Sample>& full,
                              const std::vector<double>& rounding) const {
  const SmallModel<S> rom(fit_.model<S>(), middle_frequency(points));
  // A response that is the small rest of a cancellation has no more digits than its parts.
  const double norm = std::max(fit_.C.norm(), target().noise / least_error);
  return hermite_defect(points, full, rom.sample(points), norm, rounding);
}

template <class S> Outcome Adaptive<S>::verify() {
  const Points points = fit_.points();
  Defect defect;
  Points doubtful;
  std::copy_if(points.begin(), points.end(), std::back_inserter(doubtful),
               [&](const Point& point) { return engine_->needs_verifying(point); });
  if (!doubtful.empty()) {
    engine_->make_room(doubtful);
    run_.problem.solver->set_tolerance(1e-12);
    const Interpolant<S> fresh = run_.interpolate(doubtful);
    defect = defect_of(doubtful, fresh.samples,
                       with_resolution(fresh.rounding, doubtful, target(), estimate_));
  } else if (engine_->complete()) {
    defect = defect_of(points, engine_->sample(points),
                       with_resolution(engine_->rounding(points), points, target(), estimate_));
  } else {
    return Outcome::converged;
  }
  floor_ = std::max(floor_, defect.floor);
  record(points, defect.size, fit_.steps);
  return defect.unexplained <= run_.defect_limit() ? Outcome::converged : Outcome::stalled;
}

/// Returns the defect of the model before the descent.
template <class S>
Defect Adaptive<S>::refine_and_descend(const Points& points, Index order,
                                       const Stalling& stalling) {
  const double solve_error = engine_.refine(points, order);
  // The stand-in has just learnt what the solves at these points lacked.
  std::vector<double> rounding;
  if (stalling.stalled() || stalling.at_resolution()) rounding = engine_->rounding(points);
  if (stalling.at_resolution()) rounding = with_resolution(rounding, points, target(), estimate_);
  Defect defect = defect_of(points, engine_->sample(points), rounding);
  defect.size = std::max(defect.size, solve_error);
  if (solve_error > defect.floor) defect.unexplained = std::max(defect.unexplained, solve_error);
  if (!(target().norm > 0)) return defect;
  const PhaseTimer timer = run_.problem.time(Phase::dense);
  const bool whole = engine_->complete() || stalling.stalled();
  Fit next = descend(target(), fit_.pair, whole ? Effort::converge : Effort::refine);
  if (next.error < infinity) fit_ = std::move(next);
  return defect;
}

template <class S> Outcome Adaptive<S>::converge_on_whole_model(Index order) {
  engine_.take_whole_model();
  forgotten_error_ = 0;
  return converge(search_at(order, fit_.pair), order);
}

template <class S> Outcome Adaptive<S>::converge(Fit start, Index order) {
  fit_ = std::move(start);
  estimate_ = relative_error(fit_);
  if (engine_->complete()) return verify();
  const double tolerance = run_.options.tolerance;
  SearchAgain search_again(estimate_);
  Stalling stalling;
  std::pair<double, Fit> best{infinity, fit_};  // by its defect, at the current optimum
  Outcome outcome = Outcome::stalled;
  double jump = 0;
  while (!halted_ && !stalling.hopeless()) {
    if (engine_.outgrown()) return converge_on_whole_model(order);
    const Fit tested = fit_;
    const Points points = tested.points();
    const Index restarts = engine_->restarts();
    const double before = relative_error(fit_);
    const Defect defect = refine_and_descend(points, order, stalling);
    const bool restarted = engine_->restarts() > restarts;
    if (restarted) forgotten_error_ = std::max(forgotten_error_, before);
    const double drift = std::max(relative_error(fit_), forgotten_error_) - estimate_;
    // A restart can only lose weight, unless the stand-in had been wrong.
    if (restarted) jump = std::max(jump, drift);
    drift_ = std::max(std::abs(drift), jump);
    if (defect.size < best.first) best = {defect.size, tested};

    bool moved = false;
    if (search_again.due(relative_error(fit_), forgotten_error_ > 0)) {
      Fit found = search_at(order, fit_.pair, SearchAgain::budget_share);
      moved = search_again.note(relative_error(fit_), relative_error(found));
      if (moved) {
        fit_ = std::move(found);
        best = {infinity, fit_};
        stalling = {};
        forgotten_error_ = 0;
      }
    }
    estimate_ = std::max(relative_error(fit_), forgotten_error_);
    record(points, defect.size, fit_.steps);
    if (moved) continue;

    stalling.note(defect.size, estimate_);
    const bool trusted =
        !stalling.stalled() && shift_change(fit_.points(), points) <= untested_move * tolerance;
    if (stalling.converged(defect, tolerance, run_.defect_limit()) ||
        (trusted && stalling.converged_by_next(tolerance, run_.defect_limit()))) {
      floor_ = defect.floor;
      if (!trusted) fit_ = tested;
      outcome = verify();
      if (outcome == Outcome::converged) return outcome;
      break;
    }
    if (stalling.needs_more_factors()) engine_->factorize_more();
  }
  if (halted_) return *halted_;
  if (engine_.can_take_whole_model()) return converge_on_whole_model(order);
  if (error_now(best.second.pair) < relative_error(fit_) * 1.01) fit_ = std::move(best.second);
  return outcome;
}

template <class S> bool Adaptive<S>::explored_enough() const {
  const double error = relative_error(fit_);
  return !engine_.lost_in_resonances() && explored_for(error) &&
         drift_ <= std::max(steady_share * error, least_doubt) &&
         forgotten_error_ <= std::max(1.5 * error, least_error);
}

template <class S> Reduction<S> Adaptive<S>::result(Outcome outcome) {
  const Workers::Uninterrupted whole_result(run_.problem.workers);
  Reduction<S> result;
  fit_.C = product(fit_.C, fit_.pair.triangularize());
  result.rom = fit_.model<S>();
  result.outcome = outcome;
  const double norm = std::max(target().norm, tiny);
  const double uncertainty = engine_->bounds().uncertainty / norm;
  const double estimate = std::hypot(estimate_, engine_->bounds().unfitted / norm);
  result.error_estimate = std::max(estimate, uncertainty);
  result.estimate_tested = uncertainty <= std::max(estimate / 2, least_error) &&
                           (engine_->complete() || explored_enough());
  result.optimality_floor = floor_;
  run_.findings.stand_in = target().stable;
  auto [V, W] = engine_->bases(result.rom);
  result.V = std::move(V);
  result.W = std::move(W);
  return run_.finish(std::move(result), fit_.points());
}

template class Adaptive<double>;
template class Adaptive<Complex>;

}  // namespace rirka
