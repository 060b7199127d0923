// The stand-in for a model that is small enough to be treated densely.
#include "auto/stand_in.hpp"

namespace rirka {
namespace {

/// Beyond this the dense matrices take gigabytes, and their decompositions minutes.
constexpr Index largest_whole_model = 3000;
/// Of each kind: at the heaviest poles, and spread over the spectrum.
constexpr Index test_points = 3;

template <class S> class WholeModel final : public StandIn<S> {
 public:
  explicit WholeModel(Run<S>& run) : StandIn<S>(run) {
    Problem<S>& problem = run.problem;
    problem.solver->set_tolerance(1e-12);
    run.stability.factorize_origin();
    {
      const PhaseTimer timer = problem.time(Phase::dense);
      dense_ = {problem.pencil->A(), problem.pencil->E(), problem.ports.right,
                problem.ports.left.adjoint()};
      move_kept_poles(problem);
      this->adopt({dense_, middle_frequency(dense_), problem.pencil->hermitian(),
                   problem.internals->dense});
    }
    run.stability.check_poles(this->model(), true);
    if (this->target().norm > 0) test_against_fresh_solves();
  }

  [[nodiscard]] Index size() const override { return dense_.order(); }
  [[nodiscard]] bool complete() const override { return true; }
  [[nodiscard]] double job_seconds() const override {
    return whole_model_seconds(this->run_.problem);
  }
  [[nodiscard]] bool needs_verifying(const Points& /*points*/) const override { return true; }

  std::vector<double> rounding(const Points& points) override {
    return this->run_.interpolate(points).rounding;
  }

  Sides<Matrix<S>> bases(const DenseModel<S>& rom) override {
    return this->dual_coordinates(rom, dense_.E);
  }

 private:
  /// To a stable place among the others. The ports do not see them there either.
  void move_kept_poles(const Problem<S>& problem) {
    const KeptPoles<S>& kept = *problem.internals->kept;
    if (kept.poles.empty()) return;
    const double place = 0.07 * problem.pencil->top_frequency();
    const Matrix<S> image = product(dense_.A, kept.vectors.right) + place * kept.images.right;
    dense_.A -= outer(image, kept.images.left);
  }

  /// |H(s)| <= ||H|| / sqrt(2 Re s), so each gap shows a distance in the H2 norm.
  void test_against_fresh_solves() {
    Points points = this->model().points();
    points.erase(std::remove_if(points.begin(), points.end(),
                                [](const Point& point) { return point.shift.real() <= 0; }),
                 points.end());
    points = heaviest(std::move(points), test_points);
    const RealVector sizes = this->target().stable.A.T.diagonal().cwiseAbs();
    const double high = std::min(sizes.maxCoeff(), this->run_.problem.pencil->top_frequency());
    for (Index k = 0; k < test_points && !points.empty(); ++k) {
      const double share = static_cast<double>(k) / (test_points - 1);
      const double shift = std::pow(sizes.minCoeff(), 1 - share) * std::pow(high, share);
      points.push_back(
          mirror(-shift, points[0].direction.right, points[0].direction.left, is_real<S>));
    }
    const std::vector<Sample> fresh = this->run_.interpolate(points).samples;
    const std::vector<Sample> own = this->model().sample(points);
    for (Index k = 0; k < length(points); ++k) {
      const double gap = (fresh[k].value.right - own[k].value.right).norm();
      this->doubt = std::max(this->doubt, gap * std::sqrt(2 * points[k].shift.real()));
    }
  }

  DenseModel<S> dense_;
};

}  // namespace

template <class S> StandInPtr<S> make_whole_model(Run<S>& run) {
  return std::make_unique<WholeModel<S>>(run);
}

template <class S> double whole_model_seconds(const Problem<S>& problem) {
  if (problem.size() > largest_whole_model) return infinity;
  const bool blocked = is_real<S> && problem.internals->dense.real_block_schur;
  return (blocked ? 4e-9 : 30e-9) * std::pow(static_cast<double>(problem.size()), 3);
}

template StandInPtr<double> make_whole_model(Run<double>&);
template StandInPtr<Complex> make_whole_model(Run<Complex>&);
template double whole_model_seconds(const Problem<double>&);
template double whole_model_seconds(const Problem<Complex>&);

}  // namespace rirka
