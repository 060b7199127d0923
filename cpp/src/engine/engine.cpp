#include "engine/engine.hpp"

#include <utility>

#include "small/vibration.hpp"

namespace rirka {
namespace {

/// A projection that has met resonances hands over to a whole model this cheap at once.
constexpr double cheap_whole_seconds = 2;
/// The dense work on more ADI terms would take minutes. A model with more resonances than a
/// structure's projection holds would not settle with them either, and gets only the first.
constexpr Index most_adi_states = 2000, partial_adi_states = 300;
/// The points at which the floor of a band is sampled.
constexpr std::size_t floor_points = 4;
/// The directions at each node with which V and W are fitted.
constexpr Index basis_directions = 3;

/// The points of the rule, each with the size and the leading directions of its weighed value.
template <class S>
Points points_of(const Rule& rule, const ComplexMatrix& weighed, Index inputs, Random& random) {
  const Index outputs = weighed.cols() / inputs;
  Points points;
  for (Index k = 0; k < weighed.rows(); ++k) {
    const ComplexVector row = weighed.row(k).transpose() / std::max(weighed.row(k).norm(), tiny);
    const auto transposed = ComplexMatrix::Map(row.data(), inputs, outputs);
    const ComplexVector b = product(transposed, random.matrix<Complex>(outputs, 1)).conjugate();
    const ComplexVector c = inner(transposed, random.matrix<Complex>(inputs, 1)).conjugate();
    points.push_back(mirror(rule.points(k), b, c, is_real<S>));
    points.back().weight = weighed.row(k).norm();
  }
  return points;
}

/// What rounding can do at the heaviest of these points, as a share of their weights.
template <class S> double rounding_share(StandIn<S>& stand_in, const Rule& rule, Points points) {
  points = heaviest(std::move(points), floor_points);
  const std::vector<double> noise = stand_in.rounding(points);
  double rounding = 0, weight = tiny;
  for (Index k = 0; k < length(points); ++k) {
    const auto node = std::find(rule.points.begin(), rule.points.end(), points[k].shift);
    rounding = std::hypot(rounding, rule.roots(node - rule.points.begin()) * noise[k]);
    weight = std::hypot(weight, points[k].weight);
  }
  return rounding / weight;
}

}  // namespace

template <class S> Engine<S>::Engine(Run<S>& run, const Scope& scope) : run_(run), scope_(scope) {
  unless_modeless([&] { return !!(stand_in_ = make_structure(run, scope)); });
  if (!stand_in_) start_first_order();
  update_response();
}

template <class S> void Engine<S>::update_response() {
  const PhaseTimer timer = run_.problem.time(Phase::dense);
  if (scope_->band) response_ = stand_in_->model().response();
}

template <class S> void Engine<S>::start_first_order() {
  if (scope_->band ? run_.problem.size() <= dense_size : run_.fits_dense()) {
    take_whole_model();
  } else {
    stand_in_ = make_first_order(run_, *scope_);
  }
}

template <class S>
template <class Step>
auto Engine<S>::unless_modeless(const Step& step) -> std::optional<decltype(step())> {
  try {
    return step();
  } catch (const NoModes&) {
    if (!scope_) throw;
    start_first_order();
    return std::nullopt;
  }
}

template <class S> bool Engine<S>::can_take_whole_model() const {
  return stand_in_->spent_seconds() && whole_model_seconds(run_.problem) < infinity;
}

template <class S> bool Engine<S>::outgrown() const {
  const double head_start = lost_ ? cheap_whole_seconds : 0;
  return can_take_whole_model() &&
         *stand_in_->spent_seconds() + head_start >= whole_model_seconds(run_.problem);
}

template <class S> void Engine<S>::take_whole_model() {
  stand_in_ = make_whole_model(run_, *scope_);
  lost_ = false;
  if (!scope_->band && !(stand_in_->target().norm > 0)) throw ZeroResponse();
}

template <class S> bool Engine<S>::reconsider(const StepReport& step) {
  if (!scope_) return false;
  lost_ = step.lost;
  const bool stuck = step.exhausted && (left_behind_ || (lost_ && scope_->band));
  if (outgrown() || (stuck && can_take_whole_model())) {
    take_whole_model();
    update_response();
  } else if (stuck && left_behind_) {
    stand_in_ = std::move(left_behind_);
    lost_ = true;
  } else {
    return lost_ && !scope_->band && !std::exchange(tried_adi_, true) && try_adi(step.exhausted);
  }
  return true;
}

template <class S> bool Engine<S>::try_adi(bool last_resort) {
  const Index most =
      std::min(last_resort ? partial_adi_states : most_adi_states, run_.problem.size());
  StandInPtr<S> terms = make_adi_model(run_, most, last_resort);
  if (!terms || !(terms->target().norm > 0)) return false;
  std::swap(stand_in_, terms);
  if (!last_resort) left_behind_ = std::move(terms);
  lost_ = false;
  return true;
}

// The change of the last step shows where the error is. The first goes by the response itself.
template <class S> StepReport Engine<S>::step_in_band(const StepRequest& request, bool first) {
  const Index inputs = run_.problem.ports.right.cols();
  const Rule& rule = request.rule;
  ComplexMatrix change = response_.weighed(rule);
  const double size = change.norm();
  if (errors_.empty()) errors_ = points_of<S>(rule, change, inputs, random_);
  // A factor that rested for an earlier request may have work to do for this one.
  const bool room = stand_in_->grow_at(errors_, first ? 0 : request.negligible);
  update_response();
  const PhaseTimer timer = run_.problem.time(Phase::dense);
  change -= response_.weighed(rule);
  const double before = total_weight(errors_), moved = change.norm();
  errors_ = points_of<S>(rule, change, inputs, random_);
  const bool stalled =
      moved > std::max(before / 2, request.negligible) && moved < highest_floor * size;
  const bool at_floor = stalled && rounding_share(*stand_in_, rule, errors_) > 1;
  return {moved, false, at_floor || !room, false, !at_floor && !room && moved > request.negligible};
}

template <class S> double Engine<S>::floor_in(const Rule& rule) {
  const Points points =
      points_of<S>(rule, response_.weighed(rule), run_.problem.ports.right.cols(), random_);
  return rounding_share(*stand_in_, rule, points) * epsilon /
         run_.problem.description->precision.share;
}

template <class S>
Settling Engine<S>::grow(const std::function<StepRequest()>& request,
                         const std::function<bool(StepReport&)>& go_on) {
  const bool in_band = scope_ && scope_->band;
  Settling settling;
  for (bool first = true; !stand_in_->complete(); first = false) {
    const StepRequest next = request();
    std::optional<StepReport> step = unless_modeless([&] {
      return in_band ? step_in_band(next, first) : stand_in_->explore(next.order, next.negligible);
    });
    if (!step) {
      update_response();
      settling = {};
      continue;
    }
    const bool wanted = go_on(*step);
    settling.note(*step, next.negligible);
    if (!wanted) break;
    if (settling.slow()) stand_in_->factorize_more();
    if (reconsider(*step)) settling = {};
    if (settling.over(next.brief)) break;
  }
  if (stand_in_->complete()) settling.note({}, 0);
  return settling;
}

template <class S> double Engine<S>::refine(const Points& points, Index order) {
  left_behind_.reset();
  return unless_modeless([&] { return stand_in_->refine(points, order); }).value_or(1);
}

template <class S> Sides<Matrix<S>> Engine<S>::bases(const DenseModel<S>& rom, const Rule& nodes) {
  Random random(0);
  const auto direction = [&](Side side) {
    return random.matrix<Complex>(run_.problem.ports[side].cols(), 1);
  };
  Points points;
  std::vector<double> roots;
  for (Index k = 0; k < basis_directions * nodes.points.size(); ++k) {
    const Index node = k / basis_directions;
    points.push_back(
        mirror(nodes.points(node), direction(Side::right), direction(Side::left), is_real<S>));
    roots.insert(roots.end(), points.back().width(), nodes.roots(node));
  }
  const auto weights = RealVector::Map(roots.data(), length(roots)).asDiagonal();
  const SmallModel<S> small(rom, response_.centre);
  Sides<Matrix<S>> found;
  for (const Side side : {Side::right, Side::left}) {
    const Matrix<S> states = small.states(points, side).adjoint();
    const Matrix<S> range = weights * pivoted_qr(unit_columns<S>(weights * states), rom.order()).Q;
    found[side] = stand_in_->lifted(points, product(range, inverse(inner(states, range))), side);
  }
  return made_dual(run_.problem, std::move(found));
}

template class Engine<double>;
template class Engine<Complex>;

}  // namespace rirka
