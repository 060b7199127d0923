#include "linalg/francis.hpp"

#include <array>

namespace rirka {
namespace {

constexpr Index sweeps_per_row = 40;
/// Every so many sweeps without a deflation, other shifts break a cycle.
constexpr Index cycle_length = 10;

/// I - tau v v^T with v = (1, a, b). One of two entries has b = 0 and leaves the third alone.
template <int Size> struct SmallReflection {
  double tau, a, b;

  template <class T> void mix(T& x, T& y, T& z) const {
    T sum = x + a * y;
    if constexpr (Size == 3) sum += b * z;
    x -= tau * sum;
    y -= (tau * a) * sum;
    if constexpr (Size == 3) z -= (tau * b) * sum;
  }

  void apply_left(RealMatrix& H, Index k, Index first_column) const {
    const SmallReflection local = *this;  // in registers: the stores could alias the members
    double* x = &H(k, first_column);
    for (Index j = first_column, n = H.rows(); j < n; ++j, x += n)
      local.mix(x[0], x[1], x[Size - 1]);
  }

  void apply_right(RealMatrix& H, Index k, Index rows) const {
    using Four = Eigen::Array4d;
    const SmallReflection local = *this;
    const std::array<double*, 3> columns{&H(0, k), &H(0, k + 1), &H(0, k + Size - 1)};
    const auto [x, y, z] = columns;
    Index i = 0;
    for (; i + 4 <= rows; i += 4) {
      Four p = Four::Map(x + i), q = Four::Map(y + i), r = Four::Map(z + i);
      local.mix(p, q, r);
      Four::Map(x + i) = p;
      Four::Map(y + i) = q;
      if constexpr (Size == 3) Four::Map(z + i) = r;
    }
    for (; i < rows; ++i) local.mix(x[i], y[i], z[i]);
  }
};

using Three = std::array<double, 3>;

class Francis {
 public:
  /// Takes H to Hessenberg form, two entries at a time.
  Francis(RealMatrix& matrix, RealMatrix& basis) : H(matrix), Q(basis) {
    const Index last = H.rows() - 1;
    for (Index j = 0; j + 1 < last; ++j) {
      for (Index bottom = last; bottom > j + 1; bottom -= 2) {
        clear_below(std::max(bottom - 2, j + 1), j, bottom > j + 2, last);
      }
    }
  }

  bool run() {
    Index sweeps = 0;
    for (Index last = H.rows() - 1, idle = 0; last > 0;) {
      Index first = last;
      while (first > 0 && !negligible(first)) --first;
      if (first > 0) H(first, first - 1) = 0;
      if (first + 1 >= last) {
        if (first < last) split_real_pair(first);
        last = first - 1;
        idle = 0;
      } else if (++sweeps > sweeps_per_row * std::max(H.rows(), cycle_length)) {
        return false;
      } else {
        sweep(first, last, shifts(last, ++idle));
      }
    }
    return true;
  }

 private:
  /// Of entry (k, k - 1). The second test, by Ahues and Tisseur, keeps small eigenvalues' digits.
  [[nodiscard]] bool negligible(Index k) const {
    const double below = std::abs(H(k, k - 1));
    if (below <= tiny) return true;
    double diagonal = std::abs(H(k - 1, k - 1)) + std::abs(H(k, k));
    if (diagonal == 0 && k > 1) diagonal += std::abs(H(k - 1, k - 2));
    if (diagonal == 0 && k + 1 < H.rows()) diagonal += std::abs(H(k + 1, k));
    if (below > epsilon * diagonal) return false;
    const double gap = std::abs(H(k - 1, k - 1) - H(k, k));
    return below * std::abs(H(k - 1, k)) <=
           epsilon * std::abs(H(k, k)) * std::max(gap, epsilon * diagonal) + tiny * tiny;
  }

  /// One of a conjugate pair, or a real shift that counts twice.
  [[nodiscard]] Complex shifts(Index last, Index idle) const {
    const double corner = H(last, last);
    if (idle % cycle_length == 0) {
      const double size = std::abs(H(last, last - 1)) + std::abs(H(last - 1, last - 2));
      return corner + size * std::polar(1.0, 0.07 * static_cast<double>(idle));
    }
    const double half_gap = (H(last - 1, last - 1) - corner) / 2;
    const double coupling = H(last, last - 1) * H(last - 1, last);
    const double discriminant = half_gap * half_gap + coupling;
    if (discriminant < 0) return {corner + half_gap, std::sqrt(-discriminant)};
    const double farther = half_gap + std::copysign(std::sqrt(discriminant), half_gap);
    return farther == 0 ? corner : corner - coupling / farther;
  }

  /// Of (H - shift)(H - conj(shift)), for the block that starts at k.
  [[nodiscard]] Three first_column(Index k, Complex shift) const {
    const double offset = H(k, k) - shift.real();
    const double scale = 1 / (std::abs(offset) + std::abs(shift.imag()) + std::abs(H(k + 1, k)));
    const double below = scale * H(k + 1, k);
    return {below * H(k, k + 1) + scale * offset * offset + scale * shift.imag() * shift.imag(),
            below * (offset + H(k + 1, k + 1) - shift.real()), below * H(k + 2, k + 1)};
  }

  void sweep(Index first, Index last, Complex shift) {
    // A bulge that had to pass two small entries in a row would lose the shifts.
    Index start = last - 2;
    Three v = first_column(start, shift);
    for (; start > first; v = first_column(--start, shift)) {
      const double around = std::abs(H(start - 1, start - 1)) + std::abs(H(start, start)) +
                            std::abs(H(start + 1, start + 1));
      const double spill = std::abs(H(start, start - 1)) * (std::abs(v[1]) + std::abs(v[2]));
      if (spill <= epsilon * std::abs(v[0]) * around) break;
    }
    const double tau = reflect<3>(start, start, std::min(start + 3, last), v);
    if (start > first) H(start, start - 1) *= 1 - tau;
    for (Index k = start + 1; k < last; ++k) {
      clear_below(k, k - 1, k + 1 < last, std::min(k + 3, last));
    }
  }

  /// One or two entries under (k, j).
  void clear_below(Index k, Index j, bool two, Index last_row) {
    Three v{H(k, j), H(k + 1, j), two ? H(k + 2, j) : 0};
    two ? reflect<3>(k, j + 1, last_row, v) : reflect<2>(k, j + 1, last_row, v);
    H(k, j) = v[0];
    H(k + 1, j) = 0;
    if (two) H(k + 2, j) = 0;
  }

  /// By the similarity at k that leaves only the first entry of v. Returns its tau.
  template <int Size> double reflect(Index k, Index first_column, Index last_row, Three& v) {
    const double rest = v[1] * v[1] + v[2] * v[2];
    if (rest <= tiny * tiny) return 0;
    const double beta = std::copysign(std::sqrt(v[0] * v[0] + rest), -v[0]);
    const double scale = 1 / (v[0] - beta);
    const SmallReflection<Size> step{(beta - v[0]) / beta, scale * v[1], scale * v[2]};
    step.apply_left(H, k, first_column);
    step.apply_right(H, k, last_row + 1);
    step.apply_right(Q, k, Q.rows());
    v[0] = beta;
    return step.tau;
  }

  void split_real_pair(Index k) {
    const double half_gap = (H(k, k) - H(k + 1, k + 1)) / 2;
    const double coupling = H(k, k + 1) * H(k + 1, k);
    const double discriminant = half_gap * half_gap + coupling;
    if (discriminant < 0) return;
    const double farther = half_gap + std::copysign(std::sqrt(discriminant), half_gap);
    const double corner = H(k + 1, k + 1);
    Three eigenvector{farther, H(k + 1, k), 0};
    reflect<2>(k, k, k + 1, eigenvector);
    H(k, k) = corner + farther;
    H(k + 1, k + 1) = farther == 0 ? corner : corner - coupling / farther;
    H(k + 1, k) = 0;
  }

  RealMatrix& H;
  RealMatrix& Q;
};

}  // namespace

std::optional<std::pair<RealMatrix, RealMatrix>> small_schur(const RealMatrix& a) {
  const double largest = a.cwiseAbs().maxCoeff();
  const double scale = largest > tiny * tiny ? std::exp2(std::ilogb(largest)) : 1;
  RealMatrix T = a / scale, U = RealMatrix::Identity(a.rows(), a.rows());
  if (!Francis(T, U).run()) return std::nullopt;
  return std::pair<RealMatrix, RealMatrix>(std::move(U), scale * T);
}

}  // namespace rirka
