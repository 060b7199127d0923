// The projection of a large first-order model. On the whole axis it grows by one preconditioned
// residual at each of many points, because those lie decades apart.
#include "engine/expansion.hpp"
#include "engine/probes.hpp"
#include "engine/projected.hpp"

namespace rirka {
namespace {

/// An iterative solver only has to point a correction the right way; the next step repairs it.
constexpr double start_tolerance = 1e-4, correction_tolerance = 1e-2;
/// Steps after which a projection without a stable part shows that there is none.
constexpr Index most_blind_steps = 20;
/// A projection of a flow can show false resonances for a step or two. True ones last.
constexpr Index lasting_steps = 3;
/// A projection places a pole only to the rounding error of the fastest one. Up to this share of
/// its real part, that cannot matter.
constexpr double harmless_misplacement = 1e-7;
/// Up to this multiple of the response, the parts of the states hardly cancel.
constexpr double mild_cancellation = 1e3;
/// A decomposition around this multiple of the centre rounds differently, but no worse. One draw of
/// that noise can fall short of another by the second factor.
constexpr double other_centre = 1.1, noise_margin = 8;

/// One basis keeps a dissipative model stable. A band has no need of that, but its Krylov steps
/// need a basis for each operator.
template <class S> Sidedness sidedness_for(const Problem<S>& problem, const Scope& scope) {
  if (scope.band) return problem.pencil->hermitian() ? Sidedness::galerkin : Sidedness::petrov;
  const bool same_subspaces =
      problem.description->kept.poles.empty() || problem.pencil->hermitian();
  return !problem.singular_E && same_subspaces && problem.pencil->looks_dissipative()
             ? Sidedness::galerkin
             : Sidedness::petrov;
}

template <class S> class FirstOrder final : public Projected<S> {
  using StandIn<S>::run_;

 public:
  using StandIn<S>::balancing;
  using StandIn<S>::model;
  using StandIn<S>::target;

  FirstOrder(Run<S>& run, const Scope& scope)
      : Projected<S>(run, scope),
        projection_(run.problem, sidedness_for(run.problem, scope)),
        expansion_(run.problem, projection_, scope.order) {
    if (scope.band) {
      run.problem.solver->set_tolerance(krylov_tolerance);
      this->start_in_band();
      return;
    }
    run.problem.solver->set_tolerance(start_tolerance);
    expansion_.start(run.stability);
    run.problem.solver->set_tolerance(correction_tolerance);
    update(middle_frequency(projection_.model()));
    find_stable_part(scope.order);
  }

  [[nodiscard]] Index size() const override { return projection_.size(); }
  [[nodiscard]] bool complete() const override { return false; }
  [[nodiscard]] Index restarts() const override { return restarts_; }
  [[nodiscard]] std::optional<double> spent_seconds() const override { return spent_seconds_; }
  [[nodiscard]] double job_seconds(Index order) const override {
    return expansion_.job_seconds(order);
  }
  void factorize_more() override { expansion_.factors().factorize_more(); }
  void make_room(const Points& points) override {
    std::vector<Complex> shifts;
    for (const Point& point : points) shifts.push_back(point.shift);
    expansion_.factors().make_room(shifts);
  }

  StepReport explore(Index order, double negligible) override {
    const Fit rich = balancing(exploring_order(order)).truncate(exploring_order(order));
    Points points = rich.points();
    resonant_steps_ = typical_damping(points) <= light_damping ? resonant_steps_ + 1 : 0;
    const Points unstable = probes_at_unstable_poles(model().points(), negligible, top_frequency());
    points.insert(points.end(), unstable.begin(), unstable.end());
    std::vector<double> importance;
    for (const Point& point : points) {
      importance.push_back(std::clamp(std::sqrt(point.weight / target().norm), 1e-6, 1.0));
    }
    expansion_.factors().expect_points(false);
    const Index before = size(), restarts = restarts_;
    expand(points, importance, order);
    const bool only_rounding = size() == before && restarts_ == restarts;
    find_stable_part(order);
    const Fit again = project_onto(target(), rich.pair);
    const double moved = again.error == infinity
                             ? infinity
                             : std::hypot(again.error - rich.error, (again.C - rich.C).norm());
    const bool lost = resonant_steps_ >= lasting_steps;
    return {moved, !projection_.galerkin(), only_rounding, resonant_steps_ > 0 && !lost, lost};
  }

  double refine(const Points& points, Index order) override {
    expansion_.factors().expect_points(true);
    return expand(points, std::vector<double>(points.size(), 1), order);
  }

  std::vector<double> rounding(const Points& points) override {
    const Sides<Matrix<S>> states =
        projection_.lift({model().states(points, Side::right), model().states(points, Side::left)});
    const std::vector<Index> first = first_columns(points);
    std::vector<double> noise = own_rounding(points);
    run_.problem.workers.run(length(points), [&](Index k) {
      const auto state = [&](Side side) {
        return load_columns<S>(states[side].middleCols(first[k], points[k].width()));
      };
      noise[k] +=
          rounding_of(run_.problem, points[k].shift, {state(Side::right), state(Side::left)});
    });
    return noise;
  }

  [[nodiscard]] bool needs_verifying(const Point& point) const override {
    return epsilon * top_frequency() > harmless_misplacement * point.shift.real();
  }

  Matrix<S> lifted(const Points& points, const Matrix<S>& mixture, Side side) override {
    return projection_.lift(product(model().states(points, side), mixture), side);
  }

  Sides<Matrix<S>> bases(const DenseModel<S>& rom) override {
    return projection_.lift(this->dual_coordinates(rom, projection_.model().E));
  }

 private:
  [[nodiscard]] bool self_adjoint() const override { return run_.problem.pencil->hermitian(); }
  [[nodiscard]] double top_frequency() const { return run_.problem.pencil->top_frequency(); }

  [[nodiscard]] SmallModel<S> decomposed(double centre) const {
    const PhaseTimer timer = run_.problem.time(Phase::dense);
    return {projection_.model(), centre, projection_.hermitian()};
  }

  /// The projection rounds too. That is the larger part where an output hardly feels an input,
  /// because the basis mixes places that the sparse matrices keep apart. A second decomposition
  /// shows how much.
  [[nodiscard]] std::vector<double> own_rounding(const Points& points) const {
    const std::vector<Sample> first = model().sample(points);
    const std::vector<Sample> second = decomposed(other_centre * centre_).sample(points);
    std::vector<double> noise(points.size());
    for (Index k = 0; k < length(points); ++k) {
      const auto gap = [&](Side side) {
        return (first[k].value[side] - second[k].value[side]).norm();
      };
      const double of_slope = std::abs((first[k].slope - second[k].slope) * points[k].shift.real());
      noise[k] = noise_margin * std::max({gap(Side::right), gap(Side::left), of_slope});
    }
    return noise;
  }

  Index absorb(Sides<Matrix<S>> blocks, DropRule rule) override {
    const Index before = size();
    projection_.extend(std::move(blocks), rule);
    return size() - before;
  }

  Sides<Matrix<S>> inertia_of_newest(Index count) override {
    const auto inertia = [&](Side side) {
      return run_.problem.pencil->times_E(run_.problem.workers,
                                          projection_.basis(side).vectors().rightCols(count), side);
    };
    return {inertia(Side::right), projection_.galerkin() ? Matrix<S>() : inertia(Side::left)};
  }

  Matrix<S> loads(Side side) override { return this->few(run_.problem.ports[side]); }

  Matrix<S> residuals(const Points& points, const Matrix<S>& states, const Matrix<S>& mixture,
                      Side side) override {
    Problem<S>& problem = run_.problem;
    const auto mixed = [&](const Matrix<S>& small) {
      return projection_.lift(product(small, mixture), side);
    };
    Matrix<S> rest = problem.pencil->times_A(problem.workers, mixed(states), side);
    rest -=
        problem.pencil->times_E(problem.workers, mixed(times_shifts(states, points, side)), side);
    Products<S>::accumulate(rest, 1, problem.ports[side],
                            product(directions_of<S>(points, side), mixture));
    return rest;
  }

  FactorPtr factorize(Complex shift) override { return run_.problem.factorize_near(shift); }

  void decompose() override {
    decompose(this->band_centre());
    spent_seconds_ += expansion_.step_seconds(this->growth() / 2, size());
  }

  void decompose(double centre) { this->adopt(decomposed(centre_ = centre)); }

  void update(double centre) {
    decompose(centre);
    run_.stability.check_ritz_values(projection_, model());
  }

  void find_stable_part(Index order) {
    for (Index step = 0; !(target().norm > 0); ++step) {
      const Points points = probes_at_unstable_poles(model().points(), 0, top_frequency());
      if (points.empty() || step > most_blind_steps) throw ZeroResponse();
      refine(points, order);
    }
  }

  double expand(const Points& points, const std::vector<double>& importance, Index order) {
    const double centre = middle_frequency(points);
    const Index growth = (projection_.galerkin() ? 2 : 1) * width(points);
    if (size() + growth > expansion_.size_limit(order) && target().norm > 0) {
      const DenseModel<S> rich = balancing(2 * order).truncate(2 * order).template model<S>();
      Sides<Matrix<S>> keep;
      for (const Side side : {Side::right, Side::left}) {
        keep[side] = side_by_side(model().cross_gramian(rich, side), model().states(points, side));
      }
      const Workers::Uninterrupted whole_restart(run_.problem.workers);
      expansion_.restart(std::move(keep));
      ++restarts_;
      update(centre);
    }
    const bool cancelling = !(target().noise < mild_cancellation * epsilon * target().norm);
    const double state_error = expansion_.expand(model(), points, importance, cancelling);
    update(centre);
    spent_seconds_ += expansion_.step_seconds(width(points), size());
    return state_error;
  }

  Projection<S> projection_;
  Expansion<S> expansion_;
  double centre_ = 0, spent_seconds_ = 0;
  Index restarts_ = 0;
  Index resonant_steps_ = 0;  ///< in a row
};

}  // namespace

template <class S> StandInPtr<S> make_first_order(Run<S>& run, const Scope& scope) {
  return std::make_unique<FirstOrder<S>>(run, scope);
}

template StandInPtr<double> make_first_order(Run<double>&, const Scope&);
template StandInPtr<Complex> make_first_order(Run<Complex>&, const Scope&);

}  // namespace rirka
