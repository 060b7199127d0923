// Looks for the best of the many local H2 optima of a small model.
#pragma once

#include "rirka/workers.hpp"
#include "small/balancing.hpp"

namespace rirka {

struct SearchOptions {
  std::uint64_t seed = 0;
  /// Nominal seconds. Models with resonances, which have many more optima, get the second.
  double budget = 0, resonant_budget = 0;
  double share = 1;  ///< of that effort; at zero only the deterministic starts run
  std::optional<InputNormal> incumbent;  ///< of any order
  Effort last_descent = Effort::converge;
  /// If not zero, all that matters is to get below this error. The search ends when it has, or is
  /// too far above.
  double goal = 0;
};

/// The order that a Balancing must serve for a search.
inline Index balancing_order(Index order) { return 3 * order + 10; }

/// Never worse than the balanced truncation or the incumbent. Returns a lower order only if that
/// reproduces the target.
Fit search(const Balancing& balancing, Index order, const SearchOptions& options, Workers& workers);

}  // namespace rirka
