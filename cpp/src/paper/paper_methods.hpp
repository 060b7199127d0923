// IRKA, R-IRKA and TR-IRKA as in Lin and Simoncini's paper.
#pragma once

#include "project/run.hpp"

namespace rirka {

/// The steps that the three methods share.
template <class S> class PaperMethod {
 public:
  explicit PaperMethod(Run<S>& run)
      : run_(run), projection_(run.problem, Sidedness::petrov), order_(run.options.order) {}

  Reduction<S> reduce();

 private:
  Outcome irka();
  Outcome reduced_irka(Index window);

  /// Returns its vectors, in the coordinates of the projection.
  Sides<Matrix<S>> start(Index count);
  /// Solves with the full model at the mirrored poles of `rom`, and judges `rom` by that.
  Sides<Matrix<S>> solve_at(Points points, const DenseModel<S>& rom, Iteration& record);
  std::optional<Outcome> test_convergence(Iteration record);
  Reduction<S> project_on_last_block();

  Run<S>& run_;
  Projection<S> projection_;
  Index order_;
  Points points_;
  Sides<Matrix<S>> last_block_;  ///< the newest solves, as coordinates in the bases
};

}  // namespace rirka
