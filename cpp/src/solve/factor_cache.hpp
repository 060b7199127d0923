// Factors kept as preconditioners for nearby shifts, within a memory budget.
#pragma once

#include "linalg/points.hpp"
#include "rirka/problem.hpp"

namespace rirka {

template <class S> class FactorCache {
 public:
  /// `step_seconds` is the predicted cost of an outer iteration without its factorizations.
  FactorCache(Problem<S>& problem, double step_seconds);

  /// The points of exploring pass, and those of converging stay and so deserve nearer factors.
  void expect_points(bool staying) { staying_ = staying; }
  [[nodiscard]] bool staying() const { return staying_; }
  /// For when progress stalls.
  void factorize_more() {
    narrowing_ *= 0.6;
    haste_ = std::min<Index>(2 * haste_, 64);
  }

  /// Whether a factorization costs clearly more than an iteration.
  [[nodiscard]] bool dear() const { return price_ > 1.5; }

  /// How many factors at real shifts the budget holds.
  [[nodiscard]] Index capacity() const;

  void add(const std::vector<FactorPtr>& factors);

  /// The nearest factor for each point, after factorizing where none is within reach. The priority
  /// is about a point's relative residual. Those of zero priority get no factor.
  std::vector<FactorPtr> serve(const Points& points, const std::vector<double>& priority);

  /// Frees the least recently used factors, for new ones at these shifts.
  void make_room(const std::vector<Complex>& planned);

 private:
  struct Entry {
    FactorPtr factor;
    Index last_use;
  };

  /// The largest shift_distance at which a factor is reused.
  [[nodiscard]] double reach(bool staying) const;
  [[nodiscard]] double bytes(Complex shift) const;
  [[nodiscard]] std::vector<Complex> plan(const Points& points,
                                          const std::vector<double>& priority) const;
  Entry& nearest_to(Complex shift);
  /// Marks the factors that will still be the nearest to a point beside the planned ones.
  void mark_needed(const Points& points, const std::vector<Complex>& planned);

  Problem<S>& problem_;
  SolverCost cost_;
  double price_;  ///< of a factorization, in outer iterations
  double narrowing_ = 1;
  bool staying_ = false;
  std::vector<Entry> entries_;
  Index haste_ = 1;  ///< multiplies the factorizations allowed in one iteration
  Index clock_ = 0;
};

}  // namespace rirka
