#include "goals/sampled_error.hpp"

#include "linalg/dense.hpp"

namespace rirka {
namespace {

/// A singular value does not count where its power is below this share of the largest.
constexpr double no_weight = 1e-5;

std::vector<ComplexMatrix> gaps_of(const SampledError& target, const ComplexMatrix& responses,
                                   Index inputs) {
  const ComplexMatrix rows = (target.values - target.weighed(responses)).transpose();
  std::vector<ComplexMatrix> gaps;
  gaps.reserve(rows.cols());
  for (Index k = 0; k < rows.cols(); ++k) {
    gaps.emplace_back(ComplexMatrix::Map(&rows(0, k), inputs, rows.rows() / inputs).transpose());
    if (target.filters.empty()) continue;
    gaps.back() = product(product(target.filters[k].left, gaps.back()), target.filters[k].right);
  }
  return gaps;
}

/// The squared singular values, and the right vectors.
HermitianEigen<Complex> directions_of_gap(const ComplexMatrix& gap) {
  if (gap.cols() > 1) return hermitian_eigen(inner(gap, gap));
  return {RealVector::Constant(1, squared_norm(gap)), ComplexMatrix::Ones(1, 1)};
}

double p_norm(const std::vector<ComplexMatrix>& gaps, double power) {
  double top = tiny * tiny, sum = 0;
  for (const ComplexMatrix& gap : gaps) {
    top = std::max(top, squared_norm(gap));
    sum += squared_norm(gap);
  }
  if (power == 2 || !std::isfinite(sum)) return std::sqrt(sum);
  // The largest singular value has at least this share of its matrix.
  const double share = 1 / static_cast<double>(std::min(gaps[0].rows(), gaps[0].cols()));
  const double least = top * share * std::pow(no_weight, 2 / power);
  std::vector<double> squares{tiny * tiny};
  for (const ComplexMatrix& gap : gaps) {
    if (squared_norm(gap) < least) continue;
    for (const double square : directions_of_gap(gap).values) squares.push_back(std::abs(square));
  }
  top = *std::max_element(squares.begin(), squares.end());
  sum = 0;
  for (const double square : squares) sum += std::pow(square / top, power / 2);
  return std::sqrt(top) * std::pow(sum, 1 / power);
}

/// Returns the weight of the point. Between the singular vectors i and j, the Hermitian part of a
/// change has the slope of sigma^(power - 1) between their values as its curvature.
double sharpen(SampledError::Local& local, double error, double power) {
  const auto [squares, V] = directions_of_gap(local.pull);
  const RealVector sizes = squares.cwiseAbs().cwiseSqrt() / error;
  const ComplexMatrix U = unit_columns(product(local.pull, V));
  const auto weight = [&](Index i) { return std::pow(sizes(i), power - 2); };
  const auto pair = [&, &right = V](Index i, Index j) { return outer(U.col(i), right.col(j)); };
  local.pull.setZero();
  for (Index i = 0; i < sizes.size() && weight(i) > no_weight; ++i) {
    local.pull += error * sizes(i) * weight(i) * pair(i, i);
    for (Index j = i; j < sizes.size(); ++j) {
      const double gap = sizes(i) - sizes(j);
      const double slope = gap * power < 1e-3 * sizes(i)
                               ? (power - 1) * weight(i)
                               : (sizes(i) * weight(i) - sizes(j) * weight(j)) / gap;
      const double extra = slope - weight(0);
      if (i == j && extra > 0) local.bends.emplace_back(std::sqrt(extra) * pair(i, i));
      if (i == j || extra < weight(0)) continue;
      local.bends.emplace_back(std::sqrt(extra / 2) * (pair(i, j) + pair(j, i)));
      local.bends.emplace_back(Complex(0, std::sqrt(extra / 2)) * (pair(i, j) - pair(j, i)));
    }
  }
  return weight(0);
}

}  // namespace

double SampledError::of(const ComplexMatrix& responses, Index inputs) const {
  return p_norm(gaps_of(*this, responses, inputs), power);
}

std::vector<SampledError::Local> SampledError::around(const ComplexMatrix& responses,
                                                      Index inputs) const {
  const std::vector<ComplexMatrix> gaps = gaps_of(*this, responses, inputs);
  const double error = p_norm(gaps, power);
  const auto identity = [](Index size) { return ComplexMatrix::Identity(size, size); };
  const Sides<ComplexMatrix> none{identity(inputs), identity(responses.cols() / inputs)};
  std::vector<Local> found;
  for (Index k = 0; k < length(gaps); ++k) {
    if (!(std::pow(gaps[k].norm() / error, power - 2) > no_weight)) continue;
    Local local{k, filters.empty() ? none : filters[k], gaps[k], {}};
    const double weight = power == 2 ? 1 : sharpen(local, error, power);
    if (!(weight > no_weight)) continue;
    const auto pull_back = [&](ComplexMatrix& X) {
      if (!filters.empty()) X = outer(inner(local.weights.left, X), local.weights.right);
      X *= roots(k);
    };
    pull_back(local.pull);
    for (ComplexMatrix& bend : local.bends) pull_back(bend);
    local.weights.right *= std::sqrt(weight) * roots(k);
    found.push_back(std::move(local));
  }
  return found;
}

}  // namespace rirka
