#include "small/affine.hpp"

#include "small/vibration.hpp"

namespace rirka {
namespace {

bool is_symmetric(const RealMatrix& matrix) { return matrix == matrix.transpose(); }

SmallModel<double> first_order_form(const Assembled& model, double centre) {
  if (model.degree() == 1) {
    const DenseModel<double> dense{-model.P[0], model.P[1], model.B, model.C[0]};
    const bool symmetric = is_symmetric(dense.A) && is_symmetric(dense.E);
    return {dense, centre > 0 ? centre : middle_frequency(dense), symmetric};
  }
  // The states are x and x' / rate, which keeps the blocks alike in size.
  const Index n = model.B.rows();
  const double stiffness = model.P[0].norm(), rate = std::sqrt(stiffness / model.P[2].norm());
  DenseModel<double> dense{RealMatrix::Zero(2 * n, 2 * n), RealMatrix::Zero(2 * n, 2 * n),
                           RealMatrix::Zero(2 * n, model.B.cols()),
                           side_by_side<double>(model.C[0], rate * model.C[1])};
  dense.E.topLeftCorner(n, n).diagonal().setConstant(stiffness / rate);
  dense.A.topRightCorner(n, n).diagonal().setConstant(stiffness);
  dense.E.bottomRightCorner(n, n) = rate * model.P[2];
  dense.A.bottomRows(n) = -side_by_side<double>(model.P[0], rate * model.P[1]);
  dense.B.bottomRows(n) = model.B;
  return {dense, centre > 0 ? centre : middle_frequency(dense)};
}

std::optional<SmallModel<double>> by_modes(const Assembled& model) {
  if (model.degree() == 1 || !is_symmetric(model.P[2])) return std::nullopt;
  SmallStructure structure;
  std::tie(structure.K, structure.damping, structure.M) =
      std::tie(model.P[0], model.P[1], model.P[2]);
  std::tie(structure.position, structure.velocity) = std::tie(model.C[0], model.C[1]);
  structure.force = model.B;
  structure.offset = 0 * model.B;
  structure.symmetric_K = is_symmetric(structure.K);
  try {
    return vibration_of(structure).model;
  } catch (const NoModes&) {
    return std::nullopt;
  }
}

}  // namespace

Assembled::Assembled(const AffineModel& model, const RealVector& factors) {
  Index powers = 0, outputs = 0;
  for (const Term& term : model) {
    powers = std::max(powers, term.power + 1);
    if (term.place == Place::inputs) B = 0 * term.matrix;
    if (term.place == Place::outputs) outputs = term.matrix.rows();
  }
  P.assign(powers, RealMatrix::Zero(B.rows(), B.rows()));
  C.assign(powers - 1, RealMatrix::Zero(outputs, B.rows()));
  D.setZero(outputs, B.cols());
  for (const Term& term : model) at(term) += factors(term.factor) * term.matrix;
}

RealMatrix& Assembled::at(const Term& term) {
  if (term.place == Place::feedthrough) return D;
  return term.place == Place::inputs ? B : (term.place == Place::states ? P : C)[term.power];
}

void Assembled::add(double factor, const Assembled& other) {
  for (Index k = 0; k < length(P); ++k) P[k] += factor * other.P[k];
  for (Index k = 0; k < length(C); ++k) C[k] += factor * other.C[k];
  B += factor * other.B;
  D += factor * other.D;
}

SmallModel<double> decomposed(const Assembled& model, double centre) {
  std::optional<SmallModel<double>> modal = centre > 0 ? std::nullopt : by_modes(model);
  return modal ? std::move(*modal) : first_order_form(model, centre);
}

}  // namespace rirka
