// Models in which one part drives another and feels nothing back, as heat does a frame. Each part
// is factorized alone, and one without inertia only once.
#pragma once

#include "rirka/solver.hpp"

namespace rirka {

/// The unknowns of each block. Its equations hold no unknowns of a later one.
using Blocks = std::vector<std::vector<int>>;

/// The large strong components of the pattern, and one block for each run of small ones.
Blocks triangular_blocks(const Sparse<double>& pattern);

/// As sparse_solver_on.
template <class S>
std::shared_ptr<Solver> block_solver_on(const std::vector<const Sparse<S>*>& coefficients,
                                        double sign, const SparseSolverOptions& options,
                                        const Blocks& blocks);

}  // namespace rirka
