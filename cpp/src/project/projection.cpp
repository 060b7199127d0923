#include "project/projection.hpp"

#include "linalg/dense.hpp"
#include "linalg/tall.hpp"
#include "small/small_model.hpp"

namespace rirka {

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

// The other side's newest vectors, multiplied by E, keep W^H E V away from singular.
template <class S> void Projection<S>::pad(Side side, Index target) {
  Basis<S>& own = side == Side::right ? V_ : W_;
  const Side other = side == Side::right ? Side::left : Side::right;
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
  const bool skip_E = galerkin() && pencil.identity_E();
  // test^H [A E] times the newest vectors, or with the adjoints, in one pass over `test`.
  const auto border = [&](const View<S>& test, Side side) {
    return Tall<S>::sum(workers, problem_.size(), [&](Index first, Index rows) {
      Matrix<S> image = newest_.adjoint_times(pencil.rows_of_A(side), first, rows);
      if (!skip_E) {
        image = side_by_side(image, newest_.adjoint_times(pencil.rows_of_E(side), first, rows));
      }
      return inner(test.middleRows(first, rows), image);
    });
  };
  newest_.assign(workers, V.rightCols(count));
  const Matrix<S> columns = border(W, Side::right);
  Matrix<S> rows = columns.topRows(old_size);
  if (old_size > 0 && !(galerkin() && pencil.hermitian())) {
    if (!galerkin()) newest_.assign(workers, W.rightCols(count));
    rows = border(V.leftCols(old_size), Side::left);
  }
  const auto attach = [&](Matrix<S>& small, Index offset) {
    small.conservativeResize(size(), size());
    small.rightCols(count) = columns.middleCols(offset, count);
    small.bottomLeftCorner(count, old_size) = rows.middleCols(offset, count).adjoint();
  };
  attach(model_.A, 0);
  if (skip_E) {
    model_.E.setIdentity(size(), size());
  } else {
    attach(model_.E, count);
  }
  const Sides<Matrix<S>>& ports = problem_.ports;
  model_.B.conservativeResize(size(), ports.right.cols());
  model_.B.bottomRows(count) = Tall<S>::inner(workers, W.rightCols(count), ports.right);
  model_.C.conservativeResize(ports.left.cols(), size());
  model_.C.rightCols(count) = Tall<S>::inner(workers, ports.left, V.rightCols(count));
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
  V_.compress(rotation.right);
  if (!galerkin()) W_.compress(rotation.left);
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
