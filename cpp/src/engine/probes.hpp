// Points at which exploring looks for what the projection has got wrong.
#pragma once

#include "linalg/points.hpp"

namespace rirka {

/// Above this damping ratio, a lumped pole understates a resonance by little.
inline constexpr double light_damping = 0.1;

/// The damping ratio that a third of the points are below.
double typical_damping(const Points& points);

/// Next to the heaviest unstable poles above `least_weight`. A solve there removes the pole from
/// the projection, or shows that it is real.
Points probes_at_unstable_poles(const Points& poles, double least_weight, double top_frequency);

}  // namespace rirka
