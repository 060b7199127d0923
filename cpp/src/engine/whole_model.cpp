// The stand-in for a model that is small enough to be treated densely.
#include "engine/stand_in.hpp"
#include "linalg/library.hpp"

namespace rirka {
namespace {

/// Beyond this the dense matrices take gigabytes, and their decompositions minutes.
constexpr Index largest_whole_model = 3000;
/// Of each kind: at the heaviest poles, and spread over the spectrum.
constexpr Index test_points = 3;
/// A second decomposition has to mend a misplacement above the first, by the second as a factor.
constexpr double harmful_misplacement = 1e-8, worthwhile_gain = 100;
/// Poles below this damping ratio are polished, by up to this share of the way to the next one.
constexpr double sharp_damping = 1e-5, isolated_share = 1e-6;

/// The largest share of its real part by which a decomposition around this centre moves a pole.
template <class S> double misplacement(const SmallModel<S>& model, double centre) {
  double worst = 0;
  for (Index k = 0; k < model.order(); ++k) {
    const Complex pole = model.pole(k);
    if (!model.finite(k)) continue;
    worst = std::max(worst, std::norm(centre - pole) / centre / (std::abs(pole.real()) + tiny));
  }
  return epsilon * worst;
}

/// The norms that gave the guess do not show where the lightly damped poles are.
template <class S> double best_centre(const SmallModel<S>& model, double guess) {
  double best = guess;
  for (int decade = -12; decade <= 12; ++decade) {
    const double centre = guess * std::pow(10.0, decade);
    if (misplacement(model, centre) < misplacement(model, best)) best = centre;
  }
  const double bearable =
      std::max(harmful_misplacement, worthwhile_gain * misplacement(model, best));
  return misplacement(model, guess) > bearable ? best : guess;
}

/// The decomposition errs by the norms of the matrices, which can be much of a sharp resonance's
/// width. A Rayleigh quotient on the sparse pencil errs only by the entries that the mode touches.
template <class S> void polish_resonances(SmallModel<S>& model, const Pencil<S>& pencil) {
  for (Index k = 0; k < model.order(); ++k) {
    const Complex pole = model.pole(k);
    if (!model.finite(k) || std::abs(pole.real()) >= sharp_damping * std::abs(pole)) continue;
    if (is_real<S> && pole.imag() < 0) continue;
    const ComplexVector x = model.eigenvector(k);
    const ComplexVector y = model.left_eigenvector(k);
    const Complex better = y.dot(pencil.A() * x) / y.dot(pencil.E() * x);
    double gap = infinity;
    Index partner = k;
    for (Index j = 0; j < model.order(); ++j) {
      if (j != k) gap = std::min(gap, std::abs(model.pole(j) - pole));
      if (model.pole(j) == std::conj(pole)) partner = j;
    }
    // Close poles err together, in ways that cancel in the response.
    if (!(std::abs(better - pole) < isolated_share * gap)) continue;
    if (is_real<S>) model.set_pole(partner, std::conj(better));
    model.set_pole(k, better);
  }
}

template <class S> class WholeModel final : public StandIn<S> {
 public:
  WholeModel(Run<S>& run, const Scope& scope) : StandIn<S>(run) {
    Problem<S>& problem = run.problem;
    problem.solver->set_tolerance(1e-12);
    if (!scope.band) run.stability.factorize_origin();
    {
      const PhaseTimer timer = problem.time(Phase::dense);
      dense_ = {problem.pencil->A(), problem.pencil->E(), problem.ports.right,
                problem.ports.left.adjoint()};
      move_kept_poles();
      const double guess = middle_frequency(dense_);
      SmallModel<S> model = decomposed(guess);
      if (const double centre = best_centre(model, guess); centre != guess)
        model = decomposed(centre);
      polish_resonances(model, *problem.pencil);
      this->adopt(std::move(model));
    }
    if (scope.band) return;
    run.stability.check_poles(this->model(), true);
    if (this->target().norm > 0) test_against_fresh_solves();
  }

  [[nodiscard]] Index size() const override { return dense_.order(); }
  [[nodiscard]] bool complete() const override { return true; }
  [[nodiscard]] double job_seconds(Index /*order*/) const override {
    return whole_model_seconds(this->run_.problem);
  }
  [[nodiscard]] bool needs_verifying(const Point& /*point*/) const override { return true; }

  Sides<Matrix<S>> bases(const DenseModel<S>& rom) override {
    return this->dual_coordinates(rom, dense_.E);
  }

 private:
  [[nodiscard]] SmallModel<S> decomposed(double centre) const {
    const Problem<S>& problem = this->run_.problem;
    SmallModel<S> model(dense_, centre, problem.pencil->hermitian());
    model.count_as_infinite_above(problem.description->fastest_pole);
    return model;
  }

  /// To a place among the others, where no port sees them. Taking them out of the decomposition
  /// would cost digits, because a double pole at zero spoils its centre and its eigenvectors.
  void move_kept_poles() {
    const Problem<S>& problem = this->run_.problem;
    const KeptPoles<S>& kept = problem.description->kept;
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
      this->bounds_.uncertainty =
          std::max(this->bounds_.uncertainty, gap * std::sqrt(2 * points[k].shift.real()));
    }
  }

  DenseModel<S> dense_;
};

}  // namespace

template <class S> StandInPtr<S> make_whole_model(Run<S>& run, const Scope& scope) {
  return std::make_unique<WholeModel<S>>(run, scope);
}

template <class S> double whole_model_seconds(const Problem<S>& problem) {
  if (problem.size() > largest_whole_model) return infinity;
  return Library<S>::schur_seconds() * std::pow(static_cast<double>(problem.size()), 3);
}

template StandInPtr<double> make_whole_model(Run<double>&, const Scope&);
template StandInPtr<Complex> make_whole_model(Run<Complex>&, const Scope&);
template double whole_model_seconds(const Problem<double>&);
template double whole_model_seconds(const Problem<Complex>&);

}  // namespace rirka
