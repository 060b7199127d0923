// The default method: explore the full model, search the projection, converge on the full model.
#pragma once

#include "auto/policy.hpp"
#include "small/search.hpp"

namespace rirka {

template <class S> class Adaptive {
 public:
  /// `expected_order` only sizes the start and the cost model.
  Adaptive(Run<S>& run, Index expected_order);

  /// Grows the stand-in until it is good enough for this order. With a
  /// relative `error`, the order is the lowest that meets it, up to the one given.
  /// Returns the order.
  Index explore(Index order, double error = 0);

  /// An optimum can be so much better than the truncation that exploring has ended too early for
  /// it. Returns whether that was so, and the stand-in has grown.
  bool explore_closer(const Fit& optimum);

  /// Makes the balanced truncation of the stand-in the best model.
  void truncate(Index order);

  /// The lowest order up to `highest` whose balanced truncation meets the relative error.
  Index order_for(double error, Index highest);

  /// The best model of the projection at this order. `share` scales the budget. A relative
  /// `goal` is as in SearchOptions.
  Fit search_at(Index order, const std::optional<InputNormal>& incumbent, double share = 1,
                double goal = 0);

  /// The optimum next to the fit without its weakest pole or pair. None if that leaves no state.
  Fit without_weakest(const Fit& fit, Effort effort);

  /// Drives the model to the optimality conditions of the full model. A start of lower order,
  /// which was exact for the projection, grows to `order` if the full model has more to offer.
  Outcome converge(Fit start, Index order);

  [[nodiscard]] double relative_error(const Fit& fit) const { return fit.error / target().norm; }
  /// The same for any pair, against the projection as it is now.
  [[nodiscard]] double error_now(const InputNormal& pair) const {
    return relative_error(project_onto(target(), pair));
  }
  [[nodiscard]] const Target& target() const { return engine_->target(); }
  [[nodiscard]] const Fit& best() const { return fit_; }
  [[nodiscard]] const std::optional<InputNormal>& given_start() const { return given_; }
  [[nodiscard]] bool has_model() const { return fit_.error < infinity; }
  /// Set once the iteration limit or the callback has ended the run.
  [[nodiscard]] std::optional<Outcome> halted() const { return halted_; }

  /// The lowest order up to `limit` that is exact, if any. Needs a model that fits_dense().
  std::optional<Index> exact_order(Index limit);

  /// One step of the stand-in towards solving exactly at the points.
  void refine(const Points& points) { engine_.refine(points, fit_.order()); }
  Sides<Matrix<S>> bases(const DenseModel<S>& rom, const Rule& nodes) {
    return engine_.bases(rom, nodes);
  }
  Matrix<S> right_basis(const DenseModel<S>& rom) { return engine_->right_basis(rom); }

  /// Solves that together span what the stand-in knows of the states.
  Sides<Matrix<S>> span() const { return engine_->span(); }

  Reduction<S> result(Outcome outcome);

 private:
  Points given_points();
  Outcome converge_on_whole_model(Index order);

  Defect refine_and_descend(const Points& points, Index order, const Stalling& stalling);
  Defect defect_of(const Points& points, const std::vector<Sample>& full,
                   const std::vector<double>& rounding) const;
  /// Tests the optimality conditions once more, by fresh factorizations where that is needed.
  Outcome verify();
  /// Whether the evidence of exploring still bears on a relative error as small as this.
  [[nodiscard]] bool explored_for(double error) const;
  /// The same for the present error, after all that has happened since.
  [[nodiscard]] bool explored_enough() const;
  void record(const Points& points, double defect, Index inner_iterations);

  Run<S>& run_;
  Engine<S> engine_;
  std::optional<InputNormal> given_;
  Fit fit_;
  Points last_points_;
  double estimate_ = not_a_number;
  double forgotten_error_ = 0;  ///< what a restart took out of the stand-in's error
  double floor_ = 0;
  double unexplored_ = infinity;   ///< how far the last steps of exploring moved the stand-in
  bool settled_ = false;           ///< exploring has ended because of that
  double least_found_ = infinity;  ///< a relative error below that of the truncation
  double drift_ = 0;               ///< how far the last step, or a restart, moved the estimate
  std::optional<Outcome> halted_;
  std::uint64_t searches_ = 0;
};

}  // namespace rirka
