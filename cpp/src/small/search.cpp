#include "small/search.hpp"

#include <algorithm>

#include "rirka/errors.hpp"
#include "small/pole_moves.hpp"

namespace rirka {
namespace {

/// Candidates that run side by side. Fixed, so that the result does not depend on the threads.
constexpr Index at_once = 4;
/// Poles that one move takes out or puts in.
constexpr Index most_exchanged = 4;
/// A candidate has to gain this share of the error to count as another optimum.
constexpr double real_gain = 1e-4;
/// Below this relative error of the truncation, a better optimum is not worth a wait.
constexpr double negligible_error = 1e-7;
/// Further candidates seldom lower the error of the first ones by this factor.
constexpr double hopeless_miss = 1.5;
/// The search ends once so many unrelated starts, and this share of them, have led to its best.
constexpr Index enough_votes = 4;
constexpr double enough_share = 0.4;
/// They can agree on a poor one, so moves first get so many candidates, or this share of the
/// budget.
constexpr Index fair_candidates = 8;
constexpr double fair_share = 1.0 / 3;
/// Damping ratio under which a pole is a resonance.
constexpr double resonant_damping = 0.3;
/// The most that a surrogate may have of the target's order and cost, and of the error to beat.
constexpr double surrogate_order = 2.0 / 3, surrogate_cost = 0.75, surrogate_error = 0.3;

bool has_resonances(const Fit& fit) {
  const Points points = fit.points();
  return std::any_of(points.begin(), points.end(), [](const Point& point) {
    return point.shift.real() < resonant_damping * std::abs(point.shift);
  });
}

/// A balanced truncation that can stand in for the target, if it is much cheaper to work with.
std::optional<Target> surrogate_for(const Balancing& balancing, const Fit& truncated) {
  const Target& target = balancing.target();
  if (balancing.thinned()) return balancing.thinned();
  const auto order = static_cast<double>(target.stable.order());
  if (static_cast<double>(balancing.most()) > surrogate_order * order) return std::nullopt;
  const Fit fine = balancing.truncate(balancing.most());
  if (!(fine.error < surrogate_error * truncated.error)) return std::nullopt;
  Target surrogate(fine.triangular(), {}, target.real);
  if (surrogate.sylvester_seconds(truncated.order()) >
      surrogate_cost * target.sylvester_seconds(truncated.order())) {
    return std::nullopt;
  }
  return surrogate;
}

/// An iterated local search: each candidate is a move followed by a descent.
class Search {
 public:
  Search(const Target& target, Index order, Fit rich, Workers& workers)
      : target_(target),
        order_(order),
        rich_(std::move(rich)),
        catalogue_(target),
        workers_(workers) {}

  void start(const Fit& truncated, const std::optional<InputNormal>& incumbent) {
    run_batch(incumbent ? 5 : 4, 4, [&](Index k) {
      Chance greedy{Random(0)};
      if (k == 0) return resized(truncated, greedy);
      if (k == 1) return resized(rich_, greedy);
      if (k == 2)
        return resized(project_onto(target_, remove_poles(truncated, order_ / 2, greedy)), greedy);
      // The target's own poles, to the last digit: what counts when damping is very light.
      const InputNormal none{{}, ComplexMatrix(0, rich_.pair.B.cols()), target_.real};
      if (k == 3) return catalogue_.add_poles(none, order_, greedy);
      return resized(project_onto(target_, *incumbent), greedy);
    });
  }

  /// Only from the truncation, which spends too few poles on high frequencies, and the incumbent.
  void start_nearby(const Fit& truncated, const std::optional<InputNormal>& incumbent) {
    run_batch(incumbent ? 3 : 2, 0, [&](Index k) {
      Chance greedy{Random(0)};
      if (k == 2) return resized(project_onto(target_, *incumbent), greedy);
      if (k == 0) return resized(truncated, greedy);
      const InputNormal more =
          catalogue_.add_poles(truncated.pair, order_ + most_exchanged, greedy);
      return resized(project_onto(target_, more), greedy);
    });
  }

  void improve(std::uint64_t seed, double budget, Index patience, double goal) {
    Random seeds(seed);
    // Where gains still come late, it pays to wait as long again for the next.
    for (Index tried = 0, idle = 0;
         seconds_ < budget && idle < patience + (tried - idle) && !found_.empty();
         tried += at_once) {
      const bool fair_try = tried >= fair_candidates || seconds_ >= fair_share * budget;
      if (fair_try && agreed()) return;
      const double before = found_.front().error;
      if (goal > 0 && (before <= goal || before > hopeless_miss * goal)) return;
      const std::uint64_t first_seed = seeds.bits();
      run_batch(at_once, 1, [&](Index k) { return move(k, Chance{Random(first_seed + k)}); });
      idle = found_.front().error < (1 - real_gain) * before ? 0 : idle + at_once;
    }
  }

  /// Distinct optima, the best first.
  [[nodiscard]] const std::vector<Fit>& found() const { return found_; }

 private:
  /// Whether many starts from elsewhere lead to the best optimum too.
  [[nodiscard]] bool agreed() const {
    const double best = found_.front().error;
    const Index votes =
        std::count_if(fresh_errors_.begin(), fresh_errors_.end(),
                      [&](double error) { return error <= (1 + real_gain) * best; });
    return votes >= enough_votes &&
           static_cast<double>(votes) >= enough_share * static_cast<double>(fresh_errors_.size());
  }

  InputNormal resized(const Fit& fit, Chance& chance) const {
    if (fit.error == infinity) return fit.pair;
    return catalogue_.add_poles(remove_poles(fit, order_, chance), order_, chance);
  }

  [[nodiscard]] InputNormal move(Index kind, Chance chance) const {
    chance.noise = 0.3 + 2 * chance.random.uniform();
    if (kind == 0) return resized(rich_, chance);
    // Runners-up are often one exchange away from a better optimum than the leader is.
    const Fit& from = found_[kind == 1 ? chance.random.bits() % found_.size() : 0];
    const auto count = static_cast<Index>(1 + chance.random.bits() % most_exchanged);
    if (chance.random.uniform() < 0.6) {
      const InputNormal fewer = remove_poles(from, std::max<Index>(order_ - count, 0), chance);
      return catalogue_.add_poles(fewer, order_, chance);
    }
    const InputNormal more = catalogue_.add_poles(from.pair, order_ + count, chance);
    return resized(descend(target_, more, Effort::rank), chance);
  }

  /// The first `fresh` candidates owe nothing to the optima found so far.
  void run_batch(Index count, Index fresh, const std::function<InputNormal(Index)>& propose) {
    std::vector<Fit> fits(count);
    workers_.run(count, [&](Index k) {
      try {
        fits[k] = descend(target_, propose(k), Effort::rank,
                          found_.empty() ? infinity : found_.front().error);
      } catch (const Breakdown&) {
        fits[k] = Fit{};  // one degenerate candidate must not end the search
      }
    });
    for (Index k = 0; k < fresh; ++k) fresh_errors_.push_back(fits[k].error);
    for (Fit& fit : fits) {
      seconds_ += 1.5 * fit.seconds + 10 * target_.sylvester_seconds(order_);
      const bool known = std::any_of(found_.begin(), found_.end(), [&](const Fit& other) {
        return std::abs(other.error - fit.error) <= real_gain * other.error;
      });
      if (known || fit.error == infinity || fit.order() != order_) continue;
      const auto worse = std::find_if(found_.begin(), found_.end(),
                                      [&](const Fit& other) { return other.error > fit.error; });
      found_.insert(worse, std::move(fit));
      if (found_.size() > 6) found_.pop_back();
    }
  }

  const Target& target_;
  Index order_;
  Fit rich_;  ///< a model of about twice the order, to pick poles from
  PoleCatalogue catalogue_;
  Workers& workers_;
  std::vector<Fit> found_;
  std::vector<double> fresh_errors_;
  double seconds_ = 0;
};

}  // namespace

Fit search(const Balancing& balancing, Index order, const SearchOptions& options,
           Workers& workers) {
  const Target& target = balancing.target();
  if (const auto exact = balancing.exact_order(order)) {
    return descend(target, balancing.truncate(*exact).pair, Effort::converge);
  }
  const Fit truncated = balancing.truncate(order);
  const bool thorough = truncated.error > negligible_error * target.norm;
  const std::optional<Target> surrogate =
      thorough ? surrogate_for(balancing, truncated) : std::nullopt;
  const Fit rich = thorough ? balancing.truncate(2 * order + 2) : Fit{};

  Search search(surrogate ? *surrogate : target, order, rich, workers);
  if (thorough) {
    const bool resonant = rich.error < infinity && has_resonances(rich);
    const auto patience = static_cast<double>(resonant ? 32 + order : 12 + order);
    search.start(truncated, options.incumbent);
    search.improve(options.seed,
                   options.share * (resonant ? options.resonant_budget : options.budget),
                   static_cast<Index>(options.share * patience), options.goal);
  } else {
    search.start_nearby(truncated, options.incumbent);
  }

  // The surrogate may misjudge close calls.
  std::vector<Fit> fits;
  for (const Fit& fit : search.found()) {
    const bool close = surrogate && fit.error < 1.05 * search.found().front().error;
    if (fits.empty() || (close && fits.size() < 2)) fits.push_back(fit);
  }
  workers.run(surrogate ? length(fits) : 0,
              [&](Index k) { fits[k] = descend(target, fits[k].pair, Effort::rank); });
  fits.push_back(truncated);
  if (options.incumbent && options.incumbent->order() == order) {
    fits.push_back(project_onto(target, *options.incumbent));
  }
  const Fit& best = *std::min_element(fits.begin(), fits.end(),
                                      [](const Fit& a, const Fit& b) { return a.error < b.error; });
  if (best.error == infinity) throw Breakdown("the search found no stable model");
  return descend(target, best.pair, options.last_descent);
}

}  // namespace rirka
