#include "goals/passive_fit.hpp"

#include "rirka/errors.hpp"

namespace rirka {
namespace {

/// Makes the inequality strict, so that a test on another machine agrees.
constexpr double passivity_margin = 1e-8;

/// The symmetric matrix with `change` applied to its eigenvalues.
RealMatrix with_eigenvalues(const RealMatrix& symmetric, double (*change)(double)) {
  const HermitianEigen<double> modes = hermitian_eigen(symmetric);
  RealMatrix scaled = modes.vectors;
  for (Index k = 0; k < scaled.cols(); ++k) scaled.col(k) *= change(modes.values(k));
  return outer(scaled, modes.vectors);
}

/// Adds the real part of the Kronecker product.
void add_kronecker(Span<double> sum, const ComplexMatrix& outside, const ComplexMatrix& inside) {
  for (Index j = 0; j < outside.cols(); ++j) {
    for (Index i = 0; i < outside.rows(); ++i) {
      sum.block(i * inside.rows(), j * inside.cols(), inside.rows(), inside.cols()) +=
          (outside(i, j) * inside).real();
    }
  }
}

/// The unknowns of a step are K and then L, by columns.
class PassivePoint {
 public:
  PassivePoint(const Target& target, const RealMatrix& root, RealMatrix A, RealMatrix B,
               RealMatrix L, const SampledError* samples = nullptr)
      : target_(&target),
        samples_(samples),
        root_(&root),
        A_(std::move(A)),
        B_(std::move(B)),
        L_(std::move(L)) {
    if (!A_.allFinite()) return;
    Schur form = schur(A_);
    if (!(form.T.diagonal().real().maxCoeff() < 0)) return;
    U_ = std::move(form.U);
    T_ = {std::move(form.T)};
    storage_ = gramian(L_);
    C_ = inner(B_, storage_) + outer(root, L_);
    const TriangularModel& full = target.stable;
    const ComplexMatrix inputs = turned(B_);
    if (samples) {
      const TriangularModel own{T_, inputs, product(widen(C_), U_)};
      responses_ = transfer(own, samples->points);
      squared_error_ = std::norm(samples->of(responses_, B_.cols()));
      return;
    }
    const ComplexMatrix X = full.A.sylvester(T_, outer(full.B, inputs), Side::right);
    remainder_ = full.B - product(X, inputs);
    gap_ = C_ - outer(product(full.C, X), U_).real();
    squared_error_ = squared_norm(inner(target.observability, remainder_)) + squared_norm(gap_);
  }

  [[nodiscard]] double squared_error() const { return squared_error_; }

  [[nodiscard]] NormalEquations<double> normal_equations() const {
    const Index r = B_.rows();
    const Index m = B_.cols();
    // Column a + m i has the derivatives of C(a, i).
    const Index first = moves_pair ? r * m : 0;
    RealMatrix derivatives(first + r * m, r * m), bend = RealMatrix::Zero(r, r);
    const ComplexMatrix inputs = turned(B_);
    const NormalEquations<double> direct =
        samples_ ? sampled_equations() : NormalEquations<double>{};
    const RealMatrix gap = samples_ ? RealMatrix(-direct.slope.tail(r * m).reshaped(m, r)) : gap_;
    for (Index a = 0; a < m; ++a) {
      for (Index i = 0; i < r; ++i) {
        RealMatrix Z = lyapunov(product(inputs.col(a), U_.row(i)), Side::right);
        Z += RealMatrix(Z.transpose());
        if (moves_pair) {
          auto K = RealMatrix::Map(&derivatives(0, a + m * i), r, m);
          K = -product(storage_, product(Z, B_));
          K.col(a) += storage_.col(i);
        }
        auto L = RealMatrix::Map(&derivatives(first, a + m * i), r, m);
        L = product(Z, L_);
        L.row(i) += root_->row(a);
        bend += gap(a, i) * Z;
      }
    }
    NormalEquations<double> found;
    if (samples_) {
      RealMatrix chain =
          side_by_side<double>(RealMatrix::Zero(derivatives.rows(), r * m), derivatives);
      chain.topLeftCorner(first, first).setIdentity();
      found = {outer(product(chain, direct.matrix), chain), product(chain, direct.slope)};
    } else {
      found = {outer(derivatives, derivatives), -product(derivatives, RealVector(gap.reshaped()))};
    }
    const auto add_to_columns = [&](Index at, const RealMatrix& block) {
      for (Index a = 0; a < m; ++a) found.matrix.block(at + a * r, at + a * r, r, r) += block;
    };
    // At the boundary of passivity the derivatives lose rank, and this curvature holds L there.
    add_to_columns(first, with_eigenvalues(bend, [](double value) { return std::abs(value); }));
    if (moves_pair && !samples_) {
      const RealMatrix outputs = C_.transpose();
      const TriangularModel& full = target_->stable;
      const ComplexMatrix Y =
          full.A.sylvester(T_, outer(ComplexMatrix(full.C.adjoint()), turned(outputs)), Side::left);
      RealMatrix::Map(found.slope.data(), r, m) += product(U_, inner(Y, remainder_)).real();
      add_to_columns(0, gramian(outputs));
    }
    found.scale = found.matrix.diagonal();
    return found;
  }

  [[nodiscard]] PassivePoint after(const RealVector& step) const {
    const auto part = [&](Index at) {
      return RealMatrix::Map(step.data() + at, B_.rows(), B_.cols());
    };
    RealMatrix A = A_, B = B_;
    if (moves_pair) {
      A -= outer(part(0), B);
      B += part(0);
      A = RealMatrix(A - A.transpose() - outer(B, B)) / 2;
    }
    PassivePoint next(*target_, *root_, A, B, L_ + part(step.size() - L_.size()), samples_);
    next.moves_pair = moves_pair;
    return next;
  }

  [[nodiscard]] PassivePoint against(const SampledError* samples) const {
    return {*target_, *root_, A_, B_, L_, samples};
  }

  /// Of the target.
  [[nodiscard]] double norm() const { return samples_ ? 1 : target_->norm; }

  [[nodiscard]] PassiveFit strictly_passive(bool settled) const {
    RealMatrix C = (root_->isZero(0) ? 1 : 1 - passivity_margin) * C_;
    C += passivity_margin * C_.norm() / B_.norm() * B_.transpose();
    return {A_, B_, C, std::sqrt(squared_error_) / norm(), settled};
  }

  bool moves_pair = false;

 private:
  /// For K and then C, which move the response by G K (I - B^T x) + dC x. Here x is (sI - A)^-1 B,
  /// and G is C (sI - A)^-1.
  [[nodiscard]] NormalEquations<double> sampled_equations() const {
    const Index m = B_.cols(), size = B_.size();
    NormalEquations<double> found{RealMatrix::Zero(2 * size, 2 * size), RealVector::Zero(2 * size)};
    std::vector<RealVector> bends;
    for (const SampledError::Local& error : samples_->around(responses_, m)) {
      Sides<ComplexMatrix> solves{turned(B_), turned(C_.transpose())};
      for (const Side side : {Side::right, Side::left}) {
        for (Index j = 0; j < m; ++j)
          T_.solve(samples_->points(error.point), -1.0, side, solves[side].col(j));
        solves[side] = product(U_, solves[side]);
      }
      const ComplexMatrix passed = ComplexMatrix::Identity(m, m) - inner(widen(B_), solves.right);
      const auto gradient = [&](const ComplexMatrix& X) {
        RealVector both(2 * size);
        both.head(size) = product(solves.left, outer(X, passed)).real().reshaped();
        both.tail(size) = outer(X, solves.right).real().reshaped();
        return both;
      };
      found.slope += gradient(error.pull);
      for (const ComplexMatrix& bend : error.bends) bends.push_back(gradient(bend));
      const auto& [right, left] = error.weights;
      const ComplexMatrix x = product(solves.right, right), rest = product(passed, right);
      const ComplexMatrix metric = inner(left, left), seen = product(solves.left, metric);
      add_kronecker(found.matrix.topLeftCorner(size, size), outer(rest, rest).conjugate(),
                    outer(seen, solves.left));
      add_kronecker(found.matrix.topRightCorner(size, size), outer(rest, x).conjugate(), seen);
      add_kronecker(found.matrix.bottomRightCorner(size, size), outer(x, x).conjugate(), metric);
    }
    found.matrix.bottomLeftCorner(size, size) = found.matrix.topRightCorner(size, size).transpose();
    RealMatrix rows(2 * size, length(bends));
    for (Index k = 0; k < rows.cols(); ++k) rows.col(k) = bends[k];
    found.matrix += outer(rows, rows) - samples_->flattening(std::sqrt(squared_error_)) *
                                            outer(found.slope, found.slope);
    return found;
  }

  [[nodiscard]] ComplexMatrix turned(const RealMatrix& columns) const {
    return inner(U_, widen(columns));
  }
  /// Z with A Z + Z A^T + F = 0 (right), or with A^T for A, where F is in the Schur basis.
  [[nodiscard]] RealMatrix lyapunov(ComplexMatrix F, Side side) const {
    return outer(product(U_, T_.sylvester(T_, std::move(F), side)), U_).real();
  }
  /// The one with A^T, for F = factor factor^T.
  [[nodiscard]] RealMatrix gramian(const RealMatrix& factor) const {
    const ComplexMatrix half = turned(factor);
    return lyapunov(outer(half, half), Side::left);
  }

  const Target* target_;
  const SampledError* samples_;
  const RealMatrix* root_;
  RealMatrix A_, B_, L_, storage_, C_;
  RealMatrix gap_;  ///< from the best C for this pair
  ComplexMatrix U_, remainder_, responses_;
  Triangular T_;
  double squared_error_ = infinity;
};

}  // namespace

PassiveFit nearest_passive(const Target& target, const DenseModel<double>& start,
                           const RealMatrix& D, const SampledError* samples, Index most_steps,
                           const Poll& poll) {
  const RealMatrix &A = start.A, &B = start.B, &C = start.C;
  const RealMatrix resistance = D + D.transpose();
  const RealMatrix root =
      with_eigenvalues(resistance, [](double value) { return std::sqrt(std::max(value, 0.0)); });
  // The storage is the identity for L = B. Each state gets the multiple that suits its outputs.
  RealMatrix matched = B;
  for (Index k = 0; k < B.rows(); ++k) {
    matched.row(k) *= std::sqrt(C.col(k).norm() / std::max(B.row(k).norm(), tiny));
  }
  std::vector<RealMatrix> starts{std::sqrt(C.norm() / B.norm()) * B};
  if (inverse_cholesky(resistance)) starts.emplace_back(solve(root, C).transpose());
  PassivePoint at(target, root, A, B, matched);
  for (RealMatrix& L : starts) {
    PassivePoint other(target, root, A, B, std::move(L));
    if (other.squared_error() < at.squared_error()) at = std::move(other);
  }
  if (!(at.squared_error() < infinity)) throw Breakdown("the model to make passive is not stable");
  MarquardtRule rule{150, 100 * least_squares_gain, 1e-3, 6, 4, 1e-12};
  const Poll relative = [&](double square) { return poll(square / at.norm() / at.norm()); };
  marquardt(at, rule, relative);
  at = at.against(samples);
  at.moves_pair = true;
  rule.least_gain = least_squares_gain;
  rule.most_steps = std::min(rule.most_steps, most_steps);
  Pace pace{0, true};
  const bool at_rest = marquardt(at, rule, [&](double square) {
    return pace.worth_more(square / at.norm() / at.norm()) && relative(square);
  });
  return at.strictly_passive(at_rest || pace.slow);
}

}  // namespace rirka
