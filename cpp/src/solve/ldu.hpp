// A supernodal L D U without pivoting, for a symmetric pattern. A symmetric matrix has U = L^T.
#pragma once

#include "linalg/dense.hpp"
#include "solve/fronts.hpp"

namespace rirka {

struct Symmetry {
  bool symmetric = false, hermitian = false;
};

/// The matrix is already in the ordering's order. Only a factor that is positive_definite() is
/// sure to be accurate. With Single entries it is rough. The result does not depend on the workers.
template <class Entry, class S>
std::unique_ptr<Factor<S>> factorize_ldu(const Sparse<S>& matrix, Symmetry symmetry,
                                         const OrderingPtr& ordering,
                                         const std::shared_ptr<const Supernodes>& supernodes);

/// The same for a real symmetric matrix at up to shift_lanes real shifts in one pass, on one
/// thread.
std::vector<std::unique_ptr<Factor<double>>> factorize_ldlt_together(
    const SharedPattern<double>& matrix, const std::vector<double>& shifts,
    const OrderingPtr& ordering, const std::shared_ptr<const Supernodes>& supernodes);

}  // namespace rirka
