#include "solve/factor_cache.hpp"

#include <algorithm>

namespace rirka {
namespace {

/// Shifts have moved on from a factor that served none for this many iterations.
constexpr Index idle_iterations = 2;
/// Beyond this the iteration stalls, and then factorizes more than it saved.
constexpr double longest_reach = 0.85;
/// Where only so few factors fit, a nearer one would push out another that is needed again. Still
/// fewer cannot cover the spectrum, and have to take turns anyway.
constexpr Index few_factors = 6, taking_turns = 2;
/// A larger factor gets new pages from the system each time, at so many nominal seconds a byte.
constexpr double reused_bytes = 32e6, fresh_byte_seconds = 4e-9;
/// They raise the price only so far. Beyond it, the further iterations would fill the basis.
constexpr double most_paged_price = 0.7;
/// A point with a smaller relative residual needs few more digits, as while exploring.
constexpr double small_residual = 1e-6;
/// Nearer factors save no iterations, because the solves at neighbouring points help each other.
constexpr double shortest_reach = 0.4, shortest_staying_reach = 0.12;

double price_of(const SolverCost& cost, double step_seconds) {
  const double plain = cost.factorization / step_seconds;
  const double pages = fresh_byte_seconds * std::max(cost.bytes - reused_bytes, 0.0) / step_seconds;
  return std::max(plain, std::min(plain + pages, most_paged_price));
}

}  // namespace

template <class S>
FactorCache<S>::FactorCache(Problem<S>& problem, double step_seconds)
    : problem_(problem), cost_(problem.solver->cost()), price_(price_of(cost_, step_seconds)) {}

// Each iteration shrinks the error by about the reach, and covering the shifts takes about
// 1 / reach factors. Minimising the sum gives a reach that grows like the root of the price.
// Exploring needs few digits, and its factors serve only once. Converging needs many digits.
template <class S> double FactorCache<S>::reach(bool staying) const {
  if (capacity() > taking_turns && capacity() <= few_factors) return narrowing_ * longest_reach;
  const double best =
      staying ? 0.7 * std::pow(cost_.rough_share * price_, 0.75) : 1.8 * std::sqrt(price_);
  return narrowing_ *
         std::clamp(best, staying ? shortest_staying_reach : shortest_reach, longest_reach);
}

template <class S> Index FactorCache<S>::capacity() const {
  return static_cast<Index>(std::clamp(problem_.factor_budget / bytes(1.0), 1.0, 1e6));
}

template <class S> double FactorCache<S>::bytes(Complex shift) const {
  return std::max(is_real<S> && shift.imag() == 0 ? cost_.bytes : cost_.complex_bytes, 1.0);
}

template <class S> void FactorCache<S>::add(const std::vector<FactorPtr>& factors) {
  for (const FactorPtr& factor : factors) entries_.push_back({factor, clock_});
}

template <class S> void FactorCache<S>::make_room(const std::vector<Complex>& planned) {
  std::stable_sort(entries_.begin(), entries_.end(),
                   [](const Entry& a, const Entry& b) { return a.last_use > b.last_use; });
  double needed = 0;
  for (const Complex shift : planned) needed += bytes(shift);
  for (const Entry& entry : entries_) needed += bytes(entry.factor->shift());
  // Fresh memory is slow, so once the points stay, each new factor replaces a needless one.
  for (Index places = staying_ ? length(planned) : 0; !entries_.empty(); --places) {
    const bool replaced = places > 0 && entries_.back().last_use < clock_;
    if (needed <= problem_.factor_budget && !replaced) break;
    needed -= bytes(entries_.back().factor->shift());
    entries_.pop_back();
  }
}

template <class S> typename FactorCache<S>::Entry& FactorCache<S>::nearest_to(Complex shift) {
  return *std::min_element(entries_.begin(), entries_.end(), [&](const Entry& a, const Entry& b) {
    return shift_distance(shift, a.factor->shift()) < shift_distance(shift, b.factor->shift());
  });
}

template <class S>
void FactorCache<S>::mark_needed(const Points& points, const std::vector<Complex>& planned) {
  if (entries_.empty()) return;
  for (const Point& point : points) {
    Entry& nearest = nearest_to(point.shift);
    const double distance = shift_distance(point.shift, nearest.factor->shift());
    if (std::none_of(planned.begin(), planned.end(), [&](Complex shift) {
          return shift_distance(point.shift, shift) < distance;
        })) {
      nearest.last_use = clock_;
    }
  }
}

// Greedy covering: of the shifts that reach the most urgent open point, take the one that reaches
// most points for its cost. A real shift is cheaper, and often near enough.
template <class S>
std::vector<Complex> FactorCache<S>::plan(const Points& points,
                                          const std::vector<double>& priority) const {
  std::vector<double> distance(points.size(), 1);
  const auto approach = [&](Complex shift) {
    for (Index k = 0; k < length(points); ++k) {
      const double now = shift_distance(points[k].shift, shift);
      const bool all_but_done = staying_ && priority[k] < small_residual && now <= reach(false);
      distance[k] = std::min(distance[k], priority[k] > 0 && !all_but_done ? now : 0);
    }
  };
  for (const Entry& entry : entries_) approach(entry.factor->shift());
  if (entries_.empty()) {
    for (Index k = 0; k < length(points); ++k) distance[k] = priority[k] > 0 ? 1 : 0;
  }
  // Dear factors come two at a time, because the next iteration may show that they suffice.
  const auto most = 2 * static_cast<Index>(std::clamp(1 / price_, 1.0, 1e3)) * haste_;
  std::vector<Complex> shifts;
  double planned_bytes = 0;
  while (length(shifts) < most) {
    // An odd factorization leaves a core idle, so its partner may be less needed.
    const double limit = shifts.size() % 2 == 1 ? reach(staying_) / 2 : reach(staying_);
    Index worst = -1;
    for (Index k = 0; k < length(points); ++k) {
      if (distance[k] <= limit) continue;
      if (worst < 0 || priority[k] * distance[k] > priority[worst] * distance[worst]) worst = k;
    }
    if (worst < 0) break;
    Complex best = points[worst].shift;
    double best_value = 0;
    for (const Point& point : points) {
      for (const Complex shift : {point.shift, Complex(std::abs(point.shift))}) {
        if (shift_distance(points[worst].shift, shift) > limit) continue;
        double value = 0;
        for (Index k = 0; k < length(points); ++k) {
          const double now = shift_distance(points[k].shift, shift);
          if (distance[k] > limit && now <= limit) value += 1 + distance[k] - now;
        }
        value /=
            is_real<S> && shift.imag() == 0 ? cost_.factorization : cost_.complex_factorization;
        if (value > best_value) std::tie(best, best_value) = std::pair(shift, value);
      }
    }
    planned_bytes += bytes(best);
    if (!shifts.empty() && planned_bytes > problem_.factor_budget) break;
    shifts.push_back(best);
    approach(best);
  }
  return shifts;
}

template <class S>
std::vector<FactorPtr> FactorCache<S>::serve(const Points& points,
                                             const std::vector<double>& priority) {
  ++clock_;
  const std::vector<Complex> shifts = plan(points, priority);
  if (!shifts.empty()) {
    if (staying_) mark_needed(points, shifts);
    make_room(shifts);
    add(problem_.factorize_near(shifts, true));
  }
  std::vector<FactorPtr> served(points.size());
  for (Index k = 0; k < length(points) && !entries_.empty(); ++k) {
    Entry& nearest = nearest_to(points[k].shift);
    nearest.last_use = clock_;
    if (priority[k] > 0) served[k] = nearest.factor;
  }
  const auto idle = [&](const Entry& entry) { return entry.last_use + idle_iterations <= clock_; };
  entries_.erase(std::remove_if(entries_.begin(), entries_.end(), idle), entries_.end());
  problem_.held_factors.clear();
  for (const Entry& entry : entries_) problem_.held_factors.push_back(entry.factor);
  return served;
}

template class FactorCache<double>;
template class FactorCache<Complex>;

}  // namespace rirka
