// Solves with the panels of an L D L^T factor, on lent workers if there are any.
#pragma once

#include "solve/supernodes.hpp"

namespace rirka {

/// `values` needs `lookahead` entries of room on both sides. The result does not depend on the
/// workers.
template <class S>
void substitute_panels(const Supernodes& nodes, const Ordering& ordering, const S* values,
                       Span<S> x, Side side);

}  // namespace rirka
