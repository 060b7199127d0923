#include "engine/measure.hpp"

#include <utility>

#include "small/vibration.hpp"

namespace rirka {
namespace {

/// A step that moves the stand-in by this share of the error leaves that uncertain by half a
/// percent.
constexpr double moved_share = 0.1;
/// Past this size of the basis, a thousandth is accurate enough, unless the end is near anyway.
constexpr Index modest_size = 150, small_model = 1200;
constexpr double modest_accuracy = 1e-3;
/// With nothing to search, the basis can grow as for this order.
constexpr Index measuring_order = 170;
/// A change below this share of the norm is rounding error.
constexpr double least_change = 1e-12;

/// What an unknown part of this norm does to the error, if the two are not much alike.
double effect_of(double unknown, double error) { return std::hypot(error, unknown) - error; }

template <class S>
Measurement measure_on(Run<S>& run, StandInPtr<S> stand_in, const TriangularModel& rom,
                       double accuracy) {
  Engine<S> engine(run, std::move(stand_in));
  const auto error_now = [&] {
    const Target& target = engine->target();
    return std::hypot(rom.order() > 0 ? error_of(target, rom) : target.norm,
                      engine->bounds().unfitted);
  };
  double error = error_now(), change = 0;
  const auto rounding = [&] { return least_change * engine->target().norm; };
  const Settling growth = engine.grow(
      [&] { return StepRequest{moved_share * error + rounding(), rom.order()}; },
      [&](StepReport& step) {
        const double before = std::exchange(error, error_now());
        const bool modest = engine->size() >= modest_size && run.problem.size() > small_model;
        change = engine->complete() ? 0 : std::abs(error - before);
        step.undecided =
            change > std::max(accuracy, modest ? modest_accuracy : 0) * error + rounding();
        return true;
      });
  const double unknown = std::max(growth.moved(), engine->bounds().uncertainty);
  return {std::hypot(engine->target().norm, engine->bounds().unfitted), error,
          std::max(change, effect_of(unknown, error)), engine->target().stable};
}

}  // namespace

template <class S>
std::optional<Measurement> measure(Problem<S>& problem, const TriangularModel& rom, double accuracy,
                                   bool densely) {
  Run<S> run(problem, {});
  try {
    if (StandInPtr<S> structure = make_structure(run, {rom.order(), measuring_order, {}, true})) {
      return measure_on(run, std::move(structure), rom, accuracy);
    }
  } catch (const NoModes&) {  // NOLINT(bugprone-empty-catch): it is then a model like any other
  }
  if (!densely) return std::nullopt;
  return measure_on(run, make_whole_model(run, {}), rom, accuracy);
}

template <class S> double Follower<S>::grow(const std::function<Rule()>& rule) {
  const Settling growth = engine_.grow([&] { return StepRequest{1, 0, false, rule()}; },
                                       [](StepReport& /*step*/) { return true; });
  return engine_.lost_in_resonances() ? infinity : growth.moved();
}

template <class S>
Sides<Matrix<S>> Follower<S>::bases(const DenseModel<S>& rom, const Rule& nodes) {
  return run_.unscaled(engine_.bases(rom, nodes));
}

template class Follower<double>;
template class Follower<Complex>;
template std::optional<Measurement> measure(Problem<double>&, const TriangularModel&, double, bool);
template std::optional<Measurement> measure(Problem<Complex>&, const TriangularModel&, double,
                                            bool);

}  // namespace rirka
