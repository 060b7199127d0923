// Algorithm 2 of the paper: the IRKA of Gugercin, Antoulas and Beattie.
#pragma once

#include "paper/paper_methods.hpp"

namespace rirka {

template <class S> Outcome PaperMethod<S>::irka() {
  constexpr Index paper_iteration_limit = 300;
  start(order_);
  for (Index k = 0; k < run_.iteration_limit(paper_iteration_limit); ++k) {
    const DenseModel<S> rom = projection_.model();
    const double centre = points_.empty() ? middle_frequency(rom) : middle_frequency(points_);
    Iteration record;
    Sides<Matrix<S>> blocks = solve_at(SmallModel<S>(rom, centre).points(), rom, record);

    const Workers::Uninterrupted whole_update(run_.problem.workers);
    projection_.compress({}, 0);
    projection_.extend(std::move(blocks), drop_rounding, order_);
    last_block_.right = last_block_.left = Matrix<S>::Identity(order_, order_);

    if (const auto outcome = test_convergence(record)) return *outcome;
  }
  return Outcome::iteration_limit;
}

}  // namespace rirka
