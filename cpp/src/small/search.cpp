#include "small/search.hpp"

#include <algorithm>

#include "rirka/errors.hpp"
#include "small/pole_moves.hpp"

namespace rirka {
namespace {

/// Candidates that run side by side. Fixed, so that the result does not depend on the threads.
constexpr Index at_once = 4;
/// A candidate has to gain this share of the error to count as another optimum.
constexpr double real_gain = 1e-4;
/// Below this relative error, rounding decides which candidate looks best.
constexpr double negligible_error = 1e-10;
/// Damping ratio under which a pole is a resonance.
constexpr double resonant_damping = 0.3;

bool has_resonances(const Fit& fit) {
  const Points points = fit.points();
  return std::any_of(points.begin(), points.end(), [](const Point& point) {
    return point.shift.real() < resonant_damping * std::abs(point.shift);
  });
}

/// A balanced truncation that can stand in for the target, if it is much cheaper to work with.
std::optional<Target> surrogate_for(const Balancing& balancing, const Fit& truncated) {
  const Target& target = balancing.target();
  if (3 * balancing.most() > 2 * target.stable.order()) return std::nullopt;
  const Fit fine = balancing.truncate(balancing.most());
  if (!(fine.error < 0.3 * truncated.error)) return std::nullopt;
  Target surrogate(fine.triangular(), {}, target.real);
  if (surrogate.sylvester_seconds(truncated.order()) >
      target.sylvester_seconds(truncated.order())) {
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
    run_batch(incumbent ? 5 : 4, [&](Index k) {
      Chance greedy{Random(0)};
      if (k == 0) return resized(truncated, greedy);
      if (k == 1) return resized(rich_, greedy);
      if (k == 2)
        return resized(project_onto(target_, remove_poles(truncated, order_ / 2, greedy)), greedy);
      // The target's own poles, to the last digit: what counts when damping is very light.
      if (k == 3)
        return catalogue_
            .add_poles({{}, ComplexMatrix(0, rich_.pair.B.cols()), target_.real}, order_, greedy)
            .pair;
      return resized(project_onto(target_, *incumbent), greedy);
    });
  }

  void improve(std::uint64_t seed, double budget, Index patience) {
    Random seeds(seed);
    // Where gains still come late, it pays to wait as long again for the next.
    for (Index tried = 0, idle = 0;
         seconds_ < budget && idle < patience + (tried - idle) && !found_.empty();
         tried += at_once) {
      const double before = found_.front().error;
      const std::uint64_t first_seed = seeds.bits();
      run_batch(at_once, [&](Index k) { return move(k, Chance{Random(first_seed + k)}); });
      idle = found_.front().error < (1 - real_gain) * before ? 0 : idle + at_once;
    }
  }

  /// Distinct optima, the best first.
  [[nodiscard]] const std::vector<Fit>& found() const { return found_; }

 private:
  InputNormal resized(const Fit& fit, Chance& chance) const {
    if (fit.error == infinity) return fit.pair;
    return catalogue_.add_poles(remove_poles(fit, order_, chance), order_, chance).pair;
  }

  [[nodiscard]] InputNormal move(Index kind, Chance chance) const {
    chance.noise = 0.3 + 2 * chance.random.uniform();
    if (kind == 0) return resized(rich_, chance);
    // Runners-up are often one exchange away from a better optimum than the leader is.
    const Fit& from = found_[kind == 1 ? chance.random.bits() % found_.size() : 0];
    const auto count = static_cast<Index>(1 + chance.random.bits() % 4);
    if (chance.random.uniform() < 0.6) {
      const InputNormal fewer = remove_poles(from, std::max<Index>(order_ - count, 0), chance);
      return catalogue_.add_poles(fewer, order_, chance).pair;
    }
    const Fit more = catalogue_.add_poles(from.pair, order_ + count, chance);
    return resized(descend(target_, more.pair, Effort::rank), chance);
  }

  void run_batch(Index count, const std::function<InputNormal(Index)>& propose) {
    std::vector<Fit> fits(count);
    workers_.run(count, [&](Index k) {
      try {
        fits[k] = descend(target_, propose(k), Effort::rank,
                          found_.empty() ? infinity : found_.front().error);
      } catch (const Breakdown&) {
        fits[k] = Fit{};  // one degenerate candidate must not end the search
      }
    });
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
  const std::optional<Target> surrogate = surrogate_for(balancing, truncated);
  const Fit rich = balancing.truncate(2 * order + 2);
  const bool resonant = rich.error < infinity && has_resonances(rich);

  Search search(surrogate ? *surrogate : target, order, rich, workers);
  search.start(truncated, options.incumbent);
  if (truncated.error > negligible_error * target.norm) {
    const auto patience = static_cast<double>(resonant ? 32 + order : 12 + order);
    search.improve(options.seed,
                   options.share * (resonant ? options.resonant_budget : options.budget),
                   static_cast<Index>(options.share * patience));
  }

  // The surrogate may misjudge close calls.
  std::vector<InputNormal> finalists;
  for (const Fit& fit : search.found()) {
    const bool close = surrogate && fit.error < 1.05 * search.found().front().error;
    if (finalists.empty() || (close && finalists.size() < 2)) finalists.push_back(fit.pair);
  }
  std::vector<Fit> fits(finalists.size());
  workers.run(length(fits),
              [&](Index k) { fits[k] = descend(target, finalists[k], Effort::rank); });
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
