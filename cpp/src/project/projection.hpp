// Bases V and W with the projected model (W^H A V, W^H E V, W^H B, C V), kept up to date.
#pragma once

#include "linalg/basis.hpp"
#include "linalg/random.hpp"
#include "linalg/tall.hpp"
#include "rirka/problem.hpp"

namespace rirka {

enum class Sidedness : std::uint8_t {
  galerkin,  ///< W = V, holding the vectors of both sides
  petrov,    ///< separate bases of equal size
};

/// Below this, what remains of a unit vector after Gram-Schmidt is rounding error.
inline constexpr DropRule drop_rounding{2e-14, 0};

template <class S> class Projection {
 public:
  Projection(Problem<S>& problem, Sidedness sidedness);

  [[nodiscard]] Index size() const { return V_.size(); }
  [[nodiscard]] bool galerkin() const { return sidedness_ == Sidedness::galerkin; }
  [[nodiscard]] bool hermitian() const { return galerkin() && problem_.pencil->hermitian(); }
  [[nodiscard]] const DenseModel<S>& model() const { return model_; }
  [[nodiscard]] const Basis<S>& basis(Side side) const {
    return side == Side::right || galerkin() ? V_ : W_;
  }

  void reserve(Index capacity);

  /// Adds a block to each side. The side that gains fewer directions is padded to the size of the
  /// other, and both to `least_size`.
  void extend(Sides<Matrix<S>> blocks, DropRule rule, Index least_size = 0);
  /// The same for a block whose first `right` columns are for the right side. Overwrites it.
  void absorb(Span<S> block, Index right, DropRule rule, Index least_size = 0);

  /// The same for columns of length one, where the basis need not be exactly orthonormal.
  void absorb_roughly(Span<S> block, Index right, DropRule rule);
  /// The same for preconditioned residuals. Those of a Galerkin projection are orthogonal to it in
  /// the preconditioner's inner product, and mostly need no Gram-Schmidt.
  void absorb_corrections(Span<S> block, Index right, DropRule rule);

  /// Shrinks to the span of the given coordinate vectors, and returns the rotations applied.
  Sides<Matrix<S>> compress(const Sides<Matrix<S>>& coordinates, Index least_size);

  /// V * coordinates or W * coordinates.
  Matrix<S> lift(const Matrix<S>& coordinates, Side side) const;
  Sides<Matrix<S>> lift(const Sides<Matrix<S>>& coordinates) const {
    return {lift(coordinates.right, Side::right), lift(coordinates.left, Side::left)};
  }
  /// V^H vectors or W^H vectors: coordinates, unless corrections were absorbed.
  Matrix<S> coordinates(const Matrix<S>& vectors, Side side) const;

  /// Free for others between the calls above.
  Interleaved<S>& scratch() { return newest_; }

 private:
  void pad(Side side, Index target);
  void project_from(Index old_size);
  /// Whether the projected E can serve as the Gram matrix of a basis that is not orthonormal.
  [[nodiscard]] bool has_metric() const;
  /// Orthogonalises the vectors after `old_size` in that metric, unless they are apart enough.
  /// Their coefficients in the original block are the rows of `content`. Returns whether they have
  /// been projected anew, and so need another test.
  bool separate(Index old_size, Matrix<S>& content, DropRule rule);
  /// Mixes the newest vectors by orthonormal columns, which needs no new projection.
  void keep_of_newest(const Matrix<S>& turn);

  Problem<S>& problem_;
  Sidedness sidedness_;
  Basis<S> V_, W_;
  DenseModel<S> model_;
  Matrix<S> to_orthonormal_;  ///< of the leading vectors, in the metric of E
  Interleaved<S> newest_;
  Random padding_{1};
};

}  // namespace rirka
