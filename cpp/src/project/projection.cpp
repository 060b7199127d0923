#include "project/projection.hpp"

#include "linalg/dense.hpp"
#include "linalg/tall.hpp"
#include "small/small_model.hpp"

namespace rirka {
namespace {

/// Of rounding errors, on the way to an orthonormal basis. The scaled E has a diagonal near one.
constexpr double most_amplification = 100;
/// Each gains the seven digits of a Gram matrix.
constexpr int most_separations = 3;

/// X with X^H gram X = I.
template <class S> Matrix<S> orthonormalizer(const Matrix<S>& gram) {
  if (const auto root = inverse_cholesky(gram)) return root->adjoint();
  const auto modes = hermitian_eigen(gram);
  const RealVector squares = modes.values.cwiseAbs().cwiseMax(epsilon * modes.values(0));
  return modes.vectors * squares.cwiseSqrt().cwiseInverse().asDiagonal();
}

}  // namespace

template <class S>
Projection<S>::Projection(Problem<S>& problem, Sidedness sidedness)
    : problem_(problem),
      sidedness_(sidedness),
      V_(problem.workers, problem.size()),
      W_(problem.workers, problem.size()) {}

template <class S> void Projection<S>::reserve(Index capacity) {
  V_.reserve(capacity);
  if (!galerkin()) W_.reserve(capacity);
}

template <class S>
void Projection<S>::extend(Sides<Matrix<S>> blocks, DropRule rule, Index least_size) {
  const Index right = blocks.right.cols();
  Matrix<S> both = side_by_side(blocks.right, blocks.left);
  blocks = {};
  absorb(both, right, rule, least_size);
}

template <class S>
void Projection<S>::absorb(Span<S> block, Index right, DropRule rule, Index least_size) {
  const PhaseTimer timer = problem_.time(Phase::basis);
  const Index old_size = size();
  V_.absorb(block.leftCols(galerkin() ? block.cols() : right), rule);
  if (!galerkin()) W_.absorb(block.rightCols(block.cols() - right), rule);
  const Index target = std::min(std::max({V_.size(), W_.size(), least_size}), problem_.size());
  pad(Side::right, target);
  if (!galerkin()) pad(Side::left, target);
  project_from(old_size);
}

template <class S> void Projection<S>::absorb_roughly(Span<S> block, Index right, DropRule rule) {
  if (!has_metric()) return absorb(block, right, rule);
  const PhaseTimer timer = problem_.time(Phase::basis);
  const Index old_size = size();
  V_.absorb(block, rule, true);
  project_from(old_size);
}

template <class S>
void Projection<S>::absorb_corrections(Span<S> block, Index right, DropRule rule) {
  if (!has_metric()) return absorb(block, right, rule);
  const PhaseTimer timer = problem_.time(Phase::basis);
  const Index old_size = size();
  Matrix<S> content = V_.append(block, rule).template cast<S>().asDiagonal();
  project_from(old_size);
  for (int pass = 0; pass < most_separations; ++pass) {
    if (!separate(old_size, content, rule)) break;
  }
}

template <class S> bool Projection<S>::has_metric() const {
  return galerkin() && (!V_.orthonormal() || inverse_cholesky(model_.E).has_value());
}

template <class S> bool Projection<S>::separate(Index old_size, Matrix<S>& content, DropRule rule) {
  const Index count = size() - old_size;
  if (count == 0) return false;
  const Matrix<S>& E = model_.E;
  Matrix<S> mixture(size(), count);
  if (to_orthonormal_.cols() != old_size) {
    to_orthonormal_ = orthonormalizer<S>(E.topLeftCorner(old_size, old_size));
  }
  mixture.topRows(old_size) =
      -product(to_orthonormal_, inner(to_orthonormal_, E.topRightCorner(old_size, count)));
  mixture.bottomRows(count).setIdentity();
  const auto gram = hermitian_eigen(product(E.bottomRows(count), mixture));
  const RealVector sizes = gram.values.cwiseAbs().cwiseSqrt().cwiseMax(gram_resolution);
  mixture = product(mixture, gram.vectors) * sizes.cwiseInverse().asDiagonal();
  const RealVector amplification = mixture.colwise().norm();
  const bool all_apart = amplification.maxCoeff() < most_amplification;
  content = sizes.asDiagonal() * inner(gram.vectors, content);
  const RealVector shares = content.rowwise().norm();
  const double least = std::max(rule.absolute, rule.relative * shares.maxCoeff());
  std::vector<Index> kept;
  for (Index k = 0; k < count; ++k) {
    if (all_apart || shares(k) > least) kept.push_back(k);
  }
  mixture = chosen_columns(mixture, kept);
  if ((amplification(kept).array() >= most_amplification).any()) {
    content = chosen_rows(content, kept);
    V_.recombine(mixture, old_size);
    model_ = {model_.A.topLeftCorner(old_size, old_size), E.topLeftCorner(old_size, old_size),
              model_.B.topRows(old_size), model_.C.leftCols(old_size)};
    project_from(old_size);
    return true;
  }
  if (!all_apart) {
    const Matrix<S> turn = chosen_columns(gram.vectors, kept);
    keep_of_newest(turn);
    // The same vectors, from those that are left.
    mixture.middleRows(old_size, turn.cols()) = inner(turn, mixture.bottomRows(count));
  }
  to_orthonormal_.conservativeResizeLike(Matrix<S>::Zero(size(), size()));
  to_orthonormal_.rightCols(mixture.cols()) = mixture.topRows(size());
  return false;
}

template <class S> void Projection<S>::keep_of_newest(const Matrix<S>& turn) {
  const Index old_size = size() - turn.rows();
  V_.recombine(turn, old_size);
  const auto columns = [&](const Matrix<S>& all) {
    return side_by_side<S>(all.leftCols(old_size), product(all.rightCols(turn.rows()), turn));
  };
  const auto rows = [&](const Matrix<S>& all) {
    return Matrix<S>(columns(all.adjoint()).adjoint());
  };
  model_ = {rows(columns(model_.A)), rows(columns(model_.E)), rows(model_.B), columns(model_.C)};
}

// The other side's newest vectors, multiplied by E, keep W^H E V away from singular.
template <class S> void Projection<S>::pad(Side side, Index target) {
  Basis<S>& own = side == Side::right ? V_ : W_;
  const Side other = other_side(side);
  const Index available = std::min(target, basis(other).size()) - own.size();
  if (available > 0) {
    const View<S> partners = basis(other).vectors().rightCols(available);
    own.extend(unit_columns(problem_.pencil->times_E(problem_.workers, partners, other)),
               {1e-3, 0});
  }
  while (own.size() < target) {
    own.extend(padding_.matrix<S>(problem_.size(), target - own.size()), {1e-3, 0});
  }
}

template <class S> void Projection<S>::project_from(Index old_size) {
  const Index count = size() - old_size;
  if (count == 0) return;
  const Pencil<S>& pencil = *problem_.pencil;
  Workers& workers = problem_.workers;
  const View<S> V = basis(Side::right).vectors();
  const View<S> W = basis(Side::left).vectors();
  const bool skip_E = galerkin() && pencil.identity_E() && V_.orthonormal();
  // The adjoint of test^H [A E] times the newest vectors, or with the adjoints, in one pass.
  const auto border = [&](const View<S>& test, Side side) {
    std::vector<const Sparse<S>*> matrices{&pencil.rows_of_A(side)};
    if (!skip_E) matrices.push_back(&pencil.rows_of_E(side));
    return Tall<S>::sum(workers, problem_.size(), [&](Index first, Index rows) {
      return product(newest_.adjoint_times(matrices, first, rows).topRows(length(matrices) * count),
                     test.middleRows(first, rows));
    });
  };
  newest_.assign(workers, V.rightCols(count));
  const Matrix<S> columns = border(W, Side::right);
  Matrix<S> rows = columns.leftCols(old_size);
  if (old_size > 0 && !hermitian()) {
    if (!galerkin()) newest_.assign(workers, W.rightCols(count));
    rows = border(V.leftCols(old_size), Side::left);
  }
  const auto attach = [&](Matrix<S>& small, Index offset) {
    small.conservativeResize(size(), size());
    small.rightCols(count) = columns.middleRows(offset, count).adjoint();
    small.bottomLeftCorner(count, old_size) = rows.middleRows(offset, count);
  };
  attach(model_.A, 0);
  if (skip_E) {
    model_.E.setIdentity(size(), size());
  } else {
    attach(model_.E, count);
  }
  const Sides<Matrix<S>>& ports = problem_.ports;
  model_.B.conservativeResize(size(), ports.right.cols());
  model_.C.conservativeResize(ports.left.cols(), size());
  const Matrix<S> both = Tall<S>::sum(workers, problem_.size(), [&](Index first, Index height) {
    const auto seen = [&](const View<S>& vectors, Side side) {
      return inner(vectors.block(first, old_size, height, count),
                   ports[side].middleRows(first, height));
    };
    return side_by_side(seen(W, Side::right), seen(V, Side::left));
  });
  model_.B.bottomRows(count) = both.leftCols(ports.right.cols());
  model_.C.rightCols(count) = both.rightCols(ports.left.cols()).adjoint();
}

template <class S>
Sides<Matrix<S>> Projection<S>::compress(const Sides<Matrix<S>>& coordinates, Index least_size) {
  const PhaseTimer timer = problem_.time(Phase::basis);
  Sides<Matrix<S>> rotation;
  Index rank = least_size;
  for (const Side side : {Side::right, Side::left}) {
    const Matrix<S> wanted =
        galerkin() ? side_by_side(coordinates.right, coordinates.left) : coordinates[side];
    if (wanted.cols() == 0) {
      rotation[side].setIdentity(size(), size());
      continue;
    }
    PivotedQr<S> qr = pivoted_qr(unit_columns(wanted), size());
    rank = std::max<Index>(rank, (qr.sizes.array() > drop_rounding.absolute).count());
    rotation[side] = std::move(qr.Q);
  }
  rank = std::min(rank, size());
  rotation = {rotation.right.leftCols(rank), rotation.left.leftCols(rank)};
  to_orthonormal_.resize(0, 0);
  V_.recombine(rotation.right);
  if (!galerkin()) W_.recombine(rotation.left);
  model_ = project(model_, rotation.right, rotation.left);
  return rotation;
}

template <class S> Matrix<S> Projection<S>::lift(const Matrix<S>& coordinates, Side side) const {
  const PhaseTimer timer = problem_.time(Phase::basis);
  return Tall<S>::times(problem_.workers, basis(side).vectors().leftCols(coordinates.rows()),
                        coordinates);
}

template <class S> Matrix<S> Projection<S>::coordinates(const Matrix<S>& vectors, Side side) const {
  const PhaseTimer timer = problem_.time(Phase::basis);
  return Tall<S>::inner(problem_.workers, basis(side).vectors(), vectors);
}

template class Projection<double>;
template class Projection<Complex>;

}  // namespace rirka
