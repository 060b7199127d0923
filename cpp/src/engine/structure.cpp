// The stand-in for a vibrating structure: M, damping and K on one real basis of displacements.
// The basis grows by preconditioned residuals and Krylov steps from them. The factor of K finds
// the modes from the lowest up; factors at real shifts join only for weight far above those.
#include <utility>

#include "engine/projected.hpp"
#include "linalg/entries.hpp"
#include "project/quadratic_projection.hpp"

namespace rirka {
namespace {

/// The decompositions of a larger projection take more than seconds.
constexpr Index usual_size_limit = 500;
/// The modes that are searched for instability where no definiteness rules it out.
constexpr Index thorough_size = 240;
/// A factor serves the poles within this ratio of its frequency.
constexpr double factor_range = 10;
constexpr Index most_real_factors = 6;
/// Without Rayleigh damping, residuals have more directions than ports: this many for each vector.
constexpr double further_mixtures = 1.0 / 6;
/// With it, a few mixtures of them stand for all: two for each port, and at least so many.
constexpr Index least_mixtures = 4;
/// The residuals at so many poles, heavy and light, stand for all that a factor serves.
constexpr std::size_t residual_poles = 64;
/// With these weights, exploring ends when a step moves the error by less than 4%, and the leading
/// modes by less than a tenth of it.
constexpr double rest_weight = 0.7, leading_weight = 2;
/// A basis of at least this share of all unknowns is completed.
constexpr double nearly_complete = 0.5;
/// Rough vectors only add what is clearly new.
constexpr DropRule impulse_directions{1e-3, 0}, unit_directions{1e-6, 0};
/// Corrections below these shares of a solve and of the largest are rounding error, or can wait.
constexpr DropRule correction_directions{1e-13, 1e-4};
/// Residuals are taken at least this far from a pole, as a share of its size.
constexpr double off_pole = 1e-6;
/// Below this damping ratio a pole's last bits move it within its own resonance: it cannot be
/// fitted.
constexpr double least_damping = 1e-12;
/// Below this one, the damping itself is rounding error.
constexpr double no_damping = 1e-19;
/// Where a symmetry parts the ports, rounding leaves a share of the expected norm about as large as
/// its share in the lowest strain energy, and at times far larger. Up to this multiple, within
/// these bounds, a response is taken for that.
constexpr double silent_sensitivities = 125, least_silence = 1e-8, most_silence = 1e-5;
/// A Ritz pair with a larger relative residual is taken for an artefact.
constexpr double mode_residual = 1e-2;
/// Among modes that the basis holds, no missing one amplifies a residual by more than this.
constexpr double off_resonance = 10;

class Structure final : public Projected<double> {
 public:
  Structure(Run<double>& run, const Scope& scope)
      : Projected(run, scope),
        problem_(run.problem),
        description_(*run.problem.description),
        projection_(run.problem, std::max(rigid_limit(), scope.band ? band_centre() : 0)),
        size_limit_(std::max(usual_size_limit, 6 * scope.room)) {
    problem_.solver->set_tolerance(krylov_tolerance);
    if (scope.band) {
      absorb({unit_columns(projection_.offset()), {}}, drop_rounding);
      fill_if_nearly_complete(dense_size / 4);
      start_in_band();
      return;
    }
    factorize_origin();
    start(scope.order);
    update();
    if (description_.kept.origin == 0) {
      RealMatrix deflections = projection_.static_loads(Side::right);
      solve_block(problem_, *factors_[0], Span<double>(deflections), Side::right);
      run_.findings.static_gain = widen(projection_.static_outputs(deflections));
    }
    if (!(target().norm > 0) && complete()) throw ZeroResponse();
  }

  [[nodiscard]] Index size() const override { return projection_.size(); }
  [[nodiscard]] bool complete() const override { return size() == projection_.unknowns(); }

  [[nodiscard]] double job_seconds(Index /*order*/) const override {
    const SolverCost cost = problem_.solver->cost();
    return cost.factorization + 2 * static_cast<double>(size()) * cost.solve;
  }

  StepReport explore(Index order, double negligible) override {
    const std::function<double()> change = watch(order);
    if (!fill_if_nearly_complete(size() + growth())) {
      const Points poles = model().points();
      factorize_for(poles, negligible);
      grow_by_share(by_factor(poles, negligible),
                    projection_.proportional() ? 0 : further_mixtures);
    }
    update();
    const double norm = target().norm;
    const PhaseTimer timer = problem_.time(Phase::dense);
    const double moved = complete() ? 0 : std::hypot(change(), bounds_.unfitted);
    // Without Rayleigh damping, each step decomposes a general matrix of twice the size.
    const Index limit =
        projection_.proportional() ? size_limit_ : std::max(usual_size_limit, 6 * order);
    const bool exhausted = size() >= std::min(limit, size_limit_) && !affordable_whole();
    const bool lost = exhausted && !projection_.proportional() && moved > norm / 2;
    return {moved, false, exhausted, false, lost};
  }

  double refine(const Points& points, Index /*order*/) override {
    if (complete()) return 0;
    std::vector<Points> groups(factors_.size());
    const std::vector<Sample> samples = model().sample(points);
    for (Index k = 0; k < length(points); ++k) {
      const Index nearest = nearest_factor(points[k]);
      Point& point = groups[nearest].emplace_back(points[k]);
      const double size =
          std::max(samples[k].value.right.norm(), least_resolvable(point, target().norm));
      point.weight = amplification(point, *factors_[nearest]) / size;
    }
    std::vector<double> errors(groups.size());
    std::vector<Sides<RealMatrix>> corrections(groups.size());
    for (Index f = 0; f < length(groups); ++f) {
      if (!groups[f].empty()) errors[f] = correct(groups[f], *factors_[f], corrections[f]);
    }
    // Those with the largest error come last, because the Krylov steps go on from them.
    const Index before = size();
    const Index last = std::max_element(errors.begin(), errors.end()) - errors.begin();
    const double worst = errors[last];
    const auto add = [&](Index f) {
      return groups[f].empty() ? 0 : absorb(std::move(corrections[f]), correction_directions);
    };
    for (Index f = 0; f < length(groups); ++f) {
      if (f != last) add(f);
    }
    const Index added = add(last);
    if (worst > run_.options.tolerance)
      continue_krylov(*factors_[last], added, before + least_growth);
    if (size() > before) update();
    return worst;
  }

  std::vector<double> rounding(const Points& points) override {
    const auto& [M, damping, K] = projection_.matrices();
    const Sides<RealMatrix> states{projection_.lift(model().states(points, Side::right)),
                                   projection_.lift(model().states(points, Side::left))};
    std::vector<double> noise;
    Index at = 0;
    for (const Point& point : points) {
      const RealVector x = states.right.middleCols(at, point.width()).rowwise().norm();
      const RealVector y = states.left.middleCols(at, point.width()).rowwise().norm();
      const double s = std::abs(point.shift);
      noise.push_back(description_.precision.share *
                      (absolute_form(K, y, x) + s * absolute_form(damping, y, x) +
                       s * s * absolute_form(M, y, x)));
      at += point.width();
    }
    return noise;
  }

  RealMatrix lifted(const Points& points, const RealMatrix& mixture, Side side) override {
    const RealMatrix states = model().states(points, side);
    return projection_.first_order_states(
        product(states, mixture), product(times_shifts(states, points, side), mixture),
        product(directions_of<double>(points, side), mixture), side);
  }

  // In the Sylvester equations, -A of the reduced model takes the place of the shifts.
  RealMatrix right_basis(const DenseModel<double>& rom) override {
    const RealMatrix X = model().cross_gramian(rom, Side::right);
    return projection_.first_order_states(X, -outer(X, rom.A), rom.B.transpose(), Side::right);
  }

  Sides<RealMatrix> bases(const DenseModel<double>& rom) override {
    const RealMatrix Y = model().cross_gramian(rom, Side::left);
    return made_dual<double>(
        problem_, {right_basis(rom),
                   projection_.first_order_states(Y, -product(Y, rom.A), rom.C, Side::left)});
  }

 private:
  /// Returns what later tells how far the stand-in has moved from here. The unresolved modes change
  /// places in every step, but a fit feels only their joint norm.
  std::function<double()> watch(Index order) {
    if (scope_.measuring || !(target().norm > 0)) {
      return [this, before = target().stable] { return distance(before, target().stable); };
    }
    const Index leading = exploring_order(order);
    return [this, rich = balancing(leading).truncate(leading)] {
      const Fit again = target().norm > 0 ? project_onto(target(), rich.pair) : Fit{};
      if (again.error == infinity) return infinity;
      const double rest =
          std::sqrt(std::abs(again.error - rich.error) * (again.error + rich.error));
      return std::hypot(rest_weight * rest, leading_weight * (again.C - rich.C).norm());
    };
  }

  /// Makes the solves of mixtures of the residuals, as shares of the states. Returns the weighted
  /// sum of the errors of H, each of which is at most the product of the two sides' energies.
  double correct(Points points, const ShiftedFactor& factor, Sides<RealMatrix>& corrections) {
    const Sides<RealMatrix> states{model().states(points, Side::right),
                                   model().states(points, Side::left)};
    double most = tiny;
    for (Index k = 0, at = 0; k < length(points); at += points[k++].width()) {
      for (const Side side : {Side::right, Side::left})
        points[k].weight *= states[side].middleCols(at, points[k].width()).norm();
      most = std::max(most, points[k].weight);
    }
    for (Point& point : points) point.weight /= most;
    Sides<RealMatrix> mixed;
    for (const Side side : {Side::right, Side::left}) {
      const Index few = std::max(least_mixtures, 2 * problem_.ports[side].cols());
      const Index count = projection_.proportional() ? std::min(width(points), few) : width(points);
      mixed[side] = mixed_residuals(points, states[side], count, side);
    }
    corrections = solves(factor, mixed);
    const auto energy = [&](Side side) {
      const double sum = std::abs(corrections[side].cwiseProduct(mixed[side]).sum());
      return sum / (Random::mean_square * static_cast<double>(mixed[side].cols()));
    };
    return most * std::sqrt(energy(Side::right) * energy(Side::left));
  }

  [[nodiscard]] bool self_adjoint() const override {
    const auto [M, damping, K] = description_.quadratic->hermitian;
    return M && damping && K;
  }
  [[nodiscard]] bool dissipative() const {
    return description_.dissipation != Dissipation::unknown && projection_.symmetric_K();
  }
  /// Slower poles are kept ones, whose shapes the basis holds exactly.
  [[nodiscard]] double rigid_limit() const { return description_.kept.origin; }
  [[nodiscard]] bool affordable_whole() const {
    return 2 * projection_.unknowns() <= 3 * size_limit_;
  }

  Index absorb(Sides<RealMatrix> blocks, DropRule rule) override {
    if (blocks.left.cols() > 0) blocks.right = side_by_side(blocks.right, blocks.left);
    return projection_.absorb(blocks.right, rule);
  }

  Sides<RealMatrix> inertia_of_newest(Index count) override {
    return {projection_.inertia_of_newest(count), {}};
  }

  RealMatrix loads(Side side) override {
    RealMatrix both =
        side_by_side(few(projection_.static_loads(side)), few(projection_.rate_loads(side)));
    if (both.cols() == 0) throw ZeroResponse();
    return both;
  }

  RealMatrix residuals(const Points& points, const RealMatrix& states, const RealMatrix& mixture,
                       Side side) override {
    return projection_.residuals(
        product(projection_.short_residuals(states, points, side), mixture), side);
  }

  // K is too ill-conditioned for a rough factor: the errors of its Krylov steps would fill the
  // basis.
  FactorPtr factorize(Complex shift) override {
    const bool beside_origin = !scope_.band && !factors_.empty();
    return std::make_shared<const ShiftedFactor>(*description_.quadratic->solver, shift, true,
                                                 problem_.counters, beside_origin);
  }

  void factorize_origin() {
    try {
      factors_.push_back(factorize_alone(description_.kept.origin));
    } catch (const SingularShift&) {
      throw UnstableModel(description_.kept.origin);
    }
    problem_.quadratic_origin_factor = factors_[0];
    run_.findings.origin_definite =
        factors_[0]->positive_definite() && description_.kept.poles.empty();
  }

  void start(Index order) {
    Sides<RealMatrix> first{loads(Side::right), loads(Side::left)};
    RealMatrix impulses = side_by_side(first.right, first.left);
    // A mode that the ports do not see can still be unstable.
    if (!(dissipative() && run_.findings.origin_definite)) {
      first.right = side_by_side(first.right, random_.matrix<double>(impulses.rows(), 1));
    }
    const Index chains = first.right.cols() + first.left.cols();
    const Index least = size() + std::max(order + 2 * chains, 2 * least_growth);
    extend(*factors_[0], std::move(first), dissipative() ? least : std::max(least, thorough_size));

    // Rough vectors come after the smooth ones, which then keep the digits of the lowest modes.
    absorb({unit_columns(projection_.offset()), {}}, drop_rounding);
    // The first response to an impulse shows what weighs at the top of the spectrum.
    const RealVector mass = projection_.matrices().M.diagonal();
    for (Index i = 0; i < mass.size(); ++i) impulses.row(i) *= mass(i) > 0 ? 1 / mass(i) : 0;
    absorb({unit_columns(std::move(impulses)), {}}, impulse_directions);
    // A mode that the dampers hardly reach can weigh much, and no projection shows it.
    const bool evenly_damped = dissipative() && description_.dissipation == Dissipation::definite;
    fill_if_nearly_complete(!evenly_damped && affordable_whole() ? projection_.unknowns() : size());
  }

  bool fill_if_nearly_complete(Index planned_size) {
    const Index n = projection_.unknowns();
    const bool near = static_cast<double>(planned_size) >= nearly_complete * static_cast<double>(n);
    if (near && affordable_whole()) absorb({RealMatrix::Identity(n, n), {}}, unit_directions);
    return complete();
  }

  /// The origin serves all up to the modes that are being resolved.
  [[nodiscard]] double remoteness(const Point& point, Index factor) const {
    const double frequency = std::max(std::abs(point.shift), frontier_);
    const double served = factor == 0 ? frontier_ : std::abs(factors_[factor]->shift());
    return std::max(frequency / served, served / frequency);
  }

  [[nodiscard]] Index nearest_factor(const Point& point) const {
    Index nearest = 0;
    for (Index k = 1; k < length(factors_); ++k) {
      if (remoteness(point, k) < remoteness(point, nearest)) nearest = k;
    }
    return nearest;
  }

  void factorize_for(const Points& poles, double negligible) {
    const double affordable = problem_.factor_budget / problem_.solver->cost().bytes;
    for (const Point& point : heaviest(poles, poles.size())) {
      const auto held = static_cast<double>(factors_.size());
      if (point.weight <= negligible || held >= most_real_factors || held + 1 > affordable) return;
      if (remoteness(point, nearest_factor(point)) > factor_range) {
        factors_.push_back(factorize_alone(1.1 * std::abs(point.shift)));
      }
    }
  }

  /// The poles nearest to each factor, or none where together they are negligible.
  [[nodiscard]] std::vector<Points> by_factor(const Points& poles, double negligible) const {
    std::vector<Points> groups(factors_.size());
    for (Point point : poles) {
      const double size = std::abs(point.shift);
      point.shift.real(std::max(std::abs(point.shift.real()), off_pole * size));
      if (size >= rigid_limit()) groups[nearest_factor(point)].push_back(std::move(point));
    }
    for (Index k = 1; k < length(groups); ++k) {
      if (total_weight(groups[k]) < negligible / 10) groups[k].clear();
    }
    for (Points& group : groups) {
      const Points all = heaviest(group, group.size());
      const std::size_t stride = 1 + all.size() / residual_poles;
      group.clear();
      for (std::size_t k = 0; k < all.size(); k += stride) group.push_back(all[k]);
    }
    return groups;
  }

  /// How much larger the inverse at the point can be than that of the factor.
  [[nodiscard]] double amplification(const Point& point, const ShiftedFactor& factor) const {
    const double frequency = std::max(std::abs(point.shift), rigid_limit());
    const double resonance = 1 / damping_ratio(point);
    return (2 * frequency < frontier_ ? std::min(resonance, off_resonance) : resonance) *
           std::max(1.0, std::norm(factor.shift() / frequency));
  }

  Vibration vibration() {
    const SmallStructure& small = projection_.project();
    const PhaseTimer timer = problem_.time(Phase::dense);
    return vibration_of(small);
  }

  void decompose() override { adopt(vibration().model); }

  /// Decomposes, and judges what only the whole axis needs: stability and rounding.
  void update() {
    Vibration vibration = this->vibration();
    const RealVector lowest = projection_.lift(vibration.lowest_mode).cwiseAbs();
    const double sensitivity =
        description_.precision.share * absolute_form(projection_.matrices().K, lowest, lowest);
    run_.stability.check_sensitivity(sensitivity);
    judge_poles(vibration.model);
    adopt(std::move(vibration.model));
    const double silence =
        std::clamp(silent_sensitivities * sensitivity, least_silence, most_silence) *
        vibration.expected_norm;
    if (target().norm < silence) bounds_.uncertainty = std::max(bounds_.uncertainty, silence);
  }

  /// Refuses true modes that grow, or that are undamped and dominate. Takes the others that cannot
  /// be fitted out of the stable part, and counts their weight as uncertainty.
  void judge_poles(SmallModel<double>& model) {
    std::vector<double> sizes;
    std::vector<Index> undamped;
    const auto is_mode = [&](Index k) {
      return complete() ||
             projection_.eigen_residual(model.pole(k), model.eigenvector(k)) < mode_residual;
    };
    for (Index k = 0; k < model.order(); ++k) {
      const Complex pole = model.pole(k);
      if (!model.finite(k)) continue;
      sizes.push_back(std::abs(pole));
      if (pole.real() < -least_damping * std::abs(pole)) continue;
      undamped.push_back(k);
      if ((dissipative() && pole.imag() != 0) || pole.real() < least_damping * std::abs(pole)) {
        model.set_pole(k,
                       {std::max(std::abs(pole.real()), no_damping * std::abs(pole)), pole.imag()});
      } else if (pole.imag() >= 0 && is_mode(k)) {
        run_.stability.confirm(pole);
      }
    }
    std::sort(sizes.begin(), sizes.end());
    frontier_ = sizes.empty() ? 1 : sizes[sizes.size() / 2];

    const std::vector<double> weights = model.weights();
    double damped = 0;
    auto& [uncertainty, unfitted] = bounds_ = {};
    for (Index k = 0; k < model.order(); ++k) {
      const Complex pole = model.pole(k);
      if (pole.real() >= 0) continue;
      damped = std::hypot(damped, weights[k]);
      uncertainty = std::hypot(
          uncertainty, weights[k] * std::min(1.0, 4 * epsilon * std::abs(pole / pole.real())));
    }
    std::sort(undamped.begin(), undamped.end(),
              [&](Index a, Index b) { return weights[a] > weights[b]; });
    for (const Index k : undamped) {
      if (weights[k] > damped && is_mode(k))
        throw UnstableModel({0, std::abs(model.pole(k).imag())});
      unfitted = std::hypot(unfitted, weights[k]);
    }
    uncertainty = std::hypot(uncertainty, unfitted / 2);
    run_.findings.all_poles_checked = complete() && undamped.empty();
  }

  Problem<double>& problem_;
  const Description<double>& description_;
  QuadraticProjection projection_;
  Index size_limit_;
  double frontier_ = 1;  ///< about where the resolved modes end
};

}  // namespace

StandInPtr<double> make_structure(Run<double>& run, const Scope& scope) {
  const auto& quadratic = run.problem.description->quadratic;
  if (!quadratic || !quadratic->hermitian.M) return nullptr;
  // The Krylov steps in a band have to serve both sides.
  if (scope.band && !quadratic->hermitian.K) return nullptr;
  return std::make_unique<Structure>(run, scope);
}

}  // namespace rirka
