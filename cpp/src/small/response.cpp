#include "small/response.hpp"

#include "linalg/dense.hpp"

namespace rirka {
namespace {

/// A panel is at most this multiple of its distance from the nearest pole.
constexpr double panel_ratio = 2;
/// The error of a good fit changes sign twice for each state, however far off the poles are.
constexpr Index least_nodes = 4, nodes_per_state = 4;
/// The pole of a narrower resonance counts as this far from the axis.
constexpr double narrowest_resonance = 1e-9;
/// An open band ends at this multiple of the fastest pole, beyond which a ten-thousandth of the
/// norm lies.
constexpr double far_above_poles = 1e8;

/// The longest panel from this frequency up that keeps its distance from the pole.
double panel_beside(Complex pole, double start) {
  const Complex gap(std::abs(pole.imag()) - start,
                    std::max({std::abs(pole.real()), narrowest_resonance * std::abs(pole), tiny}));
  if (gap.real() <= 0) return panel_ratio * std::abs(gap);
  return std::max(panel_ratio * gap.imag(), std::abs(gap) * panel_ratio / (1 + panel_ratio));
}

/// On (0, 1), by Golub and Welsch's eigenvalue problem.
Rule gauss_legendre(Index count) {
  RealMatrix jacobi = RealMatrix::Zero(count, count);
  for (Index k = 1; k < count; ++k) {
    jacobi(k, k - 1) = jacobi(k - 1, k) = 1 / std::sqrt(4 - 1 / static_cast<double>(k * k));
  }
  const HermitianEigen<double> modes = hermitian_eigen(jacobi);
  Rule rule{ComplexVector(count), RealVector(count)};
  for (Index k = 0; k < count; ++k) {
    rule.points(k) = (1 - modes.values(k)) / 2;
    rule.roots(k) = std::abs(modes.vectors(0, k));
  }
  return rule;
}

}  // namespace

ComplexVector joined(const ComplexVector& first, const ComplexVector& second) {
  ComplexVector both(first.size() + second.size());
  both.head(first.size()) = first;
  both.tail(second.size()) = second;
  return both;
}

ComplexMatrix Rule::weighed(ComplexMatrix values) const {
  for (Index j = 0; j < values.cols(); ++j) values.col(j).array() *= roots.array();
  return values;
}

Rule Rule::with_conjugates() const {
  return {joined(points, points.conjugate()), std::sqrt(0.5) * roots.replicate(2, 1)};
}

Rule rule_for(Band band, const ComplexVector& poles, bool real_model, Index order, bool finer) {
  double fastest = band.low;
  for (const Complex pole : poles) fastest = std::max(fastest, std::abs(pole));
  const double end = std::min(band.high, far_above_poles * std::max(fastest, tiny));
  std::vector<double> edges{band.low};
  while (edges.back() < end) {
    double next = end;
    for (const Complex pole : poles) {
      next = std::min(next, edges.back() + panel_beside(pole, edges.back()));
    }
    edges.push_back(next);
  }
  const Index panels = length(edges) - 1;
  Index count = std::max(least_nodes, (nodes_per_state * order + panels - 1) / panels);
  if (finer) count += count / 2;
  const Rule unit = gauss_legendre(count);
  Rule rule{ComplexVector(panels * count), RealVector(panels * count)};
  for (Index k = 0; k < panels * count; ++k) {
    const double start = edges[k / count], width = edges[k / count + 1] - start;
    rule.points(k) = {0, start + width * unit.points(k % count).real()};
    rule.roots(k) = std::sqrt(width / static_cast<double>(EIGEN_PI)) * unit.roots(k % count);
  }
  return real_model ? rule : rule.with_conjugates();
}

ComplexMatrix transfer(const TriangularModel& model, const ComplexVector& points) {
  const Index inputs = model.B.cols(), outputs = model.C.rows();
  ComplexMatrix values(points.size(), inputs * outputs);
  ComplexMatrix states(model.order(), points.size());
  for (Index j = 0; j < inputs; ++j) {
    for (Index k = 0; k < points.size(); ++k) {
      states.col(k) = model.B.col(j);
      model.A.solve(points(k), -1.0, Side::right, states.col(k));
    }
    const ComplexMatrix seen = product(model.C, states);
    for (Index i = 0; i < outputs; ++i) values.col(i * inputs + j) = seen.row(i).transpose();
  }
  return values;
}

// With z = 1 / (centre - s), H(s) = z C (z - A)^-1 B.
ComplexMatrix Response::at(const ComplexVector& points) const {
  ComplexVector z = points;
  for (Complex& value : z) value = 1.0 / (centre - value);
  ComplexMatrix values = transfer(form, z);
  for (Index j = 0; j < values.cols(); ++j) values.col(j).array() *= z.array();
  return values;
}

// Reversing the states keeps A upper triangular.
Response Response::transposed() const {
  const ComplexMatrix T = form.A.T.transpose(), B = form.C.transpose(), C = form.B.transpose();
  return {{{T.reverse(), form.A.diagonal}, B.colwise().reverse(), C.rowwise().reverse()},
          centre,
          poles};
}

RealMatrix channel_norms(const ComplexMatrix& weighed, Index inputs) {
  RealMatrix norms(weighed.cols() / inputs, inputs);
  for (Index q = 0; q < weighed.cols(); ++q) norms(q / inputs, q % inputs) = weighed.col(q).norm();
  return norms;
}

}  // namespace rirka
