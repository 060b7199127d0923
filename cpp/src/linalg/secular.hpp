// The eigenproblem of a diagonal matrix with a change of low rank, in O(size^2).
#pragma once

#include <optional>

#include "rirka/types.hpp"

namespace rirka {

struct SymmetricEigen {
  ComplexVector values;
  ComplexMatrix vectors;  ///< their transpose, without conjugation, is their inverse
};

/// Of diag(poles) - W W^T, for any complex W. Nothing if the eigenvectors are ill conditioned.
std::optional<SymmetricEigen> low_rank_eigen(const ComplexVector& poles, const ComplexMatrix& W);

}  // namespace rirka
