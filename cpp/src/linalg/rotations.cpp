#include "linalg/rotations.hpp"

#include <algorithm>
#include <numeric>

#include "rirka/errors.hpp"

namespace rirka {
namespace {

/// For each eigenvalue. Wilkinson's shift takes two on average.
constexpr Index most_qr_sweeps = 30;

}  // namespace

TridiagonalEigen::TridiagonalEigen(RealVector diagonal, RealVector beside)
    : values_(diagonal.size()), places_(diagonal.size()) {
  const Index n = diagonal.size();
  const auto coupled = [&](Index k) {
    return std::abs(beside(k)) >
           epsilon * ((std::abs(diagonal(k)) + std::abs(diagonal(k + 1))) / 2 + epsilon);
  };
  rotations_.reserve(n * n);
  for (Index last = n - 1, sweeps = 0; last > 0;) {
    Index first = last;
    while (first > 0 && coupled(first - 1)) --first;
    if (first > 0) beside(first - 1) = 0;
    if (first == last) {
      --last;
    } else if (++sweeps > most_qr_sweeps * n) {
      throw Breakdown("a dense eigenvalue iteration did not converge");
    } else {
      sweep(diagonal, beside, first, last);
    }
  }
  std::iota(places_.begin(), places_.end(), 0);
  std::sort(places_.begin(), places_.end(),
            [&](Index a, Index b) { return diagonal(a) > diagonal(b); });
  for (Index k = 0; k < n; ++k) values_(k) = diagonal(places_[k]);
}

// The first rotation brings in the shift. Each further one chases the bulge one row down.
void TridiagonalEigen::sweep(RealVector& diagonal, RealVector& beside, Index first, Index last) {
  double* d = diagonal.data();
  double* e = beside.data();
  const double half_gap = (d[last - 1] - d[last]) / 2;
  const double square = e[last - 1] * e[last - 1];
  const double root = std::copysign(std::sqrt(half_gap * half_gap + square), half_gap);
  double head = d[first] - (d[last] - square / (half_gap + root));
  double bulge = e[first];
  double own = d[first], coupling = e[first];
  for (Index k = first; k < last; ++k) {
    const double size = std::sqrt(head * head + bulge * bulge);
    const double c = size > tiny ? head / size : 1;
    const double s = size > tiny ? bulge / size : 0;
    rotations_.push_back({k, c, s});
    if (k > first) e[k - 1] = size > tiny ? size : head;
    const double turn = s * (d[k + 1] - own) + 2 * c * coupling;
    d[k] = own + s * turn;
    own = d[k + 1] - s * turn;
    head = c * turn - coupling;
    if (k + 1 == last) break;
    bulge = s * e[k + 1];
    coupling = c * e[k + 1];
  }
  d[last] = own;
  e[last - 1] = head;
}

void TridiagonalEigen::rotate(double* columns, Index rows, Side side) const {
  using Four = Eigen::Vector4d;
  const bool right = side == Side::right;
  for (Index step = 0, count = length(rotations_); step < count; ++step) {
    const Rotation& rotation = rotations_[right ? count - 1 - step : step];
    const double c = rotation.cosine, s = right ? -rotation.sine : rotation.sine;
    for (double *a = columns + rotation.k * rows, *end = a + rows; a < end; a += 4) {
      const Four x = Four::Map(a), y = Four::Map(a + rows);
      Four::Map(a) = c * x + s * y;
      Four::Map(a + rows) = c * y - s * x;
    }
  }
}

template <class S> Matrix<S> TridiagonalEigen::times(const Matrix<S>& x, Side side) const {
  const bool right = side == Side::right;
  // Transposed and padded, so that a rotation fills whole registers.
  Matrix<S> work = Matrix<S>::Zero((x.cols() + 3) / 4 * 4, x.rows());
  for (Index k = 0; k < x.rows(); ++k) {
    for (Index j = 0; j < x.cols(); ++j) work(j, right ? places_[k] : k) = x(k, j);
  }
  rotate(reinterpret_cast<double*>(work.data()), (is_real<S> ? 1 : 2) * work.rows(), side);
  Matrix<S> result(x.rows(), x.cols());
  for (Index k = 0; k < x.rows(); ++k) {
    for (Index j = 0; j < x.cols(); ++j) result(k, j) = work(j, right ? k : places_[k]);
  }
  return result;
}

template RealMatrix TridiagonalEigen::times(const RealMatrix&, Side) const;
template ComplexMatrix TridiagonalEigen::times(const ComplexMatrix&, Side) const;

}  // namespace rirka
