#include "linalg/dense.hpp"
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
  if constexpr (!is_real<S>) {
    if (has_real_entries(b)) {
      auto rows = as_real_rows(target.data(), target.rows(), target.cols(), target.outerStride());
      Products<double>::accumulate(rows, factor,
                                   as_real_rows(a.data(), a.rows(), a.cols(), a.outerStride()),
                                   RealMatrix(b.real()));
      return;
    }
  }
  target.noalias() += S(factor) * a * b;
}

const char* instruction_sets() { return Eigen::SimdInstructionSetsInUse(); }

template struct Products<double>;
template struct Products<Complex>;

}  // namespace rirka
