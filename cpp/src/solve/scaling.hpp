// Scales states and equations by powers of two, so that their units do not matter.
#pragma once

#include "rirka/pencil.hpp"

namespace rirka {

/// Hermitian pencils stay Hermitian. B and C fix the scale of parts that A does not couple.
template <class S>
Scaling equilibrate(const Sparse<S>& A, const Sparse<S>& E, const View<S>& B, const View<S>& C);

template <class S> Sparse<S> scaled(const Sparse<S>& original, const Scaling& scaling);

}  // namespace rirka
