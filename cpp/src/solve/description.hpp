// What is known of a Problem before any run. No run changes it.
#pragma once

#include "linalg/dense.hpp"
#include "rirka/problem.hpp"

namespace rirka {

/// A second-order model in the unknowns q / scale, with its equations multiplied by scale.
template <class S> struct Quadratic {
  std::shared_ptr<const SecondOrder<S>> matrices;
  RealVector scale;
  std::shared_ptr<Solver> solver;
  struct {
    bool M = false, damping = false, K = false;
  } hermitian{};
};

/// damping = alpha M + beta K + dampers dampers^T, in the model's own unknowns.
struct Rayleigh {
  double alpha = 0, beta = 0;
  Sparse<double> dampers;
};

/// Of the symmetric part of the damping, given that M is semidefinite.
enum class Dissipation : std::uint8_t { unknown, semidefinite, definite };

/// Poles that the ports no longer see, and that every solve avoids.
template <class S> struct KeptPoles {
  std::vector<Complex> poles;
  Sides<Matrix<S>> vectors;  ///< X and Y of their invariant subspaces, with Y^H E X = I
  Sides<Matrix<S>> images;   ///< E X and E^H Y
  double origin = 0;         ///< a shift that stands in for zero where some of them are near it
};

/// How far the entries of a model may be from those that were meant.
struct Precision {
  double share = 8 * epsilon;  ///< of each entry
  /// A was found as a difference with this multiple of E, whose errors it shares.
  double cancelled_rate = 0;
};

template <class S> struct Description {
  std::optional<Quadratic<S>> quadratic;
  Precision precision;
  std::optional<Rayleigh> rayleigh;
  Dissipation dissipation = Dissipation::unknown;
  double fastest_pole = infinity;  ///< a bound on the finite ones of a singular E
  KeptPoles<S> kept;
};

/// In as few passes over the factor as keep the threads busy.
template <class S, class T>
void solve_block(Problem<S>& problem, const ShiftedFactor& factor, Span<T> block, Side side) {
  const Solver& solver = *problem.solver;
  const Index columns = block.cols();
  // A block that a solver cannot spread over the threads itself is halved for them.
  constexpr Index widest = 8;
  Index width = solver.threaded() || columns > widest ? widest : widest / 2;
  if (!solver.concurrent()) width = std::max<Index>(columns, 1);
  problem.run_solves((columns + width - 1) / width, [&](Index k) {
    const Index count = std::min(width, columns - k * width);
    factor.solve_in_place(Span<T>(block.middleCols(k * width, count)), side);
  });
}

template <class S, class T>
Matrix<T> solved(Problem<S>& problem, const ShiftedFactor& factor, Matrix<T> block, Side side) {
  solve_block(problem, factor, Span<T>(block), side);
  return block;
}

/// The same pencil with these ports and this description, whose images are filled in here. `plain`
/// must have no kept poles.
template <class S>
Problem<S> described(const Problem<S>& plain, Sides<Matrix<S>> ports, Description<S> description);

/// Its real factors can be borrowed. A structure needs the one at the origin in two forms.
std::shared_ptr<Solver> make_lender(std::shared_ptr<Solver> solver);

/// As make_second_order_solver, without a copy of the matrices.
template <class S> std::shared_ptr<Solver> make_first_order_solver(const Quadratic<S>& quadratic);

}  // namespace rirka
