// The engine and the fits against their defining equations, and each gradient against differences.
#include "engine/measure.hpp"
#include "goals/affine_fit.hpp"
#include "goals/band_fit.hpp"
#include "goals/passive_fit.hpp"
#include "support.hpp"

namespace rirka::tests {
namespace {

bool go_on(double /*square*/) { return true; }

/// Real, with one input and one output.
TriangularModel with_residues(const RealVector& poles, const RealVector& residues) {
  return {{widen(RealMatrix(poles.asDiagonal())), true},
          ComplexMatrix::Ones(poles.size(), 1),
          widen(RealMatrix(residues.transpose()))};
}

TriangularModel three_poles() {
  return with_residues(Eigen::Vector3d(-1, -4, -9), Eigen::Vector3d(1, -3, 4));
}

SampledError samples_of(const TriangularModel& model, Band band, bool both_signs) {
  Rule rule = rule_for(band, model.A.T.diagonal(), true, 2);
  if (both_signs) rule = rule.with_conjugates();
  return {{rule, rule.weighed(transfer(model, rule.points))}};
}

/// Stable, with two unknowns, and with no symmetry to hide a transposed gradient.
AffineModel general_model(Index degree, Index ports = 1) {
  AffineModel model{{Place::inputs, 0, 0, Freedom::any, noise<double>(2, ports, 1)},
                    {Place::feedthrough, 0, 0, Freedom::none, noise<double>(ports, ports, 2)}};
  for (Index power = 0; power <= degree; ++power) {
    const RealMatrix P = 2 * RealMatrix::Identity(2, 2) + 0.2 * noise<double>(2, 2, 3 + power);
    model.push_back({Place::states, power, 0, power < degree ? Freedom::any : Freedom::none, P});
    if (power == degree) break;
    model.push_back({Place::outputs, power, 0, Freedom::any, noise<double>(ports, 2, 7 + power)});
  }
  return model;
}

Misfit misfit_of(const AffineModel& model, double rate) {
  return {Assembled(model, RealVector::Ones(1)), rate};
}

Assembled gradient_of(const Misfit& misfit, const Target& aim) { return misfit.gradient(aim); }
Assembled gradient_of(const Misfit& misfit, const SampledError& aim) {
  return misfit.gradient(misfit.nodes(aim));
}

template <class Aim>
void matches_differences(const AffineModel& model, const Aim& aim, double rate) {
  Assembled gradient = gradient_of(misfit_of(model, rate), aim);
  for (Index k = 0; k < length(model); ++k) {
    const RealMatrix direction = noise<double>(model[k].matrix.rows(), model[k].matrix.cols(), 11);
    const auto half_square = [&](double step) {
      AffineModel moved = model;
      moved[k].matrix += step * direction;
      return std::norm(misfit_of(moved, rate).error(aim)) / 2;
    };
    const double slope = (half_square(1e-5) - half_square(-1e-5)) / 2e-5;
    const double own = gradient.at(model[k]).cwiseProduct(direction).sum();
    CHECK(std::abs(own - slope) <= 1e-6 * half_square(0));
  }
}

}  // namespace

void gradients() {
  for (const Index degree : {1, 2}) {
    for (const double rate : {0.0, 0.3}) {
      matches_differences(general_model(degree),
                          Target(behind_filter(three_poles(), rate), {}, true), rate);
    }
    SampledError mixed = samples_of(three_poles(), {0.5, 5}, false);
    matches_differences(general_model(degree), mixed, 0);
    mixed.values = mixed.values * noise<Complex>(1, 4, 5);
    mixed.filters.assign(mixed.points.size(), {noise<Complex>(2, 3, 6), noise<Complex>(1, 2, 7)});
    for (const double power : {2, 6}) {
      mixed.power = power;
      matches_differences(general_model(degree, 2), mixed, 0);
    }
  }
}

// A target that has the form is found again. For one that has not, the error is stationary.
void affine_fits() {
  Workers workers(2);
  const TriangularModel two = with_residues(Eigen::Vector2d(-1, -5), Eigen::Vector2d(1, 2));
  for (const Index degree : {1, 2}) {
    const Target target(degree == 1 ? three_poles() : two, {}, true);
    const FitTask task{{{RealVector::Ones(1), target, 1, 0}}, {}, {}, {}};
    const AffineFit fit = fit_affine(task, general_model(degree), {60, 0}, workers, go_on);
    if (degree == 2) {
      CHECK(fit.squared_error < 1e-12);
      continue;
    }
    const Assembled gradient = gradient_of(misfit_of(fit.model, 0), target);
    CHECK(fit.settled && fit.squared_error > 1e-8);
    CHECK(gradient.P[0].norm() * fit.model[2].matrix.norm() < 0.05 * fit.squared_error);
  }
}

void band_fits() {
  const SampledError samples = samples_of(three_poles(), {0.5, 20}, true);
  const BandModes start{Eigen::Vector3cd(-0.7, -3, -12), ComplexMatrix::Ones(3, 1), {}, 0};
  const BandModes found = fit_in_band(samples, start, 100);
  CHECK((found.poles - three_poles().A.T.diagonal()).norm() < 1e-6);
}

// With one real pole, a model is passive if its residue is positive, so the best one is known.
void passive_fits() {
  const TriangularModel full = with_residues(Eigen::Vector2d(-1, -6), Eigen::Vector2d(1, 2));
  const Target target(full, {}, true);
  const SampledError samples = samples_of(full, {2, 10}, false);
  const RealMatrix one = RealMatrix::Ones(1, 1);
  for (const SampledError* own : {static_cast<const SampledError*>(nullptr), &samples}) {
    const PassiveFit fit =
        nearest_passive(target, {-one / 2, one, one, one}, 0 * one, own, 150, go_on);
    const auto error = [&](double rate, double gain) {
      const TriangularModel rom = with_residues(rate * fit.A, gain * fit.C * fit.B);
      if (!own) return error_of(target, rom) / target.norm;
      return (own->values - own->weighed(transfer(rom, own->points))).norm();
    };
    CHECK(fit.settled && std::abs(error(1, 1) - fit.error) < 1e-6);
    for (const double change : {0.99, 1.01}) {
      CHECK(error(change, 1) > fit.error && error(1, change) > fit.error);
    }
  }
}

// For A = -diag(a), the squared H2 norm is the sum of 1 / (a_i + a_j), and that in a band follows
// from the integral of 1 / (a + i omega).
void engine() {
  constexpr int n = 420;  // too many to be taken whole
  const RealVector rates = RealVector::LinSpaced(n, 1, 50);
  Model<double> model{Sparse<double>(n, n),
                      Sparse<double>(n, n),
                      RealMatrix::Ones(n, 1),
                      RealMatrix::Ones(1, n),
                      {}};
  model.E.setIdentity();
  model.A = -(model.E * rates.asDiagonal());
  const Band band{2, 30};
  double whole = 0, in_band = 0;
  for (const double a : rates) {
    const double sum = (rates.array() + a).inverse().sum();
    whole += sum;
    in_band += sum * (std::atan(band.high / a) - std::atan(band.low / a)) / std::acos(0.0);
  }
  Problem<double> problem(model, {});
  const Rule rule = rule_for(band, widen(RealMatrix(-rates)), true, 2);
  Follower<double> follower(problem, band);
  CHECK(follower.grow([&] { return Rule{rule.points, 1e6 / std::sqrt(in_band) * rule.roots}; }) <=
        1);
  CHECK(std::abs(rule.weighed(follower.response().at(rule.points)).squaredNorm() / in_band - 1) <
        1e-5);

  Run<double> run(problem, {});
  Engine<double> grown(run, Scope{2, 2});
  const Settling growth = grown.grow([&] { return StepRequest{1e-4 * std::sqrt(whole), 2}; },
                                     [](StepReport& /*step*/) { return true; });
  CHECK(growth.settled() && grown->size() < n / 4);
  CHECK(std::abs(std::norm(grown->target().norm) / whole - 1) < 1e-4);
}

}  // namespace rirka::tests
