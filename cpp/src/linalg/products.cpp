#include <array>

#include "linalg/dense.hpp"
#include "linalg/fetch.hpp"
#include "linalg/tall.hpp"

namespace rirka {
namespace {

/// The real and imaginary parts as alternating rows.
template <class T> auto as_real_rows(T* data, Index rows, Index columns, Index stride) {
  constexpr bool fixed = std::is_const_v<T>;
  using Real = std::conditional_t<fixed, const double, double>;
  return Eigen::Map<std::conditional_t<fixed, const RealMatrix, RealMatrix>, 0,
                    Eigen::OuterStride<>>(reinterpret_cast<Real*>(data), 2 * rows, columns,
                                          Eigen::OuterStride<>(2 * stride));
}

/// BLAS copies both matrices before it multiplies them. Where one is thin, that costs about as
/// much as the product, and the kernels below do without.
constexpr Index thin_inner = 32;
/// Shorter columns do not repay their loops.
constexpr Index least_rows = 128;
constexpr int lanes = Eigen::internal::packet_traits<double>::size;
using Lanes = Eigen::Array<double, lanes, 1>;

/// The inner products of four columns of a, from column i on, with `Width` of b from column j on.
template <int Width>
void four_dots(const View<double>& a, Index i, const View<double>& b, Index j, RealMatrix& result) {
  const Index rows = a.rows(), whole = rows - rows % lanes;
  const Index left_step = a.outerStride(), right_step = b.outerStride();
  const double *left = a.col(i).data(), *right = b.col(j).data();
  const double* later = a.col(std::min(i + 4 + j / 3 % 4, a.cols() - 1)).data();
  constexpr int count = 4 * Width;
  std::array<Lanes, count> sums;
#pragma GCC unroll 12
  for (Lanes& sum : sums) sum.setZero();
  for (Index k = 0; k < whole; k += lanes) {
    fetch_ahead(later + k);
#pragma GCC unroll 12
    for (Index t = 0; t < count; ++t) {
      sums[t] += Lanes::Map(left + t / Width * left_step + k) *
                 Lanes::Map(right + t % Width * right_step + k);
    }
  }
#pragma GCC unroll 12
  for (Index t = 0; t < count; ++t) result(i + t / Width, j + t % Width) = sums[t].sum();
  for (Index k = whole; k < rows; ++k) {
    for (Index t = 0; t < count; ++t) {
      result(i + t / Width, j + t % Width) += a(k, i + t / Width) * b(k, j + t % Width);
    }
  }
}

/// The last group repeats some columns.
RealMatrix thin_inner_product(const View<double>& a, const View<double>& b) {
  constexpr std::array kernels{four_dots<1>, four_dots<2>, four_dots<3>};
  RealMatrix result(a.cols(), b.cols());
  for (Index i = 0; i < a.cols(); i += 4) {
    for (Index j = 0; j < b.cols(); j += 3) {
      kernels[std::min<Index>(b.cols() - j, 3) - 1](a, std::min(i, a.cols() - 4), b, j, result);
    }
  }
  return result;
}

/// Each pass over the target takes as many columns of a as the processor can follow.
template <int Width>
void accumulate_thin(Span<double> target, double factor, const View<double>& a,
                     const View<double>& b) {
  constexpr Index depth = 16, ahead = 32, tile = Index{2} * lanes;
  using Rows = Eigen::Array<double, tile, 1>;
  const Index whole = a.rows() - a.rows() % tile, step = a.outerStride();
  for (Index first = 0; first < a.cols(); first += depth) {
    const Index count = std::min(depth, a.cols() - first);
    Eigen::Matrix<double, Width, depth> weights;
    weights.leftCols(count) = factor * b.middleRows(first, count).transpose();
    for (Index i = 0; i < whole; i += tile) {
      std::array<Rows, Width> sums;
#pragma GCC unroll 4
      for (Index j = 0; j < Width; ++j) sums[j] = Rows::Map(&target(i, j));
      const double* rows = a.col(first).data() + i;
      for (Index k = 0; k < count; ++k) {
        fetch_ahead(rows + k * step + std::min(ahead, whole - i));
#pragma GCC unroll 4
        for (Index j = 0; j < Width; ++j) sums[j] += weights(j, k) * Rows::Map(rows + k * step);
      }
#pragma GCC unroll 4
      for (Index j = 0; j < Width; ++j) Rows::Map(&target(i, j)) = sums[j];
    }
  }
  target.bottomRows(a.rows() - whole).noalias() += factor * a.bottomRows(a.rows() - whole) * b;
}

}  // namespace

bool has_real_entries(const View<Complex>& a) { return (a.imag().array() == 0).all(); }

template <class S> Matrix<S> Products<S>::plain(const View<S>& a, const View<S>& b) {
  Matrix<S> result = Matrix<S>::Zero(a.rows(), b.cols());
  accumulate(result, 1, a, b);
  return result;
}

template <class S> Matrix<S> Products<S>::inner(const View<S>& a, const View<S>& b) {
  if constexpr (!is_real<S>) {
    if (b.cols() > 1 && has_real_entries(b) && has_real_entries(a)) {
      return widen(rirka::inner(as_real_rows(a.data(), a.rows(), a.cols(), a.outerStride()),
                                as_real_rows(b.data(), b.rows(), b.cols(), b.outerStride())));
    }
  } else if (a.rows() >= least_rows && a.cols() >= 4 && b.cols() <= thin_inner) {
    return thin_inner_product(a, b);
  }
  return a.adjoint() * b;
}

template <class S> Matrix<S> Products<S>::outer(const View<S>& a, const View<S>& b) {
  Matrix<S> adjoint(b.cols(), b.rows());
  copy_adjoint<S>(b, adjoint);
  return plain(a, adjoint);
}

template <class S>
void Products<S>::accumulate(Span<S> target, double factor, const View<S>& a, const View<S>& b) {
  if constexpr (std::is_same_v<S, Complex>) {
    if (has_real_entries(b)) {
      auto rows = as_real_rows(target.data(), target.rows(), target.cols(), target.outerStride());
      Products<double>::accumulate(rows, factor,
                                   as_real_rows(a.data(), a.rows(), a.cols(), a.outerStride()),
                                   RealMatrix(b.real()));
      return;
    }
  } else if constexpr (std::is_same_v<S, double>) {
    constexpr std::array kernels{accumulate_thin<1>, accumulate_thin<2>, accumulate_thin<3>,
                                 accumulate_thin<4>};
    if (a.rows() >= least_rows && b.cols() > 0 && b.cols() <= length(kernels)) {
      return kernels[b.cols() - 1](target, factor, a, b);
    }
  }
  target.noalias() += S(static_cast<typename Matrix<S>::RealScalar>(factor)) * a * b;
}

const char* instruction_sets() { return Eigen::SimdInstructionSetsInUse(); }

template struct Products<double>;
template struct Products<Complex>;
template void Products<float>::accumulate(Span<float>, double, const View<float>&,
                                          const View<float>&);
template void Products<Single<Complex>>::accumulate(Span<Single<Complex>>, double,
                                                    const View<Single<Complex>>&,
                                                    const View<Single<Complex>>&);

}  // namespace rirka
