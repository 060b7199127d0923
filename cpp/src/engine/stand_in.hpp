// A small model that stands in for the full one, and that can learn more about it.
#pragma once

#include "project/run.hpp"
#include "small/balancing.hpp"
#include "solve/description.hpp"

namespace rirka {

/// What a stand-in is made for.
struct Scope {
  Index order = 1;  ///< of the reduced model that is expected, which sizes the start
  Index room = 1;   ///< the highest order that it has to serve
  /// Where it has to be right, if not on the whole axis. It then need not even be stable.
  std::optional<Band> band = {};
  bool measuring = false;  ///< it judges a given model, for which any of its poles may matter
};

/// What one step of growing found.
struct StepReport {
  double moved = 0;        ///< how far it changed the stand-in, in the norm that was asked for
  bool jumpy = false;      ///< changes come in jumps, so one quiet step proves little
  bool exhausted = false;  ///< another step would find no room, or only rounding error
  bool undecided = false;  ///< it has shown a sign that further steps must confirm or dismiss
  bool lost = false;       ///< among resonances, of which its steps cannot rule out more
};

/// What is known to be amiss with a stand-in, as H2 norms.
struct ErrorBounds {
  double uncertainty = 0;  ///< by how much rounding may have falsified it
  double unfitted = 0;     ///< the poles that it has to leave out, and so adds to every error
};

template <class S> class StandIn {
 public:
  explicit StandIn(Run<S>& run) : run_(run) {}
  virtual ~StandIn() = default;
  StandIn(const StandIn&) = delete;
  StandIn& operator=(const StandIn&) = delete;

  [[nodiscard]] const SmallModel<S>& model() const { return *model_; }
  /// Its stable and its unstable part, as the H2 norm needs them.
  const Target& target() {
    if (!target_) {
      const PhaseTimer timer = run_.problem.time(Phase::dense);
      auto [stable, unstable] = model_->stable_and_unstable();
      aim_at(std::move(stable), std::move(unstable));
    }
    return *target_;
  }
  const Balancing& balancing(Index order) {
    const Target& aim = target();
    const PhaseTimer timer = run_.problem.time(Phase::dense);
    if (!balancing_ || balancing_->most() < std::min(order, aim.stable.order())) {
      balancing_.emplace(aim, order);
    }
    return *balancing_;
  }
  [[nodiscard]] const ErrorBounds& bounds() const { return bounds_; }

  /// The vectors of its basis.
  [[nodiscard]] virtual Index size() const = 0;
  /// Whether it is the full model in other coordinates.
  [[nodiscard]] virtual bool complete() const = 0;
  /// How often it has shrunk, and so forgotten part of the model.
  [[nodiscard]] virtual Index restarts() const { return 0; }
  /// Predicted nominal seconds of a reduction to this order, without its search.
  [[nodiscard]] virtual double job_seconds(Index order) const = 0;
  /// Nominal seconds so far, where the whole model could take over.
  [[nodiscard]] virtual std::optional<double> spent_seconds() const { return std::nullopt; }

  /// One step towards all that matters at this order. An H2 norm below `negligible` does not.
  virtual StepReport explore(Index /*order*/, double /*negligible*/) { return {}; }
  /// One step towards points on the axis, whose weights are its errors there. Returns whether there
  /// is room for another.
  virtual bool grow_at(const Points& /*points*/, double /*negligible*/) { return false; }
  /// One step towards solving exactly at the points. Returns the largest relative error that H
  /// had there before.
  virtual double refine(const Points& /*points*/, Index /*order*/) { return 0; }
  /// For when progress stalls.
  virtual void factorize_more() {}
  /// In the memory budget, for factors that others make at these points.
  virtual void make_room(const Points& /*points*/) {}

  [[nodiscard]] virtual std::vector<Sample> sample(const Points& points) const {
    return model_->sample(points);
  }
  /// The floor: what the last digits of the entries can do to c^H H(s) b at each point.
  virtual std::vector<double> rounding(const Points& points) {
    return run_.interpolate(points).rounding;
  }
  /// Whether only a fresh factorization can confirm the optimality conditions at this point.
  [[nodiscard]] virtual bool needs_verifying(const Point& /*point*/) const { return false; }

  /// Its solves at the points times the mixture, as states of the problem.
  virtual Matrix<S> lifted(const Points& points, const Matrix<S>& mixture, Side side) {
    return product(model_->states(points, side), mixture);
  }
  /// Its solves at the mirror images of its heaviest poles, as states of the problem.
  Sides<Matrix<S>> span() {
    constexpr std::size_t most_points = 100;
    if (!model_) return {Matrix<S>(run_.problem.size(), 0), Matrix<S>(run_.problem.size(), 0)};
    Points points = heaviest(model_->points(), most_points);
    for (Point& point : points) point.shift.real(std::abs(point.shift.real()));
    const Matrix<S> each = Matrix<S>::Identity(width(points), width(points));
    return {lifted(points, each, Side::right), lifted(points, each, Side::left)};
  }
  /// V and W for an H2-optimal model, in the problem's coordinates.
  virtual Sides<Matrix<S>> bases(const DenseModel<S>& rom) = 0;
  virtual Matrix<S> right_basis(const DenseModel<S>& rom) { return bases(rom).right; }

 protected:
  void adopt(SmallModel<S> model) {
    model_ = std::move(model);
    balancing_.reset();
    target_.reset();
  }

  void aim_at(TriangularModel stable, TriangularModel unstable) {
    balancing_.reset();
    target_ = std::make_unique<Target>(std::move(stable), std::move(unstable), is_real<S>);
  }

  /// X and Y with Y^H E X = I, that span the cross Gramians with `rom`.
  Sides<Matrix<S>> dual_coordinates(const DenseModel<S>& rom, const Matrix<S>& E) const {
    const Matrix<S> X = model_->cross_gramian(rom, Side::right);
    const Matrix<S> Y = unit_columns(model_->cross_gramian(rom, Side::left));
    const Matrix<S> dual = pivoted_qr(Y, std::min(Y.rows(), Y.cols())).Q;
    const Matrix<S> mass = product(E.topLeftCorner(X.rows(), X.rows()), X);
    return {X, outer(dual, inverse<S>(inner(dual, mass)))};
  }

  Run<S>& run_;
  ErrorBounds bounds_;

 private:
  std::optional<SmallModel<S>> model_;
  std::unique_ptr<Target> target_;
  std::optional<Balancing> balancing_;
};

template <class S> using StandInPtr = std::unique_ptr<StandIn<S>>;

/// A projection of the first-order model.
template <class S> StandInPtr<S> make_first_order(Run<S>& run, const Scope& scope);

/// A projection of a real second-order model with a symmetric M, or null for any other. It and its
/// steps throw NoModes where K or M turns out indefinite.
StandInPtr<double> make_structure(Run<double>& run, const Scope& scope);
inline StandInPtr<Complex> make_structure(Run<Complex>& /*run*/, const Scope& /*scope*/) {
  return nullptr;
}

/// The full model itself, in dense form.
template <class S> StandInPtr<S> make_whole_model(Run<S>& run, const Scope& scope);
/// Nominal seconds of that, and infinity where it is out of reach.
template <class S> double whole_model_seconds(const Problem<S>& problem);

/// The terms of an ADI iteration, up to so many states. Unless a `partial` model will do, null if
/// its first steps are too slow to finish within those.
template <class S> StandInPtr<S> make_adi_model(Run<S>& run, Index most_states, bool partial);

/// Exploring looks past the order, to see the poles that the search might prefer.
inline Index exploring_order(Index order) { return order + order / 2 + 2; }

}  // namespace rirka
