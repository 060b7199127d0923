// The Gauss-Newton matrix between the entries of two matrices of a model. A change dP moves the
// response by -L^T dP R, so that matrix is a sum of Kronecker products, and needs no Jacobian.
#pragma once

#include "goals/misfit.hpp"
#include "rirka/workers.hpp"

namespace rirka {

/// The sum over k of rows(a + size * i, k) * columns(j + size * b, k) belongs to the entries (i, j)
/// of the first matrix and (a, b) of the second.
struct KroneckerSum {
  RealMatrix rows, columns;
};

/// For the matrices to which these two terms add.
KroneckerSum kronecker_sum(const std::vector<Node>& nodes, const Term& first, const Term& second);

class Curvature {
 public:
  /// Each column of `mixtures` gives one matrix, as a combination of the sums. Where there is one
  /// of each, and `few` entries are needed, each is computed when it is asked for.
  Curvature(const std::vector<KroneckerSum>& sums, const RealMatrix& mixtures, const Term& first,
            const Term& second, bool few, Workers& workers);

  [[nodiscard]] double at(Index mixture, Index i, Index j, Index a, Index b) const {
    if (slices_.empty()) {
      return by_columns_.rows.col(a + second_rows_ * i)
          .dot(by_columns_.columns.col(j + first_columns_ * b));
    }
    if (mirrored_ && a < i) return at(mixture, a, b, i, j);
    const Index skipped = mirrored_ ? i : 0;
    return slices_[i](j + first_columns_ * (b + second_columns_ * (a - skipped)), mixture);
  }

 private:
  bool mirrored_;  ///< both are the same matrix, so half is enough
  Index first_columns_, second_columns_, second_rows_;
  std::vector<RealMatrix> slices_;  ///< one for each i
  KroneckerSum by_columns_;
};

}  // namespace rirka
