// Block solves on SparseLU's factors. Eigen's own pass over a factor once for each column; these
// interleave the columns and pass once.
#pragma once

#include "rirka/types.hpp"

namespace rirka {

/// SparseLU's arrays. Column j of a supernode holds the supernode's part of U, the pivot, and L.
template <class S> struct LuArrays {
  const int* supernode_of = nullptr;
  const int* first_column = nullptr;  ///< of each supernode
  const int *row_offsets = nullptr, *rows = nullptr;
  const int* value_offsets = nullptr;
  const S* values = nullptr;
  /// The rest of U, in compressed columns.
  const int *upper_offsets = nullptr, *upper_rows = nullptr;
  const S* upper_values = nullptr;
  /// The original row and column of each step.
  const int *row_at = nullptr, *column_at = nullptr;

  [[nodiscard]] int first_of(Index j) const { return first_column[supernode_of[j]]; }
  [[nodiscard]] S pivot(Index j) const { return values[value_offsets[j] + j - first_of(j)]; }
};

template <class S> void substitute(const LuArrays<S>& factors, Span<S> x, Side side);

}  // namespace rirka
