#include <array>

#include "linalg/dense.hpp"

namespace rirka {
namespace {

/// Eigen copies both factors into blocks first. With up to this many columns in the result, the
/// copy of the large factor costs about as much as the product.
constexpr Index most_unpacked_columns = 48, least_unpacked_rows = 256;
/// From this size in every direction, real products outweigh taking complex matrices apart.
constexpr Index least_split = 24;

using Lanes = Eigen::Array<double, Eigen::internal::packet_traits<double>::size, 1>;
using LanesAt = Eigen::Map<const Lanes>;
constexpr Index lanes = Lanes::SizeAtCompileTime;
/// Twelve sums and their operands fill the sixteen vector registers.
constexpr Index across = 4, down = 3;

/// A tile at the edge repeats its last column.
template <Index Count>
std::array<const double*, Count> columns_from(const View<double>& matrix, Index first) {
  std::array<const double*, Count> columns{};
  for (Index j = 0; j < Count; ++j) {
    columns[j] = matrix.col(std::min(first + j, matrix.cols() - 1)).data();
  }
  return columns;
}

RealMatrix unpacked_inner(const View<double>& a, const View<double>& b) {
  RealMatrix result(a.cols(), b.cols());
  const Index rows = a.rows() - a.rows() % lanes;
  for (Index i0 = 0; i0 < a.cols(); i0 += across) {
    const auto x = columns_from<across>(a, i0);
    for (Index j0 = 0; j0 < b.cols(); j0 += down) {
      const auto y = columns_from<down>(b, j0);
      std::array<Lanes, across * down> sums;
      sums.fill(Lanes::Zero());
      for (Index k = 0; k < rows; k += lanes) {
#pragma GCC unroll 12
        for (Index t = 0; t < across * down; ++t) {
          sums[t] += LanesAt(x[t / down] + k) * LanesAt(y[t % down] + k);
        }
      }
#pragma GCC unroll 12
      for (Index t = 0; t < across * down; ++t) {
        double sum = sums[t].sum();
        for (Index k = rows; k < a.rows(); ++k) sum += x[t / down][k] * y[t % down][k];
        if (i0 + t / down < a.cols() && j0 + t % down < b.cols()) {
          result(i0 + t / down, j0 + t % down) = sum;
        }
      }
    }
  }
  return result;
}

/// Returns the number of leading rows that it has done.
Index unpacked_accumulate(Span<double> target, double factor, const View<double>& a,
                          const View<double>& b) {
  // As many columns of `a` at a time as the processor prefetches.
  constexpr Index streams = 16;
  const Index rows = a.rows() - a.rows() % (down * lanes);
  for (Index k0 = 0; k0 < a.cols(); k0 += streams) {
    const Index end = std::min(k0 + streams, a.cols());
    for (Index i = 0; i < rows; i += down * lanes) {
      for (Index j0 = 0; j0 < b.cols(); j0 += across) {
        const auto y = columns_from<across>(b, j0);
        std::array<Lanes, across * down> sums;
        sums.fill(Lanes::Zero());
        const double* x = a.col(k0).data() + i;
        for (Index k = k0; k < end; ++k, x += a.outerStride()) {
#pragma GCC unroll 12
          for (Index t = 0; t < across * down; ++t) {
            sums[t] += LanesAt(x + t % down * lanes) * y[t / down][k];
          }
        }
#pragma GCC unroll 12
        for (Index t = 0; t < across * down; ++t) {
          if (j0 + t / down >= b.cols()) continue;
          Eigen::Map<Lanes>(&target(i + t % down * lanes, j0 + t / down)) += factor * sums[t];
        }
      }
    }
  }
  return rows;
}

bool worth_splitting(Index rows, Index depth, Index columns) {
  return std::min({rows, depth, columns}) >= least_split;
}

/// Diffusive models have real poles, and then most imaginary parts are zero.
ComplexMatrix by_real_parts(const View<Complex>& a, const View<Complex>& b, bool adjoint) {
  const std::array<RealMatrix, 2> x{a.real(), a.imag()};
  const std::array<RealMatrix, 2> y{b.real(), b.imag()};
  const bool complex_x = !x[1].isZero(0);
  const bool complex_y = !y[1].isZero(0);
  const auto times = [&](int i, int j) {
    return adjoint ? inner(x[i], y[j]) : product(x[i], y[j]);
  };
  const double sign = adjoint ? -1 : 1;
  ComplexMatrix result = times(0, 0).cast<Complex>();
  if (complex_y) result.imag() += times(0, 1);
  if (complex_x) result.imag() += sign * times(1, 0);
  if (complex_x && complex_y) result.real() -= sign * times(1, 1);
  return result;
}

}  // namespace

template <class S> Matrix<S> Products<S>::plain(const View<S>& a, const View<S>& b) {
  if constexpr (!is_real<S>) {
    if (worth_splitting(a.rows(), a.cols(), b.cols())) return by_real_parts(a, b, false);
  }
  Matrix<S> result = Matrix<S>::Zero(a.rows(), b.cols());
  accumulate(result, 1, a, b);
  return result;
}

template <class S> Matrix<S> Products<S>::inner(const View<S>& a, const View<S>& b) {
  if constexpr (is_real<S>) {
    if (a.rows() >= least_unpacked_rows && b.cols() <= most_unpacked_columns) {
      return unpacked_inner(a, b);
    }
  } else if (worth_splitting(a.cols(), a.rows(), b.cols())) {
    return by_real_parts(a, b, true);
  }
  return a.adjoint() * b;
}

template <class S> Matrix<S> Products<S>::outer(const View<S>& a, const View<S>& b) {
  return plain(a, Matrix<S>(b.adjoint()));
}

template <class S>
void Products<S>::accumulate(Span<S> target, double factor, const View<S>& a, const View<S>& b) {
  Index rest = a.rows();
  if constexpr (is_real<S>) {
    if (a.rows() >= least_unpacked_rows && b.cols() <= most_unpacked_columns) {
      rest -= unpacked_accumulate(target, factor, a, b);
    }
  }
  target.bottomRows(rest).noalias() += S(factor) * a.bottomRows(rest) * b;
}

const char* instruction_sets() { return Eigen::SimdInstructionSetsInUse(); }

template struct Products<double>;
template struct Products<Complex>;

}  // namespace rirka
