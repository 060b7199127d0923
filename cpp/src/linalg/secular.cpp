#include "linalg/secular.hpp"

#include <numeric>

#include "linalg/dense.hpp"
#include "linalg/random.hpp"
#include "linalg/triangular.hpp"

namespace rirka {
namespace {

constexpr Index most_aberth_sweeps = 60;
/// The iteration converges cubically, so after a step of this share a root has all its digits.
constexpr double last_step = 1e-6;
/// Of the identity that the eigenvectors have to give back.
constexpr double completeness = 1e-10;

/// Points as a pole and an offset from it, which keeps its digits however small it is.
struct Offsets {
  Eigen::ArrayXd real, imag, real_offset, imag_offset;

  explicit Offsets(const ComplexVector& poles)
      : real(poles.real()),
        imag(poles.imag()),
        real_offset(Eigen::ArrayXd::Zero(poles.size())),
        imag_offset(real_offset) {}

  [[nodiscard]] Complex pole(Index k) const { return {real(k), imag(k)}; }
  [[nodiscard]] Complex offset(Index k) const { return {real_offset(k), imag_offset(k)}; }
  void set(Index k, Complex to_pole, Complex to_offset) {
    real(k) = to_pole.real();
    imag(k) = to_pole.imag();
    real_offset(k) = to_offset.real();
    imag_offset(k) = to_offset.imag();
  }

  /// 1 / (s - each point), and 0 for one at s.
  [[nodiscard]] ComplexVector inverse_gaps(Complex s, Complex s_offset) const {
    const Eigen::ArrayXd a = (s.real() - real) + (s_offset.real() - real_offset);
    const Eigen::ArrayXd b = (s.imag() - imag) + (s_offset.imag() - imag_offset);
    const Eigen::ArrayXd weight = (a * a + b * b + tiny * tiny).inverse();
    ComplexVector gaps(a.size());
    for (Index i = 0; i < a.size(); ++i) gaps(i) = {a(i) * weight(i), -b(i) * weight(i)};
    return gaps;
  }
};

/// Aberth's iteration on det(I + W^T (s - poles)^-1 W). Near a pole with the row w, the roots are
/// those of offset + w F^-1 w^T, where F is that matrix without the pole's own term.
class Secular {
 public:
  Secular(const ComplexVector& poles, const ComplexMatrix& W)
      : W_(W),
        squares_(W.cols() * W.cols(), W.rows()),
        poles_(poles),
        roots_(poles),
        nearest_(W.rows()) {
    for (Index i = 0; i < W.rows(); ++i)
      squares_.col(i) = (W.row(i).transpose() * W.row(i)).reshaped();
    std::iota(nearest_.begin(), nearest_.end(), 0);
  }

  /// Returns whether the root has converged.
  bool improve(Index k) {
    const ComplexVector gaps = gaps_to_other_poles(k);
    const Complex offset = roots_.offset(k);
    const ComplexMatrix inverted = inverse(with_identity(gaps));
    const ComplexMatrix slope = summed(-gaps.cwiseProduct(gaps));
    const ComplexVector w = W_.row(nearest_[k]).transpose();
    const ComplexVector z = inverted.lazyProduct(w);
    const Complex value = offset + w.cwiseProduct(z).sum();
    const Complex derivative = 1.0 - z.cwiseProduct(slope.lazyProduct(z)).sum();
    const Complex others = inverted.cwiseProduct(slope).sum() + gaps.sum() -
                           roots_.inverse_gaps(roots_.pole(k), offset).sum();
    const Complex step = value / (derivative + value * others);
    roots_.set(k, roots_.pole(k), offset - step);
    return std::abs(step) <= last_step * std::abs(offset);
  }

  [[nodiscard]] Complex value(Index k) const { return roots_.pole(k) + roots_.offset(k); }

  ComplexVector vector(Index k) {
    const ComplexVector gaps = gaps_to_other_poles(k);
    const ComplexMatrix z = solve<Complex>(with_identity(gaps), W_.row(nearest_[k]).transpose());
    ComplexVector x = -gaps.cwiseProduct(product(W_, z));
    x(nearest_[k]) = 1;
    return x * (1.0 / std::sqrt(x.cwiseProduct(x).sum()));
  }

 private:
  /// First takes the root's offset from the pole that is now the nearest.
  ComplexVector gaps_to_other_poles(Index k) {
    ComplexVector gaps = poles_.inverse_gaps(roots_.pole(k), roots_.offset(k));
    if (roots_.offset(k) != 0.0) {
      gaps.cwiseAbs2().maxCoeff(&nearest_[k]);
      const Complex pole = poles_.pole(nearest_[k]);
      roots_.set(k, pole, (roots_.pole(k) - pole) + roots_.offset(k));
    }
    gaps(nearest_[k]) = 0;
    return gaps;
  }

  /// W^T diag(weights) W
  [[nodiscard]] ComplexMatrix summed(const ComplexVector& weights) const {
    return product(squares_, weights).reshaped(W_.cols(), W_.cols());
  }
  [[nodiscard]] ComplexMatrix with_identity(const ComplexVector& gaps) const {
    return summed(gaps) + ComplexMatrix::Identity(W_.cols(), W_.cols());
  }

  const ComplexMatrix& W_;
  ComplexMatrix squares_;  ///< w^T w of each row
  Offsets poles_, roots_;
  std::vector<Index> nearest_;  ///< the pole of each root
};

}  // namespace

std::optional<SymmetricEigen> low_rank_eigen(const ComplexVector& poles, const ComplexMatrix& W) {
  const Index n = poles.size();
  Secular equation(poles, W);
  std::vector<bool> converged(n, false);
  for (Index sweep = 0, open = n; open > 0; ++sweep) {
    if (sweep == most_aberth_sweeps) return std::nullopt;
    for (Index k = 0; k < n; ++k) {
      if (converged[k] || !equation.improve(k)) continue;
      converged[k] = true;
      --open;
    }
  }
  SymmetricEigen found{ComplexVector(n), ComplexMatrix(n, n)};
  double condition = 0;
  for (Index k = 0; k < n; ++k) {
    found.vectors.col(k) = equation.vector(k);
    found.values(k) = equation.value(k);
    condition = std::max(condition, squared_norm(found.vectors.col(k)));
  }
  // A root found twice, or one that is inaccurate, shows here.
  const ComplexMatrix probe = widen(Random(1).matrix<double>(n, 1));
  const ComplexMatrix again =
      product(found.vectors, ComplexMatrix(inner(found.vectors, probe).conjugate()));
  if (!(condition < safe_condition && (again - probe).norm() < completeness * probe.norm()))
    return std::nullopt;
  return found;
}

}  // namespace rirka
