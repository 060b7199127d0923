// Pairs (A, B) with A + A^H + B B^H = 0. Every such pair is stable, the rows of (sI - A)^-1 B are
// orthonormal in H2, and the best C for it is a projection: so the search moves among these.
#pragma once

#include "linalg/dense.hpp"
#include "linalg/points.hpp"

namespace rirka {

struct InputNormal {
  ComplexMatrix A, B;
  bool real = false;  ///< then the imaginary parts are zero

  [[nodiscard]] Index order() const { return A.rows(); }
  [[nodiscard]] Schur schur_form() const { return real ? schur(RealMatrix(A.real())) : schur(A); }

  /// Restores the defining equation after rounding or a step.
  void normalize();
  /// Turns to Schur form, in which slow poles keep their digits beside fast ones. Returns the
  /// rotation U, by which C has to be multiplied.
  ComplexMatrix triangularize();
  /// The pair of the states Q^H x, for orthonormal Q.
  [[nodiscard]] InputNormal restricted(const ComplexMatrix& Q) const;
};

/// The triangular pair with these poles and rows of B, as controllability() returns them.
InputNormal triangular_pair(const ComplexVector& poles, const ComplexMatrix& inputs);

/// `second` driven by what `first` lets through.
InputNormal cascade(const InputNormal& first, const InputNormal& second);

/// The real pair that is nearest to spanning the same functions.
InputNormal make_real(const InputNormal& pair);

/// The pair with poles at the mirror images of the points, and their right directions.
InputNormal pair_for(const Points& points, bool real);

}  // namespace rirka
