// Equations in small upper triangular matrices.
#pragma once

#include <optional>

#include "rirka/types.hpp"

namespace rirka {

/// Upper triangular, with shortcuts for two structures.
struct Triangular {
  ComplexMatrix T;
  bool diagonal = false;
  /// If given, the part above the diagonal is that of -G G^H, as in an input-normal pair.
  ComplexMatrix G = {};

  [[nodiscard]] Index size() const { return T.rows(); }

  /// x <- (alpha I + beta T)^-1 x on the right side, and the adjoint of that on the left.
  void solve(Complex alpha, Complex beta, Side side, Eigen::Ref<ComplexVector> x) const;

  /// x <- T^-1 x or T^-H x, for a regular T.
  void solve_columns(Side side, ComplexMatrix& x) const;

  /// T x or T^H x.
  [[nodiscard]] ComplexMatrix times(const ComplexMatrix& x, Side side) const;

  /// X with T X + X S^H + F = 0 (right) or T^H X + X S + F = 0 (left).
  [[nodiscard]] ComplexMatrix sylvester(const Triangular& S, ComplexMatrix F, Side side) const;

  [[nodiscard]] ComplexMatrix inverse() const;

  /// Unit upper triangular. Nearly equal eigenvalues are moved apart to keep it finite.
  [[nodiscard]] ComplexMatrix eigenvectors() const;
};

/// x' = T x + B u, y = C x.
struct TriangularModel {
  Triangular A;
  ComplexMatrix B, C;
  [[nodiscard]] Index order() const { return A.size(); }
};

/// The same model in its eigenbasis, however ill conditioned: row k of B and column k of C belong
/// to eigenvalue k.
TriangularModel modal_form(const TriangularModel& model);

struct Gramian {
  ComplexMatrix factor;  ///< L, triangular, with the Gramian L L^H
  ComplexMatrix inputs;  ///< L^-1 B, accurate even where L is singular
};

/// Hammarling's method for T P + P T^H + B B^H = 0; T must be stable.
Gramian controllability(const Triangular& A, ComplexMatrix B);

/// Lower triangular L with T^H L L^H + L L^H T + C^H C = 0.
ComplexMatrix observability_factor(const Triangular& A, const ComplexMatrix& C);

/// The H2 norm of the difference of two stable models, with no squares subtracted.
double distance(const TriangularModel& first, const TriangularModel& second);

/// The H2 norm from each input (a column) to each output of a stable model, and of its difference
/// from another.
std::pair<RealMatrix, RealMatrix> channel_norms(const TriangularModel& first,
                                                const TriangularModel& second);

/// Splits a model into a sum of two: the eigenvalues marked in `first`, and the others.
std::pair<TriangularModel, TriangularModel> split(TriangularModel model,
                                                  const std::vector<bool>& first);

/// An eigenbasis this well conditioned costs at most two digits.
inline constexpr double safe_condition = 100;

/// The eigenvectors and their inverse, if they are well conditioned.
std::optional<std::pair<ComplexMatrix, ComplexMatrix>> safe_eigenbasis(const Triangular& A);

/// Passes to the eigenbasis if that is well conditioned, which makes every solve O(order).
void diagonalize_if_safe(TriangularModel& model);

}  // namespace rirka
