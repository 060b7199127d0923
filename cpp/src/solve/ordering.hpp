// One fill-reducing ordering for all shifts, and the fill that it predicts.
#pragma once

#include "rirka/solver.hpp"

namespace rirka {

struct Ordering {
  std::vector<int> order;  ///< order[k] is eliminated at step k
  double fill = 0;         ///< entries of L, if all pivots are on the diagonal
  double work = 0;         ///< sum of the squared column counts of L
  /// The elimination tree and the column counts of L, by step. The order is a postorder of it.
  std::vector<int> parent, counts;
  std::vector<int> position{};  ///< the inverse of `order`, where the solver has added it

  /// After the columns from `first` on that have the same rows.
  [[nodiscard]] int end_of_supernode(int first) const {
    int last = first;
    while (parent[last] == last + 1 && counts[last] == counts[last + 1] + 1) ++last;
    return last + 1;
  }
};
using OrderingPtr = std::shared_ptr<const Ordering>;

/// Only the pattern of `matrix` is read. `diagonal_pivots` says that the diagonal has no gaps.
Ordering choose_ordering(const Sparse<double>& matrix, bool diagonal_pivots,
                         const Dissection& dissection);

/// The same for a symmetric pattern. An unknown without a diagonal entry, such as a pressure,
/// follows its neighbours, whose elimination gives it one.
Ordering symmetric_ordering(const Sparse<double>& symmetric, bool equal_halves,
                            const Dissection& dissection);

}  // namespace rirka
