#include "small/descent.hpp"

namespace rirka {
namespace {

/// Gradient relative to the error at which the error is known to about five digits.
constexpr double ranking_precision = 2e-3;
/// Refining leaves this share of the gradient, less than an outer iteration leaves of the defect.
constexpr double refining_share = 3e-4;
/// The error is computed to about this share of the target's norm.
constexpr double error_noise = 1e-13;
/// What is left to gain of the squared error is seldom more than this times the squared gradient.
constexpr double most_gain = 100;
/// An unstable part above this share of the error would attract the descent to its poles.
constexpr double unstable_share = 0.3;

double real_dot(const ComplexMatrix& a, const ComplexMatrix& b) {
  const auto parts = [](const ComplexMatrix& values) {
    return RealVector::Map(reinterpret_cast<const double*>(values.data()), 2 * values.size());
  };
  return parts(a).dot(parts(b));
}

/// Half the squared error with its derivatives at one pair. A step K leads to the pair
/// (A - K B^H - K K^H / 2, B + K). Steps are scaled so that their length is the H2 norm of the
/// change that they make. Everything is held in the Schur basis of A.
class LocalModel {
 public:
  LocalModel(const Target& target, InputNormal pair, bool with_unstable)
      : target_(&target), pair_(std::move(pair)) {
    if (!pair_.A.allFinite()) return;
    form_ = pair_.schur_form();
    if (!(form_.T.diagonal().real().maxCoeff() < 0)) return;
    B_ = inner(form_.U, pair_.B);
    // B has the damping to full relative precision, which the decomposition has not.
    for (Index k = 0; k < B_.rows(); ++k)
      form_.T(k, k).real(std::min(-B_.row(k).squaredNorm() / 2, -tiny));
    A_ = {std::move(form_.T), false, B_};
    add_part(target.stable);
    C_ = product(target.stable.C, parts_[0].X);
    const double error = std::sqrt(squared_norm<ComplexMatrix>(
        B_.cols() > 2 * B_.rows()
            ? target.seen_inputs - product(inner(target.observability, parts_[0].X), B_)
            : inner(target.observability, parts_[0].R)));
    if (!std::isfinite(error)) return;
    double merit = error * error;
    if (with_unstable) {
      add_part(target.unstable);
      const ComplexMatrix extra = product(target.unstable.C, parts_[1].X);
      if (!(extra.norm() <= unstable_share * error + 1e3 * error_noise * target.norm)) return;
      merit -= 2 * real_dot(C_, extra) + extra.squaredNorm();
      C_ += extra;
    }
    error_ = error;
    merit_ = merit / 2;
  }

  [[nodiscard]] bool valid() const { return error_ < infinity; }
  [[nodiscard]] double error() const { return error_; }
  [[nodiscard]] double merit() const { return merit_; }
  [[nodiscard]] const ComplexMatrix& gradient() const { return gradient_; }

  [[nodiscard]] Fit fit() const {
    if (!valid()) return {pair_, {}, infinity, {}};
    ComplexMatrix C = outer(C_, form_.U);
    if (pair_.real) C.imag().setZero();
    return {pair_, std::move(C), error_, parts_[0].R};
  }

  void differentiate() {
    metric_.T = observability_factor(A_, C_).adjoint();
    const double floor = std::max(1e-17 * metric_.T.norm(), tiny);
    for (Complex& pivot : metric_.T.diagonal()) pivot = std::max(pivot.real(), floor);
    ComplexMatrix slope = ComplexMatrix::Zero(B_.rows(), B_.cols());
    overlap_.setZero(B_.rows(), B_.rows());
    for (Part& part : parts_) {
      part.Y = part.model->A.sylvester(A_, inner(part.model->C, C_), Side::left);
      slope -= inner(part.Y, part.R);
      overlap_ += inner(part.Y, part.X);
    }
    overlap_ = (0.5 * (overlap_ + overlap_.adjoint())).eval();
    gradient_ = unscale(keep_real(slope), Side::left);
  }

  [[nodiscard]] ComplexMatrix hessian_times(const ComplexMatrix& step) const {
    const ComplexMatrix K = unscale(step, Side::right);
    ComplexMatrix result = product(overlap_, K);
    ComplexMatrix dC = ComplexMatrix::Zero(C_.rows(), C_.cols());
    for (const Part& part : parts_) {
      const ComplexMatrix dX = part.model->A.sylvester(A_, outer(part.R, K), Side::right);
      dC += product(part.model->C, dX);
      result += many_inputs() ? product(inner(part.Y, dX), B_) : inner(part.Y, product(dX, B_));
    }
    for (const Part& part : parts_) {
      const ComplexMatrix drift =
          many_inputs() ? product(part.Y, outer(K, B_)) : outer(product(part.Y, K), B_);
      const ComplexMatrix dY =
          part.model->A.sylvester(A_, inner(part.model->C, dC) - drift, Side::left);
      result -= inner(dY, part.R);
    }
    return unscale(keep_real(result), Side::left);
  }

  [[nodiscard]] LocalModel after(const ComplexMatrix& step) const {
    const ComplexMatrix K = product(form_.U, unscale(step, Side::right));
    InputNormal next{pair_.A - outer(K, pair_.B), pair_.B + K, pair_.real};
    next.normalize();
    return {*target_, std::move(next), parts_.size() > 1};
  }

 private:
  struct Part {
    const TriangularModel* model;
    ComplexMatrix X, R, Y;
  };

  /// Decides the cheaper order of a product of three.
  [[nodiscard]] bool many_inputs() const { return 2 * B_.cols() > B_.rows(); }

  void add_part(const TriangularModel& model) {
    ComplexMatrix X = model.A.sylvester(A_, outer(model.B, B_), Side::right);
    ComplexMatrix R = model.B - product(X, B_);
    parts_.push_back({&model, std::move(X), std::move(R), {}});
  }

  [[nodiscard]] ComplexMatrix unscale(ComplexMatrix values, Side side) const {
    metric_.solve_columns(side, values);
    return values;
  }

  [[nodiscard]] ComplexMatrix keep_real(const ComplexMatrix& values) const {
    return pair_.real ? inner(form_.U, widen(product(form_.U, values).real())) : values;
  }

  const Target* target_;
  InputNormal pair_;
  Schur form_;
  ComplexMatrix B_, C_, overlap_, gradient_;
  std::vector<Part> parts_;
  Triangular A_, metric_;
  double error_ = infinity, merit_ = infinity;
};

struct Step {
  ComplexMatrix direction;
  double predicted = 0;  ///< decrease of the merit
  bool on_boundary = false;
  Index products = 0;
};

/// Steihaug's truncated conjugate gradients. No gradient needs to fall below `goal`.
Step newton_step(const LocalModel& at, double radius, double goal) {
  ComplexMatrix residual = -at.gradient();
  const double size = residual.norm();
  const double enough =
      std::max(goal, size * std::clamp(std::sqrt(size / std::max(at.error(), tiny)), 1e-3, 0.3));
  ComplexMatrix search = residual;
  Step step{ComplexMatrix::Zero(search.rows(), search.cols())};
  while (step.products < 40 && !step.on_boundary && squared_norm(residual) > enough * enough) {
    const ComplexMatrix image = at.hessian_times(search);
    ++step.products;
    const double square = squared_norm(residual);
    const double curvature = real_dot(search, image);
    const double along = real_dot(step.direction, search) / squared_norm(search);
    const double room = (radius * radius - squared_norm(step.direction)) / squared_norm(search);
    const double to_boundary = std::sqrt(along * along + std::max(room, 0.0)) - along;
    step.on_boundary = !(curvature * to_boundary > square);
    const double distance = step.on_boundary ? to_boundary : square / curvature;
    step.predicted += distance * (real_dot(residual, search) - distance * curvature / 2);
    step.direction += distance * search;
    residual -= distance * image;
    search = residual + (squared_norm(residual) / square) * search;
  }
  return step;
}

}  // namespace

Target::Target(TriangularModel stable_part, TriangularModel unstable_part, bool is_real)
    : stable(std::move(stable_part)), unstable(std::move(unstable_part)), real(is_real) {
  diagonalize_if_safe(stable);
  observability = observability_factor(stable.A, stable.C);
  seen_inputs = inner(observability, stable.B);
  norm = std::sqrt(squared_norm(seen_inputs));
  const double parts = observability.rowwise().squaredNorm().dot(stable.B.rowwise().squaredNorm());
  noise = epsilon * std::max(norm, std::sqrt(parts));
}

double Target::sylvester_seconds(Index order) const {
  const Index n = stable.order();
  const Index per_entry = order / 2 + 2 * (stable.B.cols() + stable.C.rows()) + 10 +
                          (stable.A.diagonal       ? 0
                           : stable.A.G.size() > 0 ? 4 * stable.A.G.cols()
                                                   : n / 2);
  return 5e-6 + 1e-9 * static_cast<double>(n * order * per_entry);
}

TriangularModel Fit::triangular() const {
  const Schur form = pair.schur_form();
  return {{form.T}, inner(form.U, pair.B), product(C, form.U)};
}

Points Fit::points() const {
  const TriangularModel modal = modal_form(triangular());
  Points result;
  for (Index k = 0; k < order(); ++k) {
    const Complex pole = modal.A.T(k, k);
    if (pair.real && pole.imag() < 0) continue;
    result.push_back(mirror(pole, modal.B.row(k).adjoint(), modal.C.col(k), pair.real));
  }
  return result;
}

Fit project_onto(const Target& target, const InputNormal& pair) {
  if (pair.order() == 0) {
    return {pair, ComplexMatrix(target.stable.C.rows(), 0), target.norm, target.stable.B};
  }
  return LocalModel(target, pair, false).fit();
}

double error_of(const Target& target, const TriangularModel& rom) {
  const Gramian gramian = controllability(rom.A, rom.B);
  const Fit fit = project_onto(target, triangular_pair(rom.A.T.diagonal(), gramian.inputs));
  return std::hypot(fit.error, (fit.C - product(rom.C, gramian.factor)).norm());
}

Fit descend(const Target& target, InputNormal start, Effort effort, double to_beat) {
  const bool converge = effort != Effort::rank;
  const auto order = static_cast<double>(start.order());
  if (converge) start.triangularize();
  const bool with_unstable = converge && target.unstable.order() > 0;
  LocalModel at(target, start, with_unstable);
  if (!at.valid() && with_unstable) at = LocalModel(target, start, false);
  if (!at.valid()) return at.fit();
  at.differentiate();

  const double refined =
      effort == Effort::refine
          ? refining_share * std::min(at.gradient().norm(), ranking_precision * at.error())
          : 0;
  double radius = at.error() / 2;
  Index steps = 0;
  Index products = 0;
  for (; steps < (converge ? 200 : 50); ++steps) {
    const double slope = at.gradient().norm();
    const double goal = std::max((converge ? 1e-13 : ranking_precision) * at.error(), refined);
    if (!(slope > goal + epsilon * target.norm) || radius < epsilon * target.norm) break;
    if (at.error() * at.error() - most_gain * slope * slope > to_beat * to_beat && steps > 1) break;
    const Step step = newton_step(at, radius, refined / 2);
    products += step.products;
    LocalModel next = at.after(step.direction);
    const double decrease = at.merit() - next.merit();
    const double noise = at.error() * (error_noise * target.norm + 1e-11 * at.error());
    const bool measurable = step.predicted > noise;
    if (measurable && decrease < 0.25 * step.predicted) {
      radius = step.direction.norm() / 4;
    } else if (step.on_boundary && (!measurable || decrease > 0.75 * step.predicted)) {
      radius *= 2;
    }
    if (measurable ? !(decrease > 0) : !next.valid()) {
      if (!measurable) break;
      continue;
    }
    next.differentiate();
    // Below the noise of the merit, only the gradient shows progress.
    if (!measurable && !(next.gradient().norm() < 0.9 * slope && decrease > -10 * noise)) break;
    at = std::move(next);
  }
  Fit fit = at.fit();
  fit.steps = steps;
  fit.seconds = 2 * target.sylvester_seconds(fit.order()) * static_cast<double>(products + steps) +
                25e-9 * order * order * order * static_cast<double>(steps + 1);
  return fit;
}

}  // namespace rirka
