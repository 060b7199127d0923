// Scales states and equations by powers of two, so that their units do not matter.
#pragma once

#include "rirka/pencil.hpp"
#include "rirka/solver.hpp"

namespace rirka {

/// Hermitian pencils stay Hermitian. B and C fix the scale of parts that A does not couple.
template <class S>
Scaling equilibrate(const Sparse<S>& A, const Sparse<S>& E, const View<S>& B, const View<S>& C);

template <class S> void scale(Sparse<S>& matrix, const Scaling& scaling);

/// For displacements and velocities that each have about unit energy.
struct EnergyScaling {
  RealVector displacement, velocity;
};

/// Unknowns without stiffness or mass, such as multipliers, are scaled by their couplings.
template <class S> EnergyScaling energy_scaling(const SecondOrder<S>& matrices);

}  // namespace rirka
