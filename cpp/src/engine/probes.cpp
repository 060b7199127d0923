#include "engine/probes.hpp"

#include <algorithm>

namespace rirka {

double typical_damping(const Points& points) {
  std::vector<double> ratios;
  for (const Point& point : points) ratios.push_back(damping_ratio(point));
  std::sort(ratios.begin(), ratios.end());
  return std::max(ratios[ratios.size() / 3], 1e-6);
}

Points probes_at_unstable_poles(const Points& poles, double least_weight, double top_frequency) {
  Points probes;
  for (Point point : poles) {
    const double size = std::abs(point.shift);
    if (point.shift.real() > 0 || point.weight <= least_weight || size > 1e6 * top_frequency)
      continue;
    point.shift.real(-1.1 * point.shift.real() + 1e-9 * size);
    probes.push_back(std::move(point));
  }
  return heaviest(std::move(probes), 3);
}

}  // namespace rirka
