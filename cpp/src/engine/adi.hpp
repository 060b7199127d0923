// The low-rank ADI iteration. A step at the shift s splits a term of squared H2 norm
// 2 Re(s) |C x|^2 off the transfer function, where x = (sE - A)^-1 W. What it leaves is orthogonal
// to that term, and is the same model with W - 2 Re(s) E x in place of W, which starts as B.
#pragma once

#include <deque>

#include "project/stability.hpp"

namespace rirka {

template <class S> class Adi {
 public:
  /// The shift and C x of one step.
  using Term = std::pair<Complex, ComplexMatrix>;

  explicit Adi(Problem<S>& problem);

  /// The cost follows the columns of W, so it works on the adjoint model if that has fewer.
  [[nodiscard]] bool adjoint() const { return side_ == Side::left; }
  [[nodiscard]] Index width() const { return W_.cols(); }
  /// The share of B that W still holds. It is huge or NaN if an unstable pole has made it grow.
  [[nodiscard]] double left() const;
  /// Nominal, so far.
  [[nodiscard]] double seconds() const { return seconds_; }

  /// A few steps at the poles that carry most of W.
  std::vector<Term> cycle();
  /// Steps after which all terms together match H and H' at the points.
  std::vector<Term> match_at(const Points& points);
  /// With the full model, and by one of the last factors where that is near.
  ComplexMatrix solve(Complex shift, const ComplexMatrix& load, Side side);

 private:
  [[nodiscard]] Complex on_side(Complex shift) const {
    return adjoint() ? std::conj(shift) : shift;
  }
  [[nodiscard]] Matrix<S> times_E(const View<S>& block) const {
    return problem_.pencil->times_E(problem_.workers, block, side_);
  }
  void step(const ShiftedFactor& factor, std::vector<Term>& terms);
  void remember(const Matrix<S>& solves);
  Points remaining_poles();
  std::vector<Complex> next_shifts();

  Problem<S>& problem_;
  Findings findings_;
  StabilityCheck<S> stability_{problem_, findings_};
  Side side_;
  Matrix<S> W_;
  /// -A^-1 W shows what W still holds of the slow poles, which weigh most in the norm.
  Matrix<S> slow_;
  double origin_ = 0, first_W_ = 0, first_slow_ = 0;
  std::deque<Vector<S>> history_;  ///< of the last solves
  std::deque<FactorPtr> factors_;  ///< the most recently used last
  Index capacity_;
  double reach_;  ///< a factor is reused for a pole that it damps by this much
  double seconds_ = 0;
};

}  // namespace rirka
