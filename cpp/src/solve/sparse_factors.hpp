// One numerical factorization of a matrix that is already in its fill-reducing order.
#pragma once

#include "solve/ordering.hpp"

namespace rirka {

/// SparseLU with diagonal pivots where they are safe. Throws SingularShift.
template <class S>
std::unique_ptr<Factor<S>> factorize_lu(const Sparse<S>& matrix, const OrderingPtr& ordering);

/// The factor if it solves accurately, with a step of refinement if that makes it, and else null.
template <class S>
std::unique_ptr<Factor<S>> if_accurate(std::unique_ptr<Factor<S>> factor, const Sparse<S>& matrix,
                                       const OrderingPtr& ordering);

/// The relative error of a solve, in the direction that the factor amplifies most.
template <class S>
double forward_error(const Sparse<S>& matrix, const std::vector<int>& order,
                     const Factor<S>& factor);

}  // namespace rirka
