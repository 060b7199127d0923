// The entry point as the bindings call it.
#pragma once

#include "auto/adaptive.hpp"

namespace rirka {

template <class S> class Reducer {
 public:
  Reducer(Problem<S>& problem, const Options<S>& options, std::optional<Band> band = {});

  Reduction<S> reduce();
  std::vector<double> error_curve(const std::vector<Index>& orders);
  /// Only grows the stand-in, as for the order of the options.
  void explore();
  /// Explores, and returns the balanced truncation of the stand-in. After its own states, V and W
  /// have further columns that span the stand-in.
  Reduction<S> sketch();
  /// Explores, and returns a far more accurate truncation, with up to `most` states, and its V.
  std::pair<DenseModel<S>, Matrix<S>> rich_model(Index most);

  /// After the default method, improves its stand-in at these points, and returns that.
  TriangularModel refine(const Points& points);
  /// After the default method, as Follower::bases.
  Sides<Matrix<S>> bases(const DenseModel<S>& rom, const Rule& nodes);

  [[nodiscard]] const Findings& findings() const { return run_.findings; }

 private:
  Reduction<S> as_published();
  Reduction<S> for_error();
  /// Converges, and raises the order until the estimate meets the target error.
  Outcome approach(Fit fit);
  Fit raised(double error);

  Run<S> run_;
  std::optional<Band> band_;
  std::optional<Adaptive<S>> method_;
  Index too_low_ = 0;  ///< an order that has missed the target error
  bool last_ = false;  ///< no higher order is allowed, or would gain anything
};

}  // namespace rirka
