#include "solve/scaling.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <numeric>

#include "linalg/entries.hpp"

namespace rirka {
namespace {

/// Scalings of 1e16 between neighbours even out in far fewer sweeps.
constexpr int most_sweeps = 60;
/// Of the typical diagonal entry: what a zero one counts as, and below which one counts as zero.
constexpr double integrator_share = 1e-2, leak_share = 1e-6;

double nearest_power_of_two(double value) { return std::exp2(std::round(std::log2(value))); }

template <class Visit> void for_entries(const Sparse<double>& matrix, const Visit& visit) {
  for (Index j = 0; j < matrix.outerSize(); ++j) {
    for (Sparse<double>::InnerIterator it(matrix, j); it; ++it) visit(it.row(), j, it.value());
  }
}

/// Ruiz's iteration towards a largest entry of one in each row and column.
Scaling equalize_maxima(const Sparse<double>& sizes) {
  const Index n = sizes.rows();
  Scaling scaling{RealVector::Ones(n), RealVector::Ones(n)};
  for (int sweep = 0; sweep < most_sweeps; ++sweep) {
    Scaling largest{RealVector::Zero(n), RealVector::Zero(n)};
    for_entries(sizes, [&](Index i, Index j, double size) {
      const double value = scaling.left(i) * size * scaling.right(j);
      largest.left(i) = std::max(largest.left(i), value);
      largest.right(j) = std::max(largest.right(j), value);
    });
    bool changed = false;
    for (const Side side : {Side::right, Side::left}) {
      for (Index i = 0; i < n; ++i) {
        const double value = largest[side](i);
        if (value == 0 || (value > 0.25 && value < 4)) continue;
        scaling[side](i) /= nearest_power_of_two(std::sqrt(value));
        changed = true;
      }
    }
    if (!changed) break;
  }
  return scaling;
}

/// The geometric mean of a / e where neither is zero.
double typical_ratio(const RealVector& a, const RealVector& e) {
  double sum = 0;
  double count = 0;
  for (Index i = 0; i < a.size(); ++i) {
    if (a(i) == 0 || e(i) == 0) continue;
    sum += std::log(a(i) / e(i));
    ++count;
  }
  return count > 0 ? std::exp(sum / count) : 1;
}

/// An integrator stays one with a faint leak, which must not decide its scale.
RealVector without_leaks(const RealVector& rates) {
  std::vector<double> own;
  std::copy_if(rates.begin(), rates.end(), std::back_inserter(own), [](double r) { return r > 0; });
  if (own.empty()) return rates;
  const auto median = own.begin() + length(own) / 2;
  std::nth_element(own.begin(), median, own.end());
  return (rates.array() < leak_share * *median).select(0, rates);
}

/// Osborne's balancing, by a similarity that keeps the diagonal. Counting the diagonal in the
/// norms leaves convection alone, which a full balance would turn into exponential weights.
void balance(const Sparse<double>& sizes, Scaling& scaling) {
  const Sparse<double> transposed = sizes.transpose();
  const RealVector rates = without_leaks(
      RealVector(sizes.diagonal()).cwiseProduct(scaling.left).cwiseProduct(scaling.right));
  // Without any diagonal, the faintest feedback would decide an integrator's scale.
  const double integrator_rate =
      rates.isZero(0) ? 0 : integrator_share * typical_ratio(rates, RealVector::Ones(rates.size()));
  const auto weighted_sum = [](const Sparse<double>& matrix, Index j, const RealVector& weights) {
    double sum = 0;
    for (Sparse<double>::InnerIterator it(matrix, j); it; ++it)
      sum += it.value() * weights(it.row());
    return sum;
  };
  bool changed = true;
  for (int sweep = 0; sweep < most_sweeps && changed; ++sweep) {
    changed = false;
    for (Index i = 0; i < sizes.rows(); ++i) {
      double column = scaling.right(i) * weighted_sum(sizes, i, scaling.left);
      double row = scaling.left(i) * weighted_sum(transposed, i, scaling.right);
      if (column == 0 || row == 0) continue;
      column += rates(i) == 0 ? integrator_rate : 0;
      row += rates(i) == 0 ? integrator_rate : 0;
      if (row < 2.5 * column && column < 2.5 * row) continue;
      const double factor = nearest_power_of_two(std::sqrt(row / column));
      scaling.right(i) *= factor;
      scaling.left(i) /= factor;
      changed = true;
    }
  }
}

/// Gives each connected part of the model inputs and outputs of equal size.
void balance_parts(const Sparse<double>& sizes, const Sides<RealVector>& port_sizes,
                   Scaling& scaling) {
  const Index n = sizes.rows();
  std::vector<Index> parent(n);
  std::iota(parent.begin(), parent.end(), 0);
  const auto part = [&](Index i) {
    while (parent[i] != i) i = parent[i] = parent[parent[i]];
    return i;
  };
  for_entries(sizes, [&](Index i, Index j, double) { parent[part(i)] = part(j); });
  RealVector inputs = RealVector::Zero(n);
  RealVector outputs = RealVector::Zero(n);
  Index parts = 0;
  for (Index i = 0; i < n; ++i) {
    inputs(part(i)) += port_sizes.right(i) * scaling.left(i);
    outputs(part(i)) += port_sizes.left(i) * scaling.right(i);
    if (part(i) == i) ++parts;
  }
  if (parts == 1) return;
  // A part with only inputs or only outputs does not count, and must not drown the others.
  const double typical = std::sqrt(inputs.cwiseProduct(outputs).maxCoeff());
  for (Index i = 0; i < n && typical > 0; ++i) {
    const double in = inputs(part(i));
    const double out = outputs(part(i));
    if (in == 0 && out == 0) continue;
    const double one_sided = in == 0 ? typical / out : in / typical;
    const double factor = nearest_power_of_two(in > 0 && out > 0 ? std::sqrt(in / out) : one_sided);
    scaling.right(i) *= factor;
    scaling.left(i) /= factor;
  }
}

}  // namespace

template <class S>
Scaling equilibrate(const Sparse<S>& A, const Sparse<S>& E, const View<S>& B, const View<S>& C) {
  const RealVector mass = Vector<S>(E.diagonal()).cwiseAbs();
  const bool full_diagonal = mass.minCoeff() > 0;
  Scaling scaling;
  if (full_diagonal) {
    scaling.right = mass.unaryExpr([](double m) { return 1 / nearest_power_of_two(std::sqrt(m)); });
    scaling.left = scaling.right;
    if (is_hermitian(E) && is_hermitian(A) && A.nonZeros() > A.rows()) return scaling;
  }
  const Sparse<double> size_A = A.cwiseAbs();
  const Sparse<double> size_E = E.cwiseAbs();
  if (!full_diagonal) {
    const RealVector ones = RealVector::Ones(A.cols());
    return equalize_maxima(size_A + typical_ratio(size_A * ones, size_E * ones) * size_E);
  }
  const Sparse<double> sizes = size_A + 0.0 * size_E;
  // A Hermitian E that is not diagonal already fixes the geometry.
  if (E.nonZeros() == E.rows() || !is_hermitian(E)) {
    balance(sizes, scaling);
    balance_parts(sizes, {B.rowwise().norm(), C.colwise().norm().transpose()}, scaling);
  }
  return scaling;
}

template <class S> void scale(Sparse<S>& matrix, const Scaling& scaling) {
  for (Index j = 0; j < matrix.outerSize(); ++j) {
    for (typename Sparse<S>::InnerIterator it(matrix, j); it; ++it) {
      it.valueRef() *= scaling.left(it.row()) * scaling.right(j);
    }
  }
}

template <class S> EnergyScaling energy_scaling(const SecondOrder<S>& matrices) {
  const RealVector stiffness = Vector<S>(matrices.K.diagonal()).cwiseAbs();
  const RealVector mass = Vector<S>(matrices.M.diagonal()).cwiseAbs();
  const Index n = mass.size();
  const double squared_frequency = typical_ratio(stiffness, mass);
  EnergyScaling scaling{RealVector::Zero(n), RealVector(n)};
  const auto unit = [](double size) { return 1 / nearest_power_of_two(std::sqrt(size)); };
  for (Index i = 0; i < n; ++i) {
    const double size = stiffness(i) > 0 ? stiffness(i) : squared_frequency * mass(i);
    if (size > 0) scaling.displacement(i) = unit(size);
  }
  const RealVector direct = scaling.displacement;
  for (Index j = 0; j < n; ++j) {
    if (direct(j) == 0) {
      double coupling = 0;
      for (typename Sparse<S>::InnerIterator it(matrices.K, j); it; ++it) {
        coupling = std::max(coupling, std::abs(it.value()) * direct(it.row()));
      }
      scaling.displacement(j) = coupling > 0 ? unit(coupling * coupling) : 1;
    }
    scaling.velocity(j) =
        mass(j) > 0 ? unit(mass(j)) : scaling.displacement(j) / unit(squared_frequency);
  }
  return scaling;
}

template Scaling equilibrate(const Sparse<double>&, const Sparse<double>&, const View<double>&,
                             const View<double>&);
template Scaling equilibrate(const Sparse<Complex>&, const Sparse<Complex>&, const View<Complex>&,
                             const View<Complex>&);
template void scale(Sparse<double>&, const Scaling&);
template void scale(Sparse<Complex>&, const Scaling&);
template EnergyScaling energy_scaling(const SecondOrder<double>&);
template EnergyScaling energy_scaling(const SecondOrder<Complex>&);

}  // namespace rirka
