// When the default method stops, tries harder, or searches again.
#pragma once

#include <utility>

#include "engine/engine.hpp"

namespace rirka {

/// Exploring goes on until a step moves the stand-in by less than this share of the reduced error.
inline constexpr double explored_share = 0.2;
/// A smaller uncertainty about a relative error is not worth a measurement, or another search.
inline constexpr double least_doubt = 2e-9;

/// The search was made on an earlier stand-in, and is repeated when the error has moved since.
class SearchAgain {
 public:
  static constexpr double budget_share = 0.5;

  explicit SearchAgain(double error) : error_at_search_(error) {}

  /// A restart makes the error look smaller, which is no news.
  [[nodiscard]] bool due(double error, bool restarted) const {
    return searches_left_ > 0 && (!restarted || error > error_at_search_) &&
           std::abs(error - error_at_search_) > moved_share * error + least_doubt;
  }

  /// Whether the search found another optimum.
  bool note(double before, double found) {
    --searches_left_;
    const bool better = found < (1 - least_gain) * before;
    error_at_search_ = better ? found : before;
    return better;
  }

 private:
  static constexpr double moved_share = 0.1, least_gain = 1e-3;

  double error_at_search_;
  Index searches_left_ = 4;
};

/// Counts the iterations since the defect last halved, and judges by that.
class Stalling {
 public:
  void note(double defect, double error) {
    rate_ = defect / std::max(std::exchange(last_defect_, defect), tiny);
    stalled_ = defect < best_defect_ / 2 ? 0 : stalled_ + 1;
    if (stalled_ == 0) best_defect_ = defect;
    idle_ = stalled_ > 0 && std::abs(error - error_) <= idle_change * error ? idle_ + 1 : 0;
    error_ = error;
  }

  [[nodiscard]] bool stalled() const { return stalled_ > 0; }
  /// Whether what is left to gain may be judged by its size in the H2 norm.
  [[nodiscard]] bool at_resolution() const {
    return needs_more_factors() || error_ < 10 * least_error;
  }
  [[nodiscard]] bool needs_more_factors() const { return stalled_ >= patience; }
  [[nodiscard]] bool hopeless() const { return stalled_ >= most_stalled || idle_ >= most_idle; }

  /// The model's own floor excuses a defect once that has stopped falling. The looser `limit` does
  /// only after factorizing more has not helped.
  [[nodiscard]] bool converged(const Defect& defect, double tolerance, double limit) const {
    return (stalled() || at_resolution() ? defect.unexplained : defect.size) <=
           (stalled_ > patience ? limit : tolerance);
  }

  /// The tested model is within the limit, and at this rate the step that has followed it leads
  /// well below the tolerance.
  [[nodiscard]] bool converged_by_next(double tolerance, double limit) const {
    return last_defect_ <= limit && margin * rate_ * last_defect_ <= tolerance;
  }

 private:
  static constexpr double margin = 3;
  static constexpr Index patience = 2, most_idle = 8, most_stalled = 16;
  /// An iteration that changes the error by less than this share has gained nothing.
  static constexpr double idle_change = 1e-6;

  double best_defect_ = infinity, error_ = infinity, last_defect_ = 0, rate_ = infinity;
  Index stalled_ = 0, idle_ = 0;
};

}  // namespace rirka
