// The default method: explore the full model, search the projection, converge on the full model.
#pragma once

#include "auto/expansion.hpp"
#include "project/run.hpp"
#include "small/search.hpp"

namespace rirka {

template <class S> class Adaptive {
 public:
  /// `expected_order` only sizes the start and the cost model.
  Adaptive(Run<S>& run, Index expected_order);

  /// Grows the projection until it is a good stand-in for the full model at this order. With a
  /// relative `error`, the order is the lowest that meets it, up to the one given.
  /// Returns the order.
  Index explore(Index order, double error = 0);

  /// The lowest order up to `highest` whose balanced truncation meets the relative error.
  Index order_for(double error, Index highest);

  /// The best model of the projection at this order. `share` scales the budget.
  Fit search_at(Index order, const std::optional<InputNormal>& incumbent, double share = 1);

  /// Drives the model to the optimality conditions of the full model. A start of lower order,
  /// which was exact for the projection, grows to `order` if the full model has more to offer.
  Outcome converge(Fit start, Index order);

  [[nodiscard]] double relative_error(const Fit& fit) const { return fit.error / target_->norm; }
  /// The same for any pair, against the projection as it is now.
  [[nodiscard]] double error_now(const InputNormal& pair) const {
    return relative_error(project_onto(*target_, pair));
  }
  [[nodiscard]] const Fit& best() const { return fit_; }
  [[nodiscard]] const std::optional<InputNormal>& given_start() const { return given_; }
  [[nodiscard]] bool has_model() const { return fit_.error < infinity; }
  /// Set once the iteration limit or the callback has ended the run.
  [[nodiscard]] std::optional<Outcome> halted() const { return halted_; }

  /// The lowest order up to `limit` that is exact, if any. Needs a model that fits_dense().
  std::optional<Index> exact_order(Index limit);

  Reduction<S> result(Outcome outcome);

 private:
  void start();
  void update(double centre);
  const Balancing& balancing(Index order);
  double expand(const Points& points, const std::vector<double>& importance, Index order);
  double defect_of(const Fit& fit, const Points& points, const std::vector<Sample>& full) const;
  void record(const Points& points, double defect, Index inner_iterations);
  /// Tests the optimality conditions by fresh factorizations.
  Outcome verify();

  Run<S>& run_;
  Projection<S> projection_;
  Expansion<S> expansion_;
  std::optional<SmallModel<S>> model_;  ///< the projection, and its parts for the search:
  std::unique_ptr<Target> target_;
  std::optional<Balancing> balancing_;
  std::optional<InputNormal> given_;
  Fit fit_;
  Points last_points_;
  double estimate_ = not_a_number;
  double forgotten_error_ = 0;  ///< what a restart took out of the projection's error
  std::optional<Outcome> halted_;
  std::uint64_t searches_ = 0;
  Random probing_;
};

}  // namespace rirka
