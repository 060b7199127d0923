// One numerical factorization of a matrix that is already in its fill-reducing order.
#pragma once

#include "solve/ordering.hpp"

namespace rirka {

using OrderingPtr = std::shared_ptr<const Ordering>;

/// SparseLU with diagonal pivots where they are safe. Throws SingularShift.
template <class S>
std::unique_ptr<Factor<S>> factorize_lu(const Sparse<S>& matrix, const OrderingPtr& ordering,
                                        bool hermitian);

/// SimplicialLDLT, or null if the Hermitian matrix is not positive definite.
template <class S>
std::unique_ptr<Factor<S>> factorize_ldlt(const Sparse<S>& matrix, const OrderingPtr& ordering);

}  // namespace rirka
