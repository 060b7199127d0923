#include "linalg/reflections.hpp"

#include "linalg/dense.hpp"

namespace rirka {
namespace {

template <class S> using Column = Eigen::Map<Vector<S>>;
/// The vectors here are too short for Eigen's loops, which first look for an aligned start.
template <class S> using Quartet = Eigen::Matrix<S, 4, 1>;

/// Column j from row `first` down.
template <class S> Column<S> part(Matrix<S>& a, Index first, Index j) {
  return {a.data() + j * a.rows() + first, a.rows() - first};
}

/// I - tau v v^H on the rows from `first` down.
template <class S> struct Reflection {
  /// The reflection that leaves only a real first entry of the column, applied to it.
  Reflection(Matrix<S>& a, Index first_row, Index j) : first(first_row), v(part(a, first, j)) {
    const S head = v(0);
    v(0) = 0;
    const double rest = v.squaredNorm();
    part(a, first, j).setZero();
    a(first, j) = head;
    if (rest <= tiny * tiny && std::imag(head) == 0) return;
    const double beta = std::copysign(std::sqrt(std::norm(head) + rest), -std::real(head));
    v *= S(1) / (head - beta);
    v(0) = 1;
    tau = Eigen::numext::conj((beta - head) / beta);
    a(first, j) = beta;
  }

  void apply_left(Matrix<S>& a, Index first_column, S factor) const {
    if (factor == S(0)) return;
    const S* u = v.data();
    const Index n = v.size(), head = n % 4;
    // Two columns at a time; an odd last one is its own twin.
    for (Index j = first_column; j < a.cols(); j += 2) {
      S *x = &a(first, j), *y = &a(first, std::min(j + 1, a.cols() - 1));
      Quartet<S> along_x = Quartet<S>::Zero(), along_y = along_x;
      for (Index i = head; i < n; i += 4) {
        along_x += Quartet<S>::Map(u + i).conjugate().cwiseProduct(Quartet<S>::Map(x + i));
        along_y += Quartet<S>::Map(u + i).conjugate().cwiseProduct(Quartet<S>::Map(y + i));
      }
      S of_x = along_x.sum(), of_y = along_y.sum();
      for (Index i = 0; i < head; ++i) {
        of_x += Eigen::numext::conj(u[i]) * x[i];
        of_y += Eigen::numext::conj(u[i]) * y[i];
      }
      of_x *= factor;
      of_y *= x == y ? S(0) : factor;
      for (Index i = 0; i < head; ++i) {
        x[i] -= of_x * u[i];
        y[i] -= of_y * u[i];
      }
      for (Index i = head; i < n; i += 4) {
        Quartet<S>::Map(x + i) -= of_x * Quartet<S>::Map(u + i);
        Quartet<S>::Map(y + i) -= of_y * Quartet<S>::Map(u + i);
      }
    }
  }

  void apply_adjoint_right(Matrix<S>& a) const {
    if (tau == S(0)) return;
    Matrix<S> image = product(a.rightCols(v.size()), v);
    for (Index j = 0; j < v.size(); ++j) {
      part(a, 0, first + j) -= Eigen::numext::conj(tau * v(j)) * part(image, 0, 0);
    }
  }

  Index first;
  Vector<S> v;
  S tau = 0;
};

/// The first columns of the product of the adjoints.
template <class S>
Matrix<S> accumulated(std::vector<Reflection<S>>& reflections, Index rows, Index columns) {
  Matrix<S> Q = Matrix<S>::Identity(rows, columns);
  for (auto it = reflections.rbegin(); it != reflections.rend(); ++it) {
    it->apply_left(Q, it->first, Eigen::numext::conj(it->tau));
  }
  return Q;
}

/// w = a v, from the lower triangle of a Hermitian a.
template <class S> void lower_times(const S* a, Index stride, const Column<S>& v, Column<S>& w) {
  const Index n = v.size();
  w.setZero();
  for (Index j = 0; j < n; ++j, a += stride) {
    const S own = v(j);
    S sum = std::real(a[j]) * own;
    Index i = j + 1;
    // Groups counted from the end are the same for all columns, and so stay in step with the
    // stores.
    for (; (n - i) % 4 != 0; ++i) {
      w(i) += own * a[i];
      sum += Eigen::numext::conj(a[i]) * v(i);
    }
    Quartet<S> sums = Quartet<S>::Zero();
    for (; i < n; i += 4) {
      const Quartet<S> entries = Quartet<S>::Map(a + i);
      Quartet<S>::Map(w.data() + i) += own * entries;
      sums += entries.conjugate().cwiseProduct(Quartet<S>::Map(v.data() + i));
    }
    w(j) += sum + sums.sum();
  }
}

/// a -= v w^H + w v^H, in the lower triangle.
template <class S> void lower_update(S* a, Index stride, const Column<S>& v, const Column<S>& w) {
  const Index n = v.size();
  const S *first = v.data(), *second = w.data();
  for (Index j = 0; j < n; ++j, a += stride) {
    const S of_v = Eigen::numext::conj(w(j)), of_w = Eigen::numext::conj(v(j));
    Index i = j;
    for (; (n - i) % 4 != 0; ++i) a[i] -= of_v * first[i] + of_w * second[i];
    for (; i < n; i += 4) {
      Quartet<S>::Map(a + i) -=
          of_v * Quartet<S>::Map(first + i) + of_w * Quartet<S>::Map(second + i);
    }
  }
}

/// One more step of a QR decomposition with column pivoting. Returns the size of the pivot.
template <class S> double pivoted_step(Matrix<S>& R, std::vector<Reflection<S>>& reflections) {
  const Index k = length(reflections);
  Index pivot = k;
  double largest = -1;
  for (Index j = k; j < R.cols(); ++j) {
    const double square = squared_norm(part(R, k, j));
    if (square > largest) std::tie(pivot, largest) = std::pair(j, square);
  }
  if (pivot != k) std::swap_ranges(&R(0, k), &R(0, k) + R.rows(), &R(0, pivot));
  Reflection<S>& step = reflections.emplace_back(R, k, k);
  step.apply_left(R, k + 1, step.tau);
  return std::abs(R(k, k));
}

template <class S>
std::optional<ComplexMatrix> range_of(Matrix<S> a, Index count, double ratio, Index most) {
  std::vector<Reflection<S>> reflections;
  double least = -1;
  while (length(reflections) < std::min(a.rows(), a.cols())) {
    const double size = pivoted_step(a, reflections);
    if (length(reflections) == count) least = ratio * size;
    if (size <= least) break;
    if (length(reflections) > most) return std::nullopt;
  }
  return widen(accumulated(reflections, a.rows(), length(reflections)));
}

}  // namespace

template <class S> Hessenberg<S> hessenberg(Matrix<S> a) {
  std::vector<Reflection<S>> reflections;
  for (Index k = 0; k + 2 < a.rows(); ++k) {
    Reflection<S>& step = reflections.emplace_back(a, k + 1, k);
    step.apply_left(a, k + 1, step.tau);
    step.apply_adjoint_right(a);
  }
  Matrix<S> Q = accumulated(reflections, a.rows(), a.rows());
  return {std::move(Q), std::move(a)};
}

template <class S> Tridiagonal<S> tridiagonal(Matrix<S> a) {
  const Index n = a.rows();
  std::vector<Reflection<S>> reflections;
  Vector<S> image(n);
  for (Index k = 1; k < n; ++k) {
    Reflection<S>& step = reflections.emplace_back(a, k, k - 1);
    // H a H^H = a - v w^H - w v^H
    const Column<S> v(step.v.data(), n - k);
    Column<S> w(image.data(), n - k);
    lower_times(&a(k, k), n, v, w);
    w *= Eigen::numext::conj(step.tau);
    w -= (0.5 * step.tau * v.dot(w)) * v;
    lower_update(&a(k, k), n, v, w);
  }
  const auto times_Q = [steps = std::move(reflections)](Matrix<S> x, Side side) {
    for (Index k = 0; k < length(steps); ++k) {
      const Reflection<S>& step = side == Side::right ? steps.rbegin()[k] : steps[k];
      step.apply_left(x, 0, side == Side::right ? Eigen::numext::conj(step.tau) : step.tau);
    }
    return x;
  };
  Tridiagonal<S> form{times_Q, RealVector(n), RealVector(n - 1)};
  for (Index k = 0; k < n; ++k) {
    form.diagonal(k) = std::real(a(k, k));
    if (k > 0) form.beside(k - 1) = std::real(a(k, k - 1));
  }
  return form;
}

template <class S> PivotedQr<S> pivoted_qr(const Matrix<S>& a, Index columns) {
  Matrix<S> R = a;
  RealVector sizes(std::min(a.rows(), a.cols()));
  std::vector<Reflection<S>> reflections;
  for (double& size : sizes) size = pivoted_step(R, reflections);
  return {accumulated(reflections, a.rows(), columns), std::move(sizes)};
}

std::optional<ComplexMatrix> leading_range(ComplexMatrix a, Index count, double ratio, Index most) {
  if (has_real_entries(a)) return range_of<double>(a.real(), count, ratio, most);
  return range_of(std::move(a), count, ratio, most);
}

template Hessenberg<double> hessenberg(RealMatrix);
template Hessenberg<Complex> hessenberg(ComplexMatrix);
template Tridiagonal<double> tridiagonal(RealMatrix);
template Tridiagonal<Complex> tridiagonal(ComplexMatrix);
template PivotedQr<double> pivoted_qr(const RealMatrix&, Index);
template PivotedQr<Complex> pivoted_qr(const ComplexMatrix&, Index);

}  // namespace rirka
