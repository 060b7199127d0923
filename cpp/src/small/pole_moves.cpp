#include "small/pole_moves.hpp"

#include <algorithm>

#include "linalg/triangular.hpp"

namespace rirka {
namespace {

/// Real candidates closer than this ratio lead to the same optimum.
constexpr double real_spacing = 1.5;

/// Orthonormal columns for a mode and, in a real pair, its conjugate.
ComplexMatrix mode_span(ComplexMatrix mode) {
  mode.col(0).normalize();
  if (mode.cols() == 2) {
    mode.col(1) -= mode.col(0).dot(mode.col(1)) * mode.col(0);
    mode.col(1).normalize();
  }
  return mode;
}

std::vector<ComplexMatrix> modes_of(const InputNormal& pair) {
  const Schur form = pair.schur_form();
  const ComplexMatrix vectors = unit_columns(product(form.U, Triangular{form.T}.eigenvectors()));
  std::vector<ComplexMatrix> modes;
  for (Index k = 0; k < pair.order(); ++k) {
    const double frequency = pair.real ? form.T(k, k).imag() : 0;
    if (frequency < 0) continue;
    const ComplexMatrix mode = vectors.col(k);
    modes.push_back(frequency == 0 ? mode : side_by_side<Complex>(mode, mode.conjugate()));
  }
  return modes;
}

/// The largest singular value of G with its right vector, by a few power steps.
std::pair<double, ComplexVector> strongest_input(const ComplexMatrix& G) {
  Index row = 0;
  G.rowwise().squaredNorm().maxCoeff(&row);
  ComplexVector b = G.row(row).adjoint().normalized();
  for (int step = 0; step < 2 && std::min(G.rows(), G.cols()) > 1; ++step) {
    b = G.adjoint().lazyProduct(G.lazyProduct(b).normalized()).normalized();
  }
  return {G.lazyProduct(b).norm(), b};
}

}  // namespace

// Dropping an invariant subspace of A from an input-normal pair costs exactly what C sees of it.
InputNormal remove_poles(const Fit& fit, Index order, Chance& chance) {
  if (fit.order() <= order) return fit.pair;
  std::vector<ComplexMatrix> modes = modes_of(fit.pair);
  std::vector<double> bias(modes.size());
  for (double& factor : bias) factor = chance.factor();
  ComplexMatrix removed(fit.order(), 0);
  while (fit.order() - removed.cols() > order && !modes.empty()) {
    Index cheapest = 0;
    double least = infinity;
    for (Index k = 0; k < length(modes); ++k) {
      const ComplexMatrix span = mode_span(modes[k]);
      const double loss =
          bias[k] * fit.C.lazyProduct(span).squaredNorm() / static_cast<double>(span.cols());
      if (loss < least) std::tie(least, cheapest) = std::pair(loss, k);
    }
    const ComplexMatrix span = mode_span(modes[cheapest]);
    modes.erase(modes.begin() + cheapest);
    bias.erase(bias.begin() + cheapest);
    for (ComplexMatrix& mode : modes) mode -= product(span, inner(span, mode));
    removed = side_by_side(removed, span);
  }
  const ComplexMatrix Q =
      fit.pair.real
          ? widen(pivoted_qr(side_by_side<double>(removed.real(), removed.imag()), fit.order()).Q)
          : pivoted_qr(removed, fit.order()).Q;
  return fit.pair.restricted(Q.rightCols(fit.order() - removed.cols()));
}

PoleCatalogue::PoleCatalogue(const Target& target) : target_(target) {
  const TriangularModel& model = target.stable;
  std::vector<double> sizes;
  for (const Complex& pole : model.A.T.diagonal()) {
    sizes.push_back(std::abs(pole));
    if (!target.real || pole.imag() > 0) shifts_.push_back(-std::conj(pole));
  }
  std::sort(sizes.begin(), sizes.end());
  double last = 0;
  for (const double size : sizes) {
    if (size > real_spacing * last) shifts_.emplace_back(last = size);
  }
  const Index p = model.C.rows();
  responses_.resize(p * length(shifts_), model.order());
  for (Index k = 0; k < length(shifts_); ++k) {
    ComplexMatrix adjoint = model.C.adjoint();
    for (Index j = 0; j < p; ++j) model.A.solve(shifts_[k], -1.0, Side::left, adjoint.col(j));
    responses_.middleRows(k * p, p) = adjoint.adjoint();
  }
}

// One more pole, mirrored at s with direction b, takes 2 Re(s) |C (sI - A)^-1 R b|^2 off the
// squared error.
Fit PoleCatalogue::add_poles(const InputNormal& pair, Index order, Chance& chance) const {
  const Index p = target_.stable.C.rows();
  Fit fit = project_onto(target_, pair);
  while (fit.order() < order && fit.error < infinity) {
    const ComplexMatrix responses = product(responses_, fit.remainder);
    const bool pair_fits = !target_.real || order - fit.order() > 1;
    Point best;
    double most = -1;
    for (Index k = 0; k < length(shifts_); ++k) {
      if (!pair_fits && shifts_[k].imag() != 0) continue;
      const auto [size, b] = strongest_input(responses.middleRows(k * p, p));
      const double gain = chance.factor() * shifts_[k].real() * size * size;
      if (gain <= most) continue;
      most = gain;
      best = mirror(-std::conj(shifts_[k]), b, b, target_.real);
    }
    fit = project_onto(target_, cascade(fit.pair, pair_for({best}, target_.real)));
  }
  return fit;
}

}  // namespace rirka
