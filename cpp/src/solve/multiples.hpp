#pragma once

#include "rirka/types.hpp"

namespace rirka {

/// A sum of multiples of `Width` adjacent entries. It keeps the real and the imaginary parts of the
/// multipliers apart until the end, so that complex terms need no shuffles.
template <int Width, class S> class Multiples {
 public:
  using Run = Eigen::Matrix<S, Width, 1>;

  EIGEN_ALWAYS_INLINE void add(const S& multiplier, const S* entries) {
    const Parts parts = Parts::Map(reinterpret_cast<const Real*>(entries));
    by_real_ += std::real(multiplier) * parts;
    if constexpr (!is_real<S>) by_imaginary_ += multiplier.imag() * parts;
  }

  [[nodiscard]] EIGEN_ALWAYS_INLINE Run sum() const {
    if constexpr (is_real<S>) {
      return by_real_;
    } else {
      return run(by_real_) + S(0, 1) * run(by_imaginary_);
    }
  }

 private:
  using Real = typename Run::RealScalar;
  using Parts = Eigen::Matrix<Real, (is_real<S> ? 1 : 2) * Width, 1>;
  static EIGEN_ALWAYS_INLINE Run run(const Parts& parts) {
    return Run::Map(reinterpret_cast<const S*>(parts.data()));
  }

  Parts by_real_ = Parts::Zero(), by_imaginary_ = Parts::Zero();
};

}  // namespace rirka
