#include "goals/band.hpp"

#include "engine/engine.hpp"
#include "goals/band_search.hpp"

namespace rirka {
namespace {

/// The stand-in may err by this share of the error that is fitted.
constexpr double band_share = 0.05;
/// That error is not known at first. So the stand-in aims at this share of its norm, and each time
/// after that at no less than the second share of its last aim.
constexpr double first_aim = 1e-2, most_tightening = 1e-3;
/// A smaller relative error is that of an exact model.
constexpr double exact_in_band = 1e-7;
/// Up to this size all poles are checked for stability, and above it those in the band.
constexpr Index wholly_checked = 300;

/// Real if the model is, with a 2 x 2 block for each pair.
template <class S> DenseModel<S> realised(const BandModes& modes) {
  const Index r = modes.poles.size(), pairs = modes.pairs.value_or(0), single = r - 2 * pairs;
  // The states are to_modes^-1 times those of the modes.
  ComplexMatrix to_modes = ComplexMatrix::Identity(r, r);
  to_modes.bottomRightCorner(2 * pairs, 2 * pairs).setZero();
  for (Index k = 0; k < pairs; ++k) {
    to_modes(single + k, single + 2 * k) = to_modes(single + pairs + k, single + 2 * k) = 1;
    to_modes(single + k, single + 2 * k + 1) = {0, 1};
    to_modes(single + pairs + k, single + 2 * k + 1) = {0, -1};
  }
  ComplexMatrix from_modes = to_modes.adjoint();
  from_modes.bottomRows(2 * pairs) *= 0.5;
  return {narrow<S>(product(from_modes, product(modes.model().A.T, to_modes))),
          Matrix<S>::Identity(r, r), narrow<S>(product(from_modes, modes.B)),
          narrow<S>(product(modes.C, to_modes))};
}

template <class S> class InBand {
 public:
  InBand(Run<S>& run, Band band)
      : run_(run), band_(band), engine_(run, {run.options.order, run.options.order, band}) {
    // Only a band from zero holds the poles that rounding has moved off it.
    if (band.low == 0 && run.problem.description->kept.poles.empty()) {
      run.stability.factorize_origin();
    }
    grow();
    const bool whole = run.problem.size() <= wholly_checked && engine_->complete();
    run.stability.check_poles(engine_->model(), false, whole ? Band{} : band);
  }

  double error_at(Index order) { return search(order).error / search_->norm(); }

  Reduction<S> reduce() {
    try {
      best_ = run_.options.error > 0 ? search_for_error() : search(run_.options.order);
    } catch (const Interrupt&) {
      if (best_.poles.size() == 0) throw;
      halted_ = Outcome::interrupted;
    }
    return result();
  }

 private:
  [[nodiscard]] Rule rule(const ComplexVector& poles = {}) const {
    return rule_for(band_, joined(engine_.response().poles, poles), is_real<S>, poles.size());
  }

  /// Returns whether to go on.
  bool report(const BandModes& modes) {
    Iteration iteration;
    for (const Complex pole : modes.poles) iteration.shifts.push_back(-std::conj(pole));
    if (search_ && modes.error < infinity) iteration.error_estimate = modes.error / search_->norm();
    iteration.basis_size = engine_->size();
    if (run_.record(std::move(iteration))) halted_ = Outcome::stopped;
    return !halted_;
  }

  void grow() {
    const Options<S>& options = run_.options;
    for (double aim = options.error > 0 ? band_share * options.error : first_aim;;) {
      const auto request = [&] {
        const Rule nodes = rule();
        return StepRequest{aim * engine_.response().weighed(nodes).norm(), 0, false, nodes};
      };
      growth_ = engine_.grow(request, [&](StepReport& /*step*/) { return report({}); });
      const PhaseTimer timer = run_.problem.time(Phase::dense);
      search_.emplace(engine_.response(), band_, is_real<S>, options.order, [this](double) {
        run_.problem.workers.poll();
        return !halted_;
      });
      if (options.error > 0 || halted_ || engine_->complete() || !growth_.settled()) return;
      const double needed =
          band_share * search_->truncation_error(options.order) / search_->norm() + least_error;
      if (growth_.moved() <= needed * search_->norm() || aim <= needed) return;
      aim = std::max(needed, most_tightening * aim);
    }
  }

  BandModes search(Index order) {
    const PhaseTimer timer = run_.problem.time(Phase::search);
    return search_->best(order, [&](const BandModes& modes) {
      if (best_.poles.size() == 0 || best_.poles.size() == modes.poles.size()) best_ = modes;
      return !halted_ && report(modes);
    });
  }

  BandModes search_for_error() {
    const double goal = run_.options.error * search_->norm(), safe = (1 - band_share) * goal;
    const Index highest = std::min(run_.options.order, search_->most());
    Index order = search_->order_for(goal, highest);
    best_ = search(order);
    while (order > 1 && !halted_) {
      BandModes lower = search(order - 1);
      if (lower.error > safe) break;
      best_ = std::move(lower);
      --order;
    }
    while (best_.error > safe && order < highest && !halted_) best_ = search(++order);
    return best_;
  }

  Reduction<S> result() {
    const Workers::Uninterrupted whole_result(run_.problem.workers);
    const double norm = search_->norm(), error = best_.error / norm;
    const Rule nodes = rule(best_.poles);
    const double unsettled = growth_.settled() ? 0 : growth_.moved() / norm;
    const double unseen = engine_.lost_in_resonances() ? error : 0;
    const double floor = engine_.floor_in(nodes),
                 uncertainty = std::max({floor, unsettled, unseen});
    Reduction<S> result;
    result.rom = realised<S>(best_);
    const bool at_rest = best_.settled || error <= exact_in_band;
    result.outcome = halted_.value_or(at_rest ? Outcome::converged : Outcome::stalled);
    result.estimate_tested = uncertainty <= std::max(error / 2, exact_in_band);
    if (!result.estimate_tested && floor >= uncertainty) result.optimality_floor = floor;
    result.error_estimate = result.estimate_tested ? error : std::hypot(error, uncertainty);
    result.exact = run_.options.error == 0 && result.rom.order() < run_.options.order &&
                   std::max(error, uncertainty) <= exact_in_band;
    const ComplexMatrix values = engine_.response().weighed(nodes);
    const ComplexMatrix gaps = values - nodes.weighed(transfer(best_.model(), nodes.points));
    run_.findings.in_band = {engine_.response(), channel_norms(values, best_.B.cols()),
                             channel_norms(gaps, best_.B.cols())};
    auto [V, W] = engine_.bases(result.rom, nodes);
    result.V = std::move(V);
    result.W = std::move(W);
    Points points;
    for (const Complex pole : best_.poles) points.push_back({-std::conj(pole), {}});
    return run_.finish(std::move(result), points);
  }

  Run<S>& run_;
  Band band_;
  Engine<S> engine_;
  Settling growth_;
  std::optional<BandSearch> search_;
  BandModes best_;
  std::optional<Outcome> halted_;
};

}  // namespace

template <class S> Reduction<S> reduce_in_band(Run<S>& run, Band band) {
  return InBand<S>(run, band).reduce();
}

template <class S>
std::vector<double> error_curve_in_band(Run<S>& run, Band band, const std::vector<Index>& orders) {
  InBand<S> method(run, band);
  std::vector<double> errors(orders.size());
  for (Index k = 0; k < length(orders); ++k) errors[k] = method.error_at(orders[k]);
  return errors;
}

template Reduction<double> reduce_in_band(Run<double>&, Band);
template Reduction<Complex> reduce_in_band(Run<Complex>&, Band);
template std::vector<double> error_curve_in_band(Run<double>&, Band, const std::vector<Index>&);
template std::vector<double> error_curve_in_band(Run<Complex>&, Band, const std::vector<Index>&);

}  // namespace rirka
