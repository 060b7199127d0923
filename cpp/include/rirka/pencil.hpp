// The pencil sE - A, equilibrated so that the units of states and equations do not matter.
#pragma once

#include "rirka/solver.hpp"
#include "rirka/workers.hpp"

namespace rirka {

/// Powers of two, so that scaling is exact: the core works on diag(left) (sE - A) diag(right).
using Scaling = Sides<RealVector>;

template <class S> class Pencil {
 public:
  Pencil(Sparse<S> A, Sparse<S> E);
  /// The first-order form of a structure, whose velocities are scaled by `ratio`. Each matrix is
  /// built when it is first asked for.
  Pencil(std::shared_ptr<const SecondOrder<S>> structure, RealVector ratio);

  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] const Sparse<S>& A() const { return part(A_).matrix; }
  [[nodiscard]] const Sparse<S>& E() const { return part(E_).matrix; }
  [[nodiscard]] bool hermitian() const { return !structure_ && A_.hermitian && E_.hermitian; }
  [[nodiscard]] bool hermitian_E() const { return part(E_).hermitian; }
  [[nodiscard]] bool identity_E() const;

  /// Necessary conditions for E > 0 and A + A^H <= 0, under which Galerkin projection is stable.
  [[nodiscard]] bool looks_dissipative() const;

  /// A rough bound on the largest pole, from row sums.
  [[nodiscard]] double top_frequency() const { return top_frequency_; }

  /// The matrix whose adjoint is A (right) or A^H (left), for Interleaved::adjoint_times.
  [[nodiscard]] const Sparse<S>& rows_of_A(Side side) const { return part(A_).rows(side); }
  [[nodiscard]] const Sparse<S>& rows_of_E(Side side) const { return part(E_).rows(side); }

  Matrix<S> times_A(Workers& workers, const View<S>& x, Side side) const;
  Matrix<S> times_E(Workers& workers, const View<S>& x, Side side) const;

 private:
  struct Part {
    Sparse<S> matrix, adjoint;
    bool hermitian = false;
    std::once_flag ready;

    [[nodiscard]] const Sparse<S>& rows(Side side) const {
      return side == Side::left || hermitian ? matrix : adjoint;
    }
  };
  const Part& part(Part& own) const;

  Index size_;
  std::shared_ptr<const SecondOrder<S>> structure_;
  RealVector ratio_;
  mutable Part A_, E_;
  double top_frequency_ = 0;
};

}  // namespace rirka
