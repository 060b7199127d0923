// Vocabulary of the core. S is double or Complex, except inside a rough factor.
#pragma once

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <complex>
#include <cstdint>
#include <limits>
#include <type_traits>
#include <vector>

namespace rirka {

using Index = Eigen::Index;
using Complex = std::complex<double>;

template <class S> using Matrix = Eigen::Matrix<S, Eigen::Dynamic, Eigen::Dynamic>;
template <class S> using Vector = Eigen::Matrix<S, Eigen::Dynamic, 1>;
template <class S> using Sparse = Eigen::SparseMatrix<S, Eigen::ColMajor, int>;
template <class S> using View = Eigen::Ref<const Matrix<S>>;
template <class S> using Span = Eigen::Ref<Matrix<S>>;

using RealMatrix = Matrix<double>;
using RealVector = Vector<double>;
using ComplexMatrix = Matrix<Complex>;
using ComplexVector = Vector<Complex>;

template <class S> inline constexpr bool is_real = std::is_floating_point_v<S>;
inline constexpr double epsilon = std::numeric_limits<double>::epsilon();
inline constexpr double infinity = std::numeric_limits<double>::infinity();
inline constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();
/// Guards divisions; its square is still a normal number.
inline constexpr double tiny = 1e-150;

/// `right` is the side of V and B, with sE - A; `left` that of W and C^H, with the adjoint.
enum class Side : std::uint8_t { right, left };

inline Side other_side(Side side) { return side == Side::right ? Side::left : Side::right; }

/// One value for each side.
template <class T> struct Sides {
  T right;
  T left;
  T& operator[](Side side) { return side == Side::right ? right : left; }
  const T& operator[](Side side) const { return side == Side::right ? right : left; }
};

/// E x' = A x + B u, y = C x with dense matrices.
template <class S> struct DenseModel {
  Matrix<S> A, E, B, C;
  [[nodiscard]] Index order() const { return A.rows(); }
};

/// Drops the imaginary part, which is rounding error, when S is real.
template <class S> Matrix<S> narrow(const ComplexMatrix& values) {
  if constexpr (is_real<S>) {
    return values.real();
  } else {
    return values;
  }
}

template <class Derived> ComplexMatrix widen(const Eigen::MatrixBase<Derived>& values) {
  return values.template cast<Complex>();
}

template <class S> Matrix<S> side_by_side(const Matrix<S>& first, const Matrix<S>& second) {
  if (first.cols() == 0 || second.cols() == 0) return first.cols() == 0 ? second : first;
  Matrix<S> both(first.rows(), first.cols() + second.cols());
  both.leftCols(first.cols()) = first;
  both.rightCols(second.cols()) = second;
  return both;
}

template <class Container> Index length(const Container& items) {
  return static_cast<Index>(items.size());
}

}  // namespace rirka
