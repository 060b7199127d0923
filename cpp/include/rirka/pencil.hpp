// The pencil sE - A, equilibrated so that the units of states and equations do not matter.
#pragma once

#include "rirka/types.hpp"
#include "rirka/workers.hpp"

namespace rirka {

/// Powers of two, so that scaling is exact: the core works on diag(left) (sE - A) diag(right).
using Scaling = Sides<RealVector>;

template <class S> class Pencil {
 public:
  Pencil(Sparse<S> A, Sparse<S> E);

  [[nodiscard]] Index size() const { return A_.rows(); }
  [[nodiscard]] const Sparse<S>& A() const { return A_; }
  [[nodiscard]] const Sparse<S>& E() const { return E_; }
  [[nodiscard]] bool hermitian() const { return hermitian_A_ && hermitian_E_; }
  [[nodiscard]] bool hermitian_E() const { return hermitian_E_; }
  [[nodiscard]] bool identity_E() const { return identity_E_; }

  /// Necessary conditions for E > 0 and A + A^H <= 0, under which Galerkin projection is stable.
  [[nodiscard]] bool looks_dissipative() const;

  /// A rough bound on the largest pole, from row sums.
  [[nodiscard]] double top_frequency() const { return top_frequency_; }

  /// The matrix whose adjoint is A (right) or A^H (left), for Interleaved::adjoint_times.
  [[nodiscard]] const Sparse<S>& rows_of_A(Side side) const {
    return side == Side::left || hermitian_A_ ? A_ : adjoint_A_;
  }
  [[nodiscard]] const Sparse<S>& rows_of_E(Side side) const {
    return side == Side::left || hermitian_E_ ? E_ : adjoint_E_;
  }

  Matrix<S> times_A(Workers& workers, const View<S>& x, Side side) const;
  Matrix<S> times_E(Workers& workers, const View<S>& x, Side side) const;

 private:
  Sparse<S> A_, E_, adjoint_A_, adjoint_E_;
  bool hermitian_A_ = false, hermitian_E_ = false, identity_E_ = false;
  double top_frequency_ = 0;
};

}  // namespace rirka
