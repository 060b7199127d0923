#include "project/stability.hpp"

#include <algorithm>

#include "linalg/dense.hpp"
#include "linalg/entries.hpp"
#include "linalg/tall.hpp"
#include "rirka/errors.hpp"
#include "solve/description.hpp"

namespace rirka {
namespace {

/// Each confirmation costs factorizations, and a projection can have many spurious poles.
constexpr std::size_t most_confirmations = 8;
/// A Ritz pair with a larger relative residual is taken for an artefact.
constexpr double ritz_residual = 1e-2;
/// Suspects this close, relatively, lead to the same pole.
constexpr double same_pole = 1e-3;
/// Real parts within this share of the fastest pole may have the wrong sign.
constexpr double doubtful_share = 1e-13;
/// The few digits of a model put no pole on the axis that is further off than this many times its
/// own last digit, however sensitive it is.
constexpr double most_sensitivity = 100;

double nearness_to_axis(const Precision& precision, Complex pole) {
  return most_sensitivity * precision.share * (std::abs(pole) + precision.cancelled_rate);
}

/// A x, E x and |A| |x| + |pole| |E| |x|, which scales their rounding errors.
struct Images {
  ComplexVector A, E;
  RealVector size;
};

template <class S> Images images_of(const Pencil<S>& pencil, const ComplexVector& x, double pole) {
  const RealVector size = x.cwiseAbs();
  return {
      pencil.A() * x, pencil.E() * x,
      RealVector(pencil.A().cwiseAbs() * size) + pole * RealVector(pencil.E().cwiseAbs() * size)};
}

/// For an oscillating mode of a structure with Hermitian M and K, minus the real part of its pole
/// by the balance of energy, which the rounding errors of K do not enter. Zero within rounding.
template <class S>
std::optional<double> decay_by_energy(const Problem<S>& problem, const ComplexVector& x,
                                      Complex pole) {
  if (!problem.description->quadratic) return std::nullopt;
  const auto& [M, damping, K] = *problem.description->quadratic->matrices;
  if (!is_hermitian(M) || !is_hermitian(K)) return std::nullopt;
  const ComplexVector q = x.head(M.rows());
  const RealVector size = q.cwiseAbs();
  const auto form = [&](const Sparse<S>& matrix) {
    return q.dot(ComplexVector(matrix * q)).real();
  };
  const double strain = form(K);
  const double precision = problem.description->precision.share;
  if (pole.imag() == 0 || strain <= precision * absolute_form(K, size, size)) return std::nullopt;
  const double loss = form(damping);
  const double decay = loss / (form(M) + strain / std::norm(pole));
  const bool resolved = std::abs(loss) > precision * absolute_form(damping, size, size) &&
                        std::abs(decay) > epsilon * std::abs(pole);
  return resolved ? decay : 0;
}

/// H at the factor's shift, from the side with fewer ports.
template <class S> Matrix<S> gain_at(Problem<S>& problem, const ShiftedFactor& factor) {
  const Sides<Matrix<S>>& ports = problem.ports;
  const Side side = ports.right.cols() <= ports.left.cols() ? Side::right : Side::left;
  const Matrix<S> x = solved(problem, factor, ports[side], side);
  return side == Side::right ? Tall<S>::inner(problem.workers, ports.left, x)
                             : Tall<S>::inner(problem.workers, x, ports.right);
}

/// Inverse iteration finds the x and y whose y^H A x is the least share of its terms.
template <class S> double sensitivity_at(Problem<S>& problem, const ShiftedFactor& origin) {
  const Pencil<S>& pencil = *problem.pencil;
  const Precision& precision = problem.description->precision;
  const auto sums = [&](Side side) {
    return RealVector(pencil.rows_of_A(side).cwiseAbs().transpose() *
                      RealVector::Ones(pencil.size()));
  };
  const RealVector rows = sums(Side::right);
  const RealVector columns = pencil.hermitian() ? rows : sums(Side::left);
  const Matrix<S> noise = rows.asDiagonal() * Random(1).matrix<S>(pencil.size(), 1);
  const Matrix<S> x = unit_columns(solved(problem, origin, noise, Side::right));
  const Matrix<S> load = columns.asDiagonal() * x;
  const RealVector size_x = x.cwiseAbs();
  const RealVector size_y = solved(problem, origin, load, Side::left).cwiseAbs();
  double terms = absolute_form(pencil.A(), size_y, size_x);
  if (precision.cancelled_rate > 0)
    terms += precision.cancelled_rate * absolute_form(pencil.E(), size_y, size_x);
  return precision.share * terms / std::max(std::abs(x.col(0).dot(load.col(0))), tiny);
}

}  // namespace

template <class S> void StabilityCheck<S>::check_sensitivity(double sensitivity) {
  if (!(sensitivity < 1)) throw UnstableModel(0.0);
  findings_.sensitivity = sensitivity;
}

template <class S>
std::vector<FactorPtr> StabilityCheck<S>::factorize_origin(const std::vector<Complex>& others) {
  const Description<S>& description = *problem_.description;
  const KeptPoles<S>& kept = description.kept;
  if (FactorPtr known = problem_.origin_factor.lock(); known && others.empty()) return {known};
  std::vector<FactorPtr> factors(others.size() + 1);
  const bool unchecked = others.empty() || problem_.pencil->looks_dissipative();
  problem_.run_factorizations(length(factors), [&](Index k) {
    if (k > 0) {
      factors[k] = problem_.factorize_near(others[k - 1], unchecked);
      return;
    }
    try {
      factors[0] = problem_.factorize(kept.origin);
    } catch (const SingularShift&) {
      throw UnstableModel(kept.origin);
    }
  });
  const ShiftedFactor& origin = *factors[0];
  if (kept.origin == 0) check_sensitivity(sensitivity_at(problem_, origin));
  // A definite pencil can only hide a pole at zero.
  const bool dissipative =
      !description.quadratic || description.dissipation != Dissipation::unknown;
  if (!(origin.positive_definite() && dissipative && kept.origin == 0)) check_near(origin);
  problem_.origin_factor = factors[0];
  findings_.origin_definite = origin.positive_definite() && kept.poles.empty();
  if (kept.origin == 0) findings_.static_gain = widen(gain_at(problem_, origin));
  for (Index k = 1; !unchecked && k < length(factors); ++k) check_near(*factors[k]);
  return factors;
}

// Arnoldi's method on (sE - A)^-1 E, whose eigenvalues are 1 / (s - pole).
template <class S> void StabilityCheck<S>::check_near(const ShiftedFactor& factor) {
  const Pencil<S>& pencil = *problem_.pencil;
  Workers& workers = problem_.workers;
  const Index steps = std::min<Index>(problem_.solver->iterative() ? 2 : 12, pencil.size());
  const auto apply = [&](const View<S>& x) {
    return solved(problem_, factor, pencil.times_E(workers, x, Side::right), Side::right);
  };
  Basis<S> basis(workers, pencil.size());
  basis.reserve(steps);
  Matrix<S> next = apply(Random(1).matrix<S>(pencil.size(), 1));
  if (problem_.singular_E) next = apply(unit_columns(apply(unit_columns(next))));
  Matrix<S> H = Matrix<S>::Zero(steps, steps);
  Index k = 0;
  for (; k < steps && next.allFinite() && basis.extend(unit_columns(next), {1e-10, 0}) == 1; ++k) {
    if (k > 0) H(k, k - 1) = basis.vectors().col(k).dot(next.col(0));
    next = apply(basis.vectors().rightCols(1));
    H.col(k).head(k + 1) = Tall<S>::inner(workers, basis.vectors(), next);
  }
  if (!next.allFinite()) throw UnstableModel(factor.shift());
  if (k == 0) return;
  next -= Tall<S>::times(workers, basis.vectors(), H.block(0, k - 1, k, 1));
  const Schur form = schur(Matrix<S>(H.topLeftCorner(k, k)));
  const ComplexMatrix vectors = unit_columns(product(form.U, Triangular{form.T}.eigenvectors()));
  for (Index j = 0; j < k; ++j) {
    const double size = std::abs(form.T(j, j));
    if (size * (pencil.top_frequency() + std::abs(factor.shift())) < 1e-3) continue;  // infinite
    const Complex pole = factor.shift() - 1.0 / form.T(j, j);
    const double uncertainty = next.norm() * std::abs(vectors(k - 1, j)) / size / size;
    const double margin =
        std::min(uncertainty, 1e-5 * std::abs(pole)) + doubtful_share * pencil.top_frequency();
    if (uncertainty < 10 * ritz_residual * std::abs(pole) && pole.real() > -margin) confirm(pole);
  }
}

template <class S>
std::vector<Index> StabilityCheck<S>::suspects(const SmallModel<S>& model) const {
  std::vector<Index> found;
  const double top = problem_.pencil->top_frequency();
  for (Index k = 0; k < model.order(); ++k) {
    const Complex pole = model.pole(k);
    if ((is_real<S> && pole.imag() < 0) || std::abs(pole) > 1e6 * top) continue;
    const KeptPoles<S>& kept = problem_.description->kept;
    // Rounding lets a little of a kept pole's vectors into a projection.
    if (std::any_of(kept.poles.begin(), kept.poles.end(), [&](Complex other) {
          return std::abs(other - pole) <= same_pole * (std::abs(other) + kept.origin);
        })) {
      continue;
    }
    const double nearness =
        std::max(1e-9 * std::abs(pole), nearness_to_axis(problem_.description->precision, pole));
    if (pole.real() > -doubtful_share * top - nearness) found.push_back(k);
  }
  std::stable_sort(found.begin(), found.end(),
                   [&](Index a, Index b) { return model.pole(a).real() > model.pole(b).real(); });
  return found;
}

template <class S>
void StabilityCheck<S>::check_poles(const SmallModel<S>& model, bool is_full_model, Band band) {
  for (const Index k : suspects(model)) {
    if (is_full_model) cleared_.clear();
    const double frequency = std::abs(model.pole(k));
    if (frequency >= band.low && frequency <= band.high) confirm(model.pole(k));
  }
  findings_.all_poles_checked |= is_full_model && !problem_.singular_E;
}

template <class S>
void StabilityCheck<S>::check_ritz_values(const Projection<S>& projection,
                                          const SmallModel<S>& model) {
  const std::vector<Index> found = suspects(model);
  if (found.empty() || cleared_.size() >= most_confirmations) return;
  const Index parts = is_real<S> ? 2 : 1;
  Matrix<S> columns(model.order(), parts * length(found));
  for (Index j = 0; j < length(found); ++j) {
    store_columns<S>(model.eigenvector(found[j]).normalized(),
                     columns.middleCols(j * parts, parts));
  }
  columns = projection.lift(columns, Side::right);
  const Matrix<S> A = problem_.pencil->times_A(problem_.workers, columns, Side::right);
  const Matrix<S> E = problem_.pencil->times_E(problem_.workers, columns, Side::right);
  for (Index j = 0; j < length(found); ++j) {
    const Complex pole = model.pole(found[j]);
    const ComplexVector image = load_columns<S>(A.middleCols(j * parts, parts));
    const ComplexVector residual = image - pole * load_columns<S>(E.middleCols(j * parts, parts));
    if (residual.norm() < ritz_residual * image.norm()) confirm(pole);
  }
}

// Two-sided Rayleigh quotient iteration.
template <class S> void StabilityCheck<S>::confirm(Complex suspect) {
  if (is_real<S> && suspect.imag() < 0) suspect = std::conj(suspect);
  const bool seen = std::any_of(cleared_.begin(), cleared_.end(), [&](Complex other) {
    return std::abs(other - suspect) <= same_pole * std::abs(suspect);
  });
  // Rounding scatters infinite poles to both sides of the axis.
  const bool infinite = std::abs(suspect) > problem_.description->fastest_pole;
  if (seen || infinite || cleared_.size() >= most_confirmations) return;
  cleared_.push_back(suspect);
  const Pencil<S>& pencil = *problem_.pencil;
  const Precision& precision = problem_.description->precision;
  ComplexMatrix x = Random(2).matrix<Complex>(pencil.size(), 1);
  ComplexMatrix y = x;
  Complex pole = suspect;
  for (int round = 0; round < 4; ++round) {
    const FactorPtr factor = problem_.factorize_near(std::vector<Complex>{pole}).front();
    for (int step = 0; step < 3; ++step) {
      x = factor->solve<Complex>(pencil.E() * x, Side::right).stableNormalized();
      y = factor->solve<Complex>(pencil.E().adjoint() * y, Side::left).stableNormalized();
    }
    const Images images = images_of(pencil, x, std::abs(pole) + precision.cancelled_rate);
    const Complex overlap = y.col(0).dot(images.E);
    // At a defective pole the two eigenvectors are orthogonal.
    const bool two_sided = std::abs(overlap) > 1e-6 * images.E.norm();
    pole = two_sided ? y.col(0).dot(images.A) / overlap
                     : images.E.dot(images.A) / images.E.squaredNorm();
    if (!std::isfinite(std::abs(pole))) return;
    if (is_real<S> && suspect.imag() == 0) pole.imag(0);
    if ((images.A - pole * images.E).norm() > 1e-11 * images.size.norm()) continue;
    const double sensitivity =
        y.col(0).cwiseAbs().dot(images.size) / std::max(std::abs(overlap), 1e-6 * images.E.norm());
    const double rounding =
        std::clamp(nearness_to_axis(precision, pole), Precision().share * sensitivity,
                   precision.share * sensitivity);
    if (const auto decay = decay_by_energy(problem_, x, pole)) {
      if (*decay > 0) return;
      throw UnstableModel({-*decay, pole.imag()});
    }
    if (pole.real() >= -rounding) throw UnstableModel(pole);
    return;
  }
}

template class StabilityCheck<double>;
template class StabilityCheck<Complex>;

}  // namespace rirka
