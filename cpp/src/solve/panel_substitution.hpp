// Solves with the panels of an L D U factor, on lent workers if there are any.
#pragma once

#include "solve/supernodes.hpp"

namespace rirka {

/// `values` are the panels of L for the right side, and of U^T for the left. They need `lookahead`
/// entries of room at both ends. The result does not depend on the workers.
template <class S, class T>
void substitute_panels(const Supernodes& nodes, const Ordering& ordering, Sides<const S*> values,
                       Span<T> x, Side side);

}  // namespace rirka
