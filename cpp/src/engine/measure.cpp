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
/// No picture shows an error below this share of the response.
constexpr double least_visible = 1e-6;

/// What an unknown part of this norm does to the error, if the two are not much alike.
double effect_of(double unknown, double error) { return std::hypot(error, unknown) - error; }

bool always(StepReport& /*step*/) { return true; }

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

template <class S>
BandMeasurement measure_in_band(Problem<S>& problem, Band band, const TriangularModel& rom,
                                const ComplexMatrix& constant, double accuracy) {
  Run<S> run(problem, {});
  Engine<S> engine(run, {1, 1, band});
  BandMeasurement found;
  const auto request = [&] {
    const ComplexVector poles = joined(engine.response().poles, rom.A.T.diagonal());
    const Rule rule = rule_for(band, poles, is_real<S>, rom.order(), true);
    const ComplexMatrix values = engine.response().weighed(rule);
    ComplexMatrix reduced = transfer(rom, rule.points);
    for (Index q = 0; q < reduced.cols(); ++q) {
      reduced.col(q).array() += constant(q / constant.cols(), q % constant.cols());
    }
    found = {channel_norms(values, constant.cols()),
             channel_norms(values - rule.weighed(reduced), constant.cols())};
    return StepRequest{accuracy * found.errors.norm() + least_error * found.norms.norm(), 0, false,
                       rule};
  };
  const Settling growth = engine.grow(request, always);
  request();
  found.uncertainty =
      std::max(growth.moved(), engine.lost_in_resonances() ? found.errors.norm() : 0);
  return found;
}

template <class S>
std::optional<Response> response_at(Problem<S>& problem, const ComplexVector& points,
                                    const ComplexMatrix& reference, double accuracy) {
  Run<S> run(problem, {});
  Engine<S> engine(run, {1, 1, Band{points(0).imag(), points(points.size() - 1).imag()}});
  const auto request = [&] {
    const ComplexMatrix values = engine.response().at(points);
    Rule rule{points, RealVector(points.size())};
    for (Index k = 0; k < points.size(); ++k) {
      rule.roots(k) = 1 / (accuracy * (values.row(k) - reference.row(k)).norm() +
                           least_visible * values.row(k).norm() + tiny);
    }
    return StepRequest{1, 0, false, rule};
  };
  if (!engine.grow(request, always).settled()) return std::nullopt;
  return engine.response();
}

#define RIRKA_INSTANTIATE(S)                                                                      \
  template std::optional<Measurement> measure(Problem<S>&, const TriangularModel&, double, bool); \
  template BandMeasurement measure_in_band(Problem<S>&, Band, const TriangularModel&,             \
                                           const ComplexMatrix&, double);                         \
  template std::optional<Response> response_at(Problem<S>&, const ComplexVector&,                 \
                                               const ComplexMatrix&, double);
RIRKA_INSTANTIATE(double)
RIRKA_INSTANTIATE(Complex)
#undef RIRKA_INSTANTIATE

}  // namespace rirka
