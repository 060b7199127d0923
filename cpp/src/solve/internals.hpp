// What a Problem holds besides its public members.
#pragma once

#include "linalg/dense.hpp"
#include "linalg/triangular.hpp"
#include "rirka/problem.hpp"

namespace rirka {

/// A second-order model in the unknowns q / scale, with its equations multiplied by scale.
template <class S> struct Quadratic {
  std::shared_ptr<const SecondOrder<S>> matrices;
  RealVector scale;
  std::shared_ptr<Solver> solver;
};

/// damping = alpha M + beta K
struct Rayleigh {
  double alpha = 0, beta = 0;
};

/// Of the symmetric part of the damping, given that M is semidefinite.
enum class Dissipation : std::uint8_t { unknown, semidefinite, definite };

/// The ADI iteration's approximation of the model, after going on until the rest is below this
/// share of the norm and then matching H and H' at the shifts. Nothing if it gives up.
using AdiModel = std::function<std::optional<TriangularModel>(double, const std::vector<Complex>&)>;

/// Poles that the ports no longer see, and that every solve avoids.
template <class S> struct KeptPoles {
  std::vector<Complex> poles;
  Sides<Matrix<S>> vectors;  ///< X and Y of their invariant subspaces, with Y^H E X = I
  Sides<Matrix<S>> images;   ///< E X and E^H Y
  Index rigid_modes = 0;     ///< of a structure: null vectors of K
  double origin = 0;         ///< a shift that stands in for zero where that is one of them
};

template <class S> struct Internals {
  std::optional<Quadratic<S>> quadratic;

  // What the caller knows or offers.
  std::optional<Rayleigh> rayleigh;
  Dissipation dissipation = Dissipation::unknown;
  double fastest_pole = infinity;  ///< a bound on the finite ones of a singular E
  LargeDecompositions dense;
  AdiModel adi;
  std::shared_ptr<const KeptPoles<S>> kept = std::make_shared<KeptPoles<S>>();
  std::shared_ptr<Solver> plain_solver;  ///< the one that does not avoid them

  // What the core has found out.
  bool origin_definite = false;  ///< -A, or K
  bool has_modes = true;         ///< as far as is known: real ones, of M and K
  bool all_poles_checked = false;
  TriangularModel stand_in;  ///< the last one of the default method
  Matrix<S> static_gain;     ///< H(0)
  std::weak_ptr<const ShiftedFactor> origin_factor, quadratic_origin_factor;
};

/// In as few passes over the factor as keep the threads busy.
template <class S, class T>
void solve_block(Problem<S>& problem, const ShiftedFactor& factor, Span<T> block, Side side) {
  const Solver& solver = *problem.solver;
  const Index columns = block.cols();
  const Index width = !solver.concurrent()               ? std::max<Index>(columns, 1)
                      : solver.threaded() || columns > 8 ? 8
                                                         : 4;
  problem.run_solves((columns + width - 1) / width, [&](Index k) {
    const Index count = std::min(width, columns - k * width);
    factor.solve_in_place(Span<T>(block.middleCols(k * width, count)), side);
  });
}

/// From now on the problem treats these poles as absent. Fills in the images.
template <class S> void keep_poles(Problem<S>& problem, KeptPoles<S> kept);

/// As make_second_order_solver, without a copy of the matrices.
template <class S> std::shared_ptr<Solver> make_first_order_solver(const Quadratic<S>& quadratic);

}  // namespace rirka
