// IRKA on a small dense model: the inner iteration of R-IRKA.
#pragma once

#include "small/small_model.hpp"

namespace rirka {

template <class S> struct DenseIrkaResult {
  Points points;
  DenseModel<S> rom;  ///< its poles mirror `points`
  Index iterations = 0;
};

/// `solver` is the triangular form of `model`.
template <class S>
DenseIrkaResult<S> dense_irka(const DenseModel<S>& model, const SmallModel<S>& solver, Points start,
                              double tolerance, Index max_iterations);

/// The points of the Galerkin projection onto the `order` eigenvectors nearest zero.
template <class S>
Points slowest_points(const DenseModel<S>& model, const SmallModel<S>& solver, Index order);

}  // namespace rirka
