// A multifrontal L D L^T at several real shifts at once, one in each lane of a register. The panels
// of a 2D mesh are too narrow for matrix products, and most of their time goes into indices and
// branches, which the shifts here share.
#pragma once

#include "solve/supernodes.hpp"

namespace rirka {

/// The coefficients of a matrix polynomial on one pattern, in compressed columns.
template <class S> struct SharedPattern {
  std::vector<int> offsets, rows;
  Matrix<S> values;  ///< a column for each
};

inline constexpr int shift_lanes = 4;

/// Whether the panels are narrow, and the fronts that wait for their parents need no more memory
/// than the factors. Many modes on one boundary would need far more.
bool suits_fronts(const Ordering& ordering, const Supernodes& nodes);

/// Writes the panels at each of up to shift_lanes shifts to its target. No factor depends on the
/// other shifts.
void factorize_fronts(const SharedPattern<double>& matrix, const Supernodes& nodes,
                      const std::vector<double>& shifts, const std::vector<double*>& targets);

}  // namespace rirka
