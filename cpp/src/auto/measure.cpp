#include "auto/measure.hpp"

#include <utility>

#include "auto/adaptive.hpp"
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

/// What an unknown part of this norm does to the error, if the two are not much alike.
double effect_of(double unknown, double error) { return std::hypot(error, unknown) - error; }

}  // namespace

template <class S>
std::optional<Measurement> measure(Problem<S>& problem, const TriangularModel& rom, double accuracy,
                                   bool densely) {
  const Options<S> options;
  Run<S> run(problem, options);
  StandInPtr<S> stand_in = make_structure(run, rom.order(), measuring_order);
  if (!stand_in && !densely) return std::nullopt;
  if (!stand_in) stand_in = make_whole_model(run);
  const auto error_now = [&] {
    const Target& target = stand_in->target();
    return std::hypot(rom.order() > 0 ? error_of(target, rom) : target.norm, stand_in->unfitted);
  };
  double error = error_now();
  double uncertainty = 0;
  while (!stand_in->complete()) {
    const double rounding = 1e-12 * stand_in->target().norm;
    const Discovery step = stand_in->explore(rom.order(), moved_share * error + rounding);
    const double before = std::exchange(error, error_now());
    const double goal = stand_in->size() < modest_size || problem.size() <= small_model
                            ? accuracy
                            : std::max(accuracy, modest_accuracy);
    uncertainty =
        stand_in->complete() ? 0 : std::max(std::abs(error - before), effect_of(step.moved, error));
    const bool settled = step.moved <= moved_share * error + rounding &&
                         std::abs(error - before) <= goal * error + rounding;
    if (settled || step.exhausted) break;
  }
  return Measurement{std::hypot(stand_in->target().norm, stand_in->unfitted), error,
                     std::max(uncertainty, effect_of(stand_in->doubt, error)),
                     stand_in->target().stable};
}

template <class S>
void with_or_without_modes(Problem<S>& problem, const std::function<void()>& work) {
  try {
    work();
  } catch (const NoModes&) {
    problem.internals->has_modes = false;
    work();
  }
}

template <class S> TriangularModel explore(Problem<S>& problem, const Options<S>& options) {
  TriangularModel model;
  with_or_without_modes(problem, [&] {
    Run<S> run(problem, options);
    Adaptive<S> method(run, options.order);
    method.explore(options.order);
    model = method.target().stable;
  });
  return model;
}

template TriangularModel explore(Problem<double>&, const Options<double>&);
template TriangularModel explore(Problem<Complex>&, const Options<Complex>&);
template std::optional<Measurement> measure(Problem<double>&, const TriangularModel&, double, bool);
template std::optional<Measurement> measure(Problem<Complex>&, const TriangularModel&, double,
                                            bool);
template void with_or_without_modes(Problem<double>&, const std::function<void()>&);
template void with_or_without_modes(Problem<Complex>&, const std::function<void()>&);

}  // namespace rirka
