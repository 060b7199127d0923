#include "small/pole_moves.hpp"

#include <algorithm>

#include "linalg/triangular.hpp"

namespace rirka {
namespace {

/// Real candidates closer than this ratio lead to the same optimum.
constexpr double real_spacing = 1.5;
/// A new pole chooses its direction among so many.
constexpr Index most_inputs = 8;

/// The modes of a model side by side, each above what C sees of it. In a real model, a mode and its
/// conjugate are one.
class RemovableModes {
 public:
  explicit RemovableModes(const Fit& fit)
      : order_(fit.order()), columns_(order_ + fit.C.rows(), order_) {
    const Schur form = fit.pair.schur_form();
    const ComplexMatrix vectors = unit_columns(product(form.U, Triangular{form.T}.eigenvectors()));
    Index at = 0;
    for (Index k = 0; k < order_; ++k) {
      const double frequency = fit.pair.real ? form.T(k, k).imag() : 0;
      if (frequency < 0) continue;
      spans_.emplace_back(at, frequency == 0 ? 1 : 2);
      columns_.col(at++).head(order_) = vectors.col(k);
      if (frequency > 0) columns_.col(at++).head(order_) = vectors.col(k).conjugate();
    }
    columns_.bottomRows(fit.C.rows()) = product(fit.C, columns_.topRows(order_));
  }

  [[nodiscard]] Index size() const { return length(spans_); }

  /// The squared error, for each state, of going without a mode. Makes its columns orthonormal.
  double loss(Index k) {
    const auto [first, width] = spans_[k];
    double seen = 0;
    for (Index j = first; j < first + width; ++j) {
      auto column = columns_.col(j);
      if (j > first) {
        column -= columns_.col(first).head(order_).dot(column.head(order_)) * columns_.col(first);
      }
      column *= 1 / std::max(std::sqrt(squared_norm(column.head(order_))), tiny);
      seen += squared_norm(column.tail(column.size() - order_));
    }
    return seen / static_cast<double>(width);
  }

  /// After loss(k). The other modes become orthogonal to the columns that it returns.
  ComplexMatrix take(Index k) {
    const ComplexMatrix span = columns_.middleCols(spans_[k].first, spans_[k].second);
    spans_.erase(spans_.begin() + k);
    Products<Complex>::accumulate(columns_, -1, span,
                                  inner(span.topRows(order_), columns_.topRows(order_)));
    return span.topRows(order_);
  }

 private:
  Index order_;
  ComplexMatrix columns_;
  std::vector<std::pair<Index, Index>> spans_;  ///< first column and width
};

/// Orthonormal input directions, among which this remainder has about its largest error.
ComplexMatrix worst_inputs(const Target& target, const ComplexMatrix& remainder) {
  const ComplexMatrix probe = widen(Random(4).matrix<double>(target.stable.order(), most_inputs));
  const ComplexMatrix& L = target.observability;
  ComplexMatrix inputs = inner(remainder, product(L, probe));
  inputs = inner(remainder, product(L, inner(L, product(remainder, inputs))));
  if (!target.real) return pivoted_qr(inputs, most_inputs).Q;
  return widen(pivoted_qr(side_by_side<double>(inputs.real(), inputs.imag()), most_inputs).Q);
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

/// What is left of a remainder once the point's poles have taken their part.
void deduct(const Target& target, const Point& point, ComplexMatrix& remainder) {
  const InputNormal poles = pair_for({point}, false);
  const ComplexMatrix X =
      target.stable.A.sylvester({poles.A}, outer(remainder, poles.B), Side::right);
  Products<Complex>::accumulate(remainder, -1, X, poles.B);
}

}  // namespace

// Dropping an invariant subspace of A from an input-normal pair costs exactly what C sees of it.
InputNormal remove_poles(const Fit& fit, Index order, Chance& chance) {
  if (fit.order() <= order) return fit.pair;
  RemovableModes modes(fit);
  std::vector<double> bias(modes.size());
  for (double& factor : bias) factor = chance.factor();
  ComplexMatrix removed(fit.order(), 0);
  while (fit.order() - removed.cols() > order && modes.size() > 0) {
    Index cheapest = 0;
    double least = infinity;
    for (Index k = 0; k < modes.size(); ++k) {
      const double loss = bias[k] * modes.loss(k);
      if (loss < least) std::tie(least, cheapest) = std::pair(loss, k);
    }
    bias.erase(bias.begin() + cheapest);
    removed = side_by_side(removed, modes.take(cheapest));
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
InputNormal PoleCatalogue::add_poles(InputNormal pair, Index order, Chance& chance) const {
  if (pair.order() >= order) return pair;
  const Index p = target_.stable.C.rows();
  ComplexMatrix remainder = project_onto(target_, pair).remainder;
  while (pair.order() < order && remainder.size() > 0 && remainder.allFinite()) {
    const bool many = remainder.cols() > most_inputs;
    const ComplexMatrix inputs = many ? worst_inputs(target_, remainder) : ComplexMatrix();
    const ComplexMatrix responses =
        product(responses_, many ? product(remainder, inputs) : remainder);
    const bool pair_fits = !target_.real || order - pair.order() > 1;
    Point best;
    double most = -1;
    for (Index k = 0; k < length(shifts_); ++k) {
      if (!pair_fits && shifts_[k].imag() != 0) continue;
      const auto [size, b] = strongest_input(responses.middleRows(k * p, p));
      const double gain = chance.factor() * shifts_[k].real() * size * size;
      if (gain <= most) continue;
      most = gain;
      const ComplexVector direction = many ? ComplexVector(product(inputs, b)) : b;
      best = mirror(-std::conj(shifts_[k]), direction, direction, target_.real);
    }
    pair = cascade(pair, pair_for({best}, target_.real));
    deduct(target_, best, remainder);
  }
  return pair;
}

}  // namespace rirka
