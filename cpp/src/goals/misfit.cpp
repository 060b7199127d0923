#include "goals/misfit.hpp"

namespace rirka {
namespace {

constexpr double half_turn = 3.141592653589793;
/// A node is placed to this angle, which is more than a Gauss-Newton matrix needs.
constexpr double phase_tolerance = 1e-3;
constexpr Index most_bisections = 200;

/// The phase lag at a frequency of the all-pass filter with these poles, and its slope.
std::pair<double, double> phase_at(const std::vector<Complex>& poles, double omega) {
  double phase = 0, slope = 0;
  for (const Complex pole : poles) {
    const double offset = omega - pole.imag(), decay = -pole.real();
    phase += 2 * std::atan(offset / decay);
    slope += 2 * decay / (offset * offset + decay * decay);
  }
  return {phase, slope};
}

/// Frequencies and weights that give the H2 product of real functions with these poles exactly: the
/// points of equal phase of their all-pass filter (Clark's quadrature).
std::vector<std::pair<double, double>> clark_rule(const std::vector<Complex>& poles) {
  double slowest = infinity, fastest = 0;
  for (const Complex pole : poles) {
    slowest = std::min(slowest, std::abs(pole));
    fastest = std::max(fastest, std::abs(pole));
  }
  const auto count = static_cast<double>(poles.size());
  std::vector<std::pair<double, double>> rule;
  if (poles.size() % 2 == 1) rule.emplace_back(0, 1 / phase_at(poles, 0).second);
  double omega = slowest / (4 * count);
  for (Index turns = length(poles) % 2 + 1; turns < length(poles); turns += 2) {
    double low = omega, high = 4 * count * fastest, slope = 1;
    for (Index step = 0; step < most_bisections; ++step) {
      const auto [phase, rise] = phase_at(poles, omega);
      const double gap = half_turn * static_cast<double>(turns) - phase;
      slope = rise;
      if (std::abs(gap) < phase_tolerance) break;
      (gap > 0 ? low : high) = omega;
      omega += gap / slope;
      if (!(low < omega && omega < high) || step % 4 == 3) omega = std::sqrt(low * high);
    }
    rule.emplace_back(omega, 2 / slope);
  }
  return rule;
}

}  // namespace

TriangularModel behind_filter(TriangularModel model, double rate) {
  if (rate == 0) return model;
  const Index n = model.order(), m = model.B.cols();
  model.A = {std::move(model.A.T)};
  model.A.T.conservativeResizeLike(ComplexMatrix::Zero(n + m, n + m));
  model.A.T.topRightCorner(n, m) = rate * model.B;
  model.A.T.diagonal().tail(m).setConstant(-rate);
  model.B.setZero(n + m, m);
  model.B.bottomRows(m).diagonal().setConstant(1 / rate);
  model.C.conservativeResizeLike(ComplexMatrix::Zero(model.C.rows(), n + m));
  return model;
}

Misfit::Misfit(Assembled model, double filter_rate)
    : model_(std::move(model)), filter_rate_(filter_rate), scale_(RealVector::Ones(states())) {
  const Index n = unknowns(), degree = model_.degree();
  inverse_ = inverse(model_.P[degree]);
  RealMatrix lower, C;
  for (Index power = 0; power < degree; ++power) {
    lower = side_by_side<double>(lower, -model_.P[power]);
    C = side_by_side(C, model_.C[power]);
  }
  last_rows_ = product(inverse_, side_by_side(lower, model_.B));
  if (!last_rows_.allFinite()) return;
  RealMatrix A = RealMatrix::Zero(states(), states()),
             B = RealMatrix::Zero(states(), model_.B.cols());
  if (degree == 2) {
    const RealVector squares = last_rows_.diagonal().cwiseAbs();
    for (Index k = 0; k < n; ++k) {
      A(k, n + k) = scale_(k) = std::sqrt((squares(k) > 0 ? squares(k) : squares.mean()) + tiny);
    }
  }
  A.bottomRows(n) = last_rows_.leftCols(states());
  B.bottomRows(n) = last_rows_.rightCols(B.cols());
  for (Index k = 0; k < states() - n; ++k) {
    A.col(k) *= 1 / scale_(k);
    C.col(k) *= 1 / scale_(k);
  }
  Schur form = schur(A);
  stable_ = form.T.diagonal().real().maxCoeff() < 0;
  U_ = std::move(form.U);
  form_ =
      behind_filter({{std::move(form.T)}, inner(U_, widen(B)), product(widen(C), U_)}, filter_rate);
  if (filter_rate > 0) form_.C.rightCols(B.cols()) = widen(RealMatrix(filter_rate * model_.D));
}

// With the Gramians P and Q of the model, and X and Y between it and the target, the gradients by
// A, B and C are Q P - Y^H X, Q B - Y^H Bt and C P - Ct X.
Assembled Misfit::gradient(const Target& target) const {
  const Index n = unknowns(), m = model_.B.cols(), degree = model_.degree();
  ComplexMatrix by_AB = ComplexMatrix::Zero(form_.order(), form_.order() + m);
  ComplexMatrix by_C = ComplexMatrix::Zero(form_.C.rows(), form_.order());
  for (const TriangularModel* other : {&form_, &target.stable}) {
    const double sign = other == &form_ ? 1 : -1;
    const ComplexMatrix X = other->A.sylvester(form_.A, outer(other->B, form_.B), Side::right);
    const ComplexMatrix Y = other->A.sylvester(form_.A, inner(other->C, form_.C), Side::left);
    by_AB += sign * inner(Y, side_by_side(X, other->B));
    by_C += sign * product(other->C, X);
  }
  // Behind the filter, B is the next block of A.
  const ComplexMatrix rows = product(U_.bottomRows(n), by_AB.topRows(states()));
  RealMatrix by_A = outer(rows.leftCols(states()), U_).real();
  RealMatrix by_outputs = outer(by_C.leftCols(states()), U_).real();
  for (Index k = 0; k < states(); ++k) {
    by_A.col(k) *= 1 / scale_(k);
    by_outputs.col(k) *= 1 / scale_(k);
  }
  const RealMatrix by_B =
      rows.middleCols(states(), m).real() * (filter_rate_ > 0 ? filter_rate_ : 1);
  const RealMatrix pulled = inner(inverse_, side_by_side(by_A, by_B));
  Assembled found = model_;
  for (Index power = 0; power < degree; ++power) {
    found.P[power] = -pulled.middleCols(power * n, n);
    found.C[power] = by_outputs.middleCols(power * n, n);
  }
  found.P[degree] = -outer(pulled, last_rows_);
  found.B = pulled.rightCols(m);
  found.D.setZero();
  if (filter_rate_ > 0) found.D = filter_rate_ * by_C.rightCols(m).real();
  return found;
}

std::vector<Node> Misfit::nodes(const Target& /*target*/) const {
  const ComplexVector own = form_.A.T.diagonal().head(states());
  std::vector<Complex> poles(own.begin(), own.end());
  poles.insert(poles.end(), own.begin(), own.end());
  if (filter_rate_ > 0) poles.emplace_back(-filter_rate_);
  const std::vector<std::pair<double, double>> nodes = clark_rule(poles);
  Rule rule{ComplexVector(length(nodes)), {}};
  const auto identity = [](Index size) { return ComplexMatrix::Identity(size, size); };
  std::vector<SampledError::Local> errors;
  for (Index k = 0; k < length(nodes); ++k) {
    const Complex s = rule.points(k) = {0, nodes[k].first};
    const double root =
        std::sqrt(nodes[k].second) / (filter_rate_ > 0 ? std::abs(s + filter_rate_) : 1);
    errors.push_back({k, {root * identity(model_.D.cols()), identity(model_.D.rows())}, {}, {}});
  }
  return solved(rule, std::move(errors));
}

ComplexMatrix Misfit::responses(const Rule& rule) const {
  ComplexMatrix values = transfer(form_, rule.points);
  values.rowwise() += widen(RealMatrix(model_.D.transpose())).reshaped().transpose();
  return values;
}

double Misfit::error(const SampledError& target) const {
  return form_.order() == 0 ? infinity : target.of(responses(target), model_.B.cols());
}

std::vector<Node> Misfit::nodes(const SampledError& target) const {
  return solved(target, target.around(responses(target), model_.B.cols()));
}

// With L and R of a node, a change of the matrix of s^k moves the response by -s^k L^T dP R.
Assembled Misfit::gradient(const Node& node, const ComplexMatrix& X) const {
  const ComplexMatrix &L = node.solves.left, &R = node.solves.right, mirrored = X.conjugate();
  Assembled found = model_;
  found.D = X.real();
  found.B = product(L, mirrored).real();
  ComplexMatrix by_C = product(mirrored, ComplexMatrix(R.transpose()));
  for (Index power = 0; power <= model_.degree(); ++power, by_C *= node.s) {
    found.P[power] = -product(L, by_C).real();
    if (power < model_.degree()) found.C[power] = by_C.real();
  }
  return found;
}

Assembled Misfit::gradient(const std::vector<Node>& sampled) const {
  Assembled found = model_;
  found.add(-1, model_);
  for (const Node& node : sampled) found.add(-1, gradient(node, node.error.pull));
  return found;
}

std::vector<Node> Misfit::solved(const Rule& rule, std::vector<SampledError::Local> errors) const {
  const Index n = unknowns(), m = model_.B.cols();
  const Triangular A{form_.A.T.topLeftCorner(states(), states())};
  const Sides<ComplexMatrix> ports{
      inner(U_.bottomRows(n), widen(RealMatrix(last_rows_.rightCols(m)))),
      form_.C.leftCols(states()).adjoint()};
  Sides<ComplexMatrix> back{U_.topRows(n), inner(widen(inverse_), U_.bottomRows(n))};
  for (Index k = 0; k < n; ++k) back.right.row(k) *= 1 / scale_(k);
  std::vector<Node> found;
  for (SampledError::Local& error : errors) {
    const Complex s = rule.points(error.point);
    Node& node = found.emplace_back(Node{s, ports, std::move(error)});
    for (const Side side : {Side::right, Side::left}) {
      ComplexMatrix& x = node.solves[side];
      for (Index j = 0; j < x.cols(); ++j) A.solve(s, -1.0, side, x.col(j));
      x = product(back[side], x);
    }
    node.solves.left = node.solves.left.conjugate();
  }
  return found;
}

}  // namespace rirka
