#include "goals/curvature.hpp"

namespace rirka {
namespace {

/// L on the left, and R on the right. A port's own side has minus the identity in their place.
ComplexMatrix sensitivity(const Node& node, const Term& term, Side side) {
  const ComplexMatrix& solves = node.solves[side];
  const bool own = term.place == (side == Side::right ? Place::inputs : Place::outputs);
  const ComplexMatrix identity = ComplexMatrix::Identity(solves.cols(), solves.cols());
  if (term.place == Place::feedthrough) return (side == Side::right ? -1 : 1) * identity;
  const ComplexMatrix factor = own ? -identity : solves;
  return side == Side::left || term.power == 0 ? factor : factor * std::pow(node.s, term.power);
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
    store_columns<double>(node.weight * left.reshaped(), sum.rows.middleCols(2 * k, 2));
    store_columns<double>(right.reshaped(), sum.columns.middleCols(2 * k, 2));
  }
  return sum;
}

Curvature::Curvature(const std::vector<KroneckerSum>& sums, const RealMatrix& mixtures,
                     const Term& first, const Term& second, Workers& workers)
    : mirrored_(first.place == second.place && first.power == second.power),
      first_columns_(first.matrix.cols()),
      second_columns_(second.matrix.cols()),
      slices_(first.matrix.rows()) {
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
