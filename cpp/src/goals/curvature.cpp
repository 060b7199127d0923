#include "goals/curvature.hpp"

namespace rirka {
namespace {

/// L on the left, and R on the right, behind the node's weights. A port's own side has minus the
/// identity in their place.
ComplexMatrix sensitivity(const Node& node, const Term& term, Side side) {
  const bool right = side == Side::right;
  const ComplexMatrix weight =
      right ? node.error.weights.right : ComplexMatrix(node.error.weights.left.transpose());
  if (term.place == Place::feedthrough) return (right ? -1 : 1) * weight;
  const bool own = term.place == (right ? Place::inputs : Place::outputs);
  const ComplexMatrix factor = own ? ComplexMatrix(-weight) : product(node.solves[side], weight);
  return !right || term.power == 0 ? factor : factor * std::pow(node.s, term.power);
}

}  // namespace

KroneckerSum kronecker_sum(const std::vector<Node>& nodes, const Term& first, const Term& second) {
  KroneckerSum sum{RealMatrix(first.matrix.rows() * second.matrix.rows(), 2 * length(nodes)),
                   RealMatrix(first.matrix.cols() * second.matrix.cols(), 2 * length(nodes))};
  for (Index k = 0; k < length(nodes); ++k) {
    const Node& node = nodes[k];
    const ComplexMatrix left =
        outer(sensitivity(node, second, Side::left), sensitivity(node, first, Side::left));
    const ComplexMatrix right =
        outer(sensitivity(node, first, Side::right), sensitivity(node, second, Side::right));
    store_columns<double>(left.reshaped(), sum.rows.middleCols(2 * k, 2));
    store_columns<double>(right.reshaped(), sum.columns.middleCols(2 * k, 2));
  }
  return sum;
}

Curvature::Curvature(const std::vector<KroneckerSum>& sums, const RealMatrix& mixtures,
                     const Term& first, const Term& second, bool few, Workers& workers)
    : mirrored_(first.place == second.place && first.power == second.power),
      first_columns_(first.matrix.cols()),
      second_columns_(second.matrix.cols()),
      second_rows_(second.matrix.rows()),
      slices_(few ? 0 : first.matrix.rows()) {
  if (few) by_columns_ = {mixtures(0, 0) * sums[0].rows.transpose(), sums[0].columns.transpose()};
  workers.run(length(slices_), [&](Index i) {
    const Index skipped = mirrored_ ? i : 0, rows = second.matrix.rows() - skipped;
    const Index columns = first_columns_ * second_columns_;
    RealMatrix stack(columns * rows, length(sums));
    for (Index k = 0; k < length(sums); ++k) {
      const RealMatrix own =
          sums[k].rows.middleRows(second.matrix.rows() * i + skipped, rows).transpose();
      Products<double>::accumulate(RealMatrix::Map(&stack(0, k), columns, rows).setZero(), 1,
                                   sums[k].columns, own);
    }
    slices_[i] = product(stack, mixtures);
  });
}

}  // namespace rirka
