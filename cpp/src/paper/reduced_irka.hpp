// Algorithm 1 of the paper: R-IRKA, and with a window TR-IRKA.
#pragma once

#include <deque>

#include "linalg/dense.hpp"
#include "paper/paper_methods.hpp"
#include "small/dense_irka.hpp"

namespace rirka {

/// Shrinks the bases to the span of the last `keep` blocks. Reading line 7' literally would keep
/// columns that were orthogonalised against dropped ones, which is another space.
template <class S>
void truncate(Projection<S>& projection, std::deque<Sides<Matrix<S>>>& blocks, Index keep) {
  if (length(blocks) <= keep) return;
  blocks.erase(blocks.begin(), blocks.end() - keep);
  Sides<Matrix<S>> kept;
  for (const Side side : {Side::right, Side::left}) {
    for (auto& block : blocks) {
      block[side].conservativeResizeLike(Matrix<S>::Zero(projection.size(), block[side].cols()));
      kept[side] = side_by_side(kept[side], block[side]);
    }
  }
  const Sides<Matrix<S>> rotation = projection.compress(kept, 0);
  for (auto& block : blocks) {
    block = {inner(rotation.right, block.right), inner(rotation.left, block.left)};
  }
}

template <class S> Outcome PaperMethod<S>::reduced_irka(Index window) {
  constexpr Index paper_outer_limit = 30;
  constexpr Index paper_inner_limit = 300;
  const double inner_tolerance = run_.options.tolerance / 2;
  const Sides<Matrix<S>> given = start(2 * order_);
  // The start counts as blocks of r vectors, and its leading vectors leave last.
  std::deque<Sides<Matrix<S>>> blocks;
  for (Index first = 0; first < given.right.cols(); first += order_) {
    const Index count = std::min(order_, given.right.cols() - first);
    blocks.push_front({given.right.middleCols(first, count), given.left.middleCols(first, count)});
  }
  for (Index k = 0; k < run_.iteration_limit(paper_outer_limit); ++k) {
    DenseIrkaResult<S> inner_result;
    {
      const PhaseTimer timer = run_.problem.time(Phase::dense);
      const DenseModel<S>& projected = projection_.model();
      // Around the shift of a pole that was all but infinite, A would be lost in rounding.
      const bool usual = !points_.empty() &&
                         middle_frequency(points_) * projected.E.norm() < 1e3 * projected.A.norm();
      const SmallModel<S> solver(projected,
                                 usual ? middle_frequency(points_) : middle_frequency(projected));
      const Points guess = points_.empty() ? slowest_points(projected, solver, order_) : points_;
      inner_result = dense_irka(projected, solver, guess, inner_tolerance, paper_inner_limit);
    }
    Iteration record;
    record.inner_iterations = inner_result.iterations;
    const Sides<Matrix<S>> solved = solve_at(inner_result.points, inner_result.rom, record);

    const Workers::Uninterrupted whole_update(run_.problem.workers);
    if (window > 0) truncate(projection_, blocks, window - 1);
    projection_.extend(solved, drop_rounding, order_);
    last_block_ = {projection_.coordinates(solved.right, Side::right),
                   projection_.coordinates(solved.left, Side::left)};
    blocks.push_back(last_block_);

    if (const auto outcome = test_convergence(record)) return *outcome;
  }
  return Outcome::iteration_limit;
}

}  // namespace rirka
