#include "project/quadratic_projection.hpp"

namespace rirka {
namespace {

/// Room that is not used costs nothing, and growing beyond it copies the basis.
constexpr Index usual_vectors = 128;

RealMatrix rows_scaled(const RealVector& factors, RealMatrix block) {
  for (Index j = 0; j < block.cols(); ++j) block.col(j).array() *= factors.array();
  return block;
}

}  // namespace

QuadraticProjection::QuadraticProjection(Problem<double>& problem, double shift)
    : problem_(problem),
      matrices_(*problem.description->quadratic->matrices),
      Q_(problem.workers, matrices_.M.rows()) {
  const PhaseTimer timer = problem_.time(Phase::setup);
  const Index n = unknowns();
  Q_.reserve(usual_vectors);
  const auto hermitian = problem.description->quadratic->hermitian;
  if (const auto& rayleigh = problem.description->rayleigh) {
    small_.rayleigh = {rayleigh->alpha, rayleigh->beta};
    dampers_ = problem.description->quadratic->scale.asDiagonal() * rayleigh->dampers;
  } else if (!hermitian.damping) {
    transposed_damping_ = matrices_.damping.transpose();
  }
  small_.symmetric_K = hermitian.K;
  if (!small_.symmetric_K) transposed_K_ = matrices_.K.transpose();
  ratio_ = problem.scaling.right.head(n).cwiseQuotient(problem.scaling.right.tail(n));
  const KeptPoles<double>& kept = problem.description->kept;
  small_.kept_poles = kept.poles;
  small_.precision = problem.description->precision.share;
  small_.shift = shift;
  if (!kept.poles.empty()) {
    // The projection then has exactly those poles, which can so be told from the others. A half
    // that is small beside its whole vector is mostly rounding error, and must stay small.
    RealMatrix shapes = unit_columns(kept.vectors.right).topRows(n);
    if (!small_.symmetric_K || transposed_damping_.size() > 0) {
      const RealMatrix left = rows_scaled(ratio_.cwiseInverse(), kept.vectors.left.bottomRows(n));
      shapes = side_by_side(shapes, unit_columns(left));
    }
    Q_.absorb(shapes, {1e-9, 0});
  }
  offset_ = problem.ports.right.topRows(n);
  force_ = rows_scaled(ratio_, problem.ports.right.bottomRows(n));
  position_ = problem.ports.left.topRows(n);
  velocity_ = rows_scaled(ratio_, problem.ports.left.bottomRows(n));
}

RealMatrix QuadraticProjection::times(Part part, const View<double>& x, Side side) {
  RealMatrix image = allocate_tall<double>(x.rows(), x.cols());
  const double largest = x.size() > 0 ? x.cwiseAbs().maxCoeff() : 0;
  if (largest == 0) return image.setZero();
  const Sparse<double>& matrix = part == Part::stiffness ? matrices_.K : matrices_.damping;
  const Sparse<double>& transposed = part == Part::stiffness ? transposed_K_ : transposed_damping_;
  const Sparse<double>& by_rows =
      side == Side::right && transposed.size() > 0 ? transposed : matrix;
  rows_.assign(problem_.workers, x);
  for_slabs(problem_.workers, x.rows(), [&](Index first, Index count) {
    auto slab = image.middleRows(first, count);
    if (part == Part::mass) {
      copy_adjoint<double>(rows_.adjoint_times({&matrices_.M}, first, count).topRows(x.cols()),
                           slab);
    } else {
      slab = rows_.exact_rows(by_rows, first, count, largest);
    }
  });
  return image;
}

RealMatrix QuadraticProjection::static_loads(Side side) const {
  return side == Side::right ? RealMatrix(force_ + matrices_.damping * offset_) : position_;
}

RealMatrix QuadraticProjection::rate_loads(Side side) const {
  return side == Side::right ? RealMatrix(matrices_.M * offset_) : velocity_;
}

Index QuadraticProjection::absorb(Span<double> block, DropRule rule) {
  const PhaseTimer timer = problem_.time(Phase::basis);
  return Q_.absorb(block, rule);
}

RealMatrix QuadraticProjection::inertia_of_newest(Index count) {
  const PhaseTimer timer = problem_.time(Phase::basis);
  return times(Part::mass, Q_.vectors().rightCols(count), Side::right);
}

const SmallStructure& QuadraticProjection::project() {
  const PhaseTimer timer = problem_.time(Phase::basis);
  Workers& workers = problem_.workers;
  const Index old_size = small_.M.rows();
  const Index count = size() - old_size;
  if (count == 0) return small_;
  const View<double> Q = Q_.vectors();
  const View<double> newest = Q.rightCols(count);
  const auto attach = [&](RealMatrix& small, Part part, bool symmetric) {
    const auto border = [&](Side side) {
      return Tall<double>::inner(workers, Q, times(part, newest, side));
    };
    const RealMatrix columns = border(Side::right);
    small.conservativeResize(size(), size());
    small.bottomRows(count) = (symmetric ? columns : border(Side::left)).transpose();
    small.rightCols(count) = columns;
  };
  attach(small_.M, Part::mass, true);
  attach(small_.K, Part::stiffness, small_.symmetric_K);
  if (small_.rayleigh) {
    small_.dampers = RealMatrix(dampers_.transpose() * Q).transpose();
    small_.damping = small_.rayleigh->first * small_.M + small_.rayleigh->second * small_.K +
                     outer(small_.dampers, small_.dampers);
  } else {
    attach(small_.damping, Part::damping, transposed_damping_.size() == 0);
  }
  const auto extend = [&](RealMatrix& small, const RealMatrix& ports, Side side) {
    const RealMatrix added = Tall<double>::inner(workers, ports, newest);
    small = side == Side::left
                ? side_by_side(small, added)
                : RealMatrix(side_by_side<double>(small.transpose(), added).transpose());
  };
  extend(small_.force, force_, Side::right);
  extend(small_.offset, offset_, Side::right);
  extend(small_.position, position_, Side::left);
  extend(small_.velocity, velocity_, Side::left);
  return small_;
}

RealMatrix QuadraticProjection::forces(RealMatrix q, const RealMatrix& v, RealMatrix acceleration,
                                       Side side) {
  if (small_.rayleigh) {
    acceleration += small_.rayleigh->first * v;
    q += small_.rayleigh->second * v;
  }
  RealMatrix sum = times(Part::mass, lift(acceleration), side);
  if (!q.isZero(0)) sum += times(Part::stiffness, lift(q), side);
  if (!small_.rayleigh) {
    sum += times(Part::damping, lift(v), side);
  } else if (dampers_.cols() > 0) {
    sum += dampers_ * inner(small_.dampers.topRows(v.rows()), v);
  }
  return sum;
}

// The rows hold q, v and s v in the basis, and then the direction and s times the direction.
RealMatrix QuadraticProjection::short_residuals(const RealMatrix& states, const Points& points,
                                                Side side) const {
  const RealMatrix directions = directions_of<double>(points, side);
  RealMatrix v = times_shifts(states, points, side);
  if (side == Side::right) v -= product(small_.offset, directions);
  RealMatrix columns(3 * states.rows() + 2 * directions.rows(), states.cols());
  Index row = 0;
  for (const RealMatrix& part : {states, v, times_shifts(v, points, side), directions,
                                 times_shifts(directions, points, side)}) {
    columns.middleRows(row, part.rows()) = part;
    row += part.rows();
  }
  return columns;
}

RealMatrix QuadraticProjection::residuals(const RealMatrix& short_form, Side side) {
  const PhaseTimer timer = problem_.time(Phase::basis);
  Workers& workers = problem_.workers;
  const Index ports = problem_.ports[side].cols();
  const Index k = (short_form.rows() - 2 * ports) / 3;
  RealMatrix rest = Tall<double>::times(workers, side == Side::right ? force_ : position_,
                                        short_form.middleRows(3 * k, ports));
  if (side == Side::left)
    rest += Tall<double>::times(workers, velocity_, short_form.bottomRows(ports));
  rest -= forces(short_form.topRows(k), short_form.middleRows(k, k),
                 short_form.middleRows(2 * k, k), side);
  return rest;
}

double QuadraticProjection::eigen_residual(Complex pole, const ComplexVector& coordinates) {
  RealMatrix state(coordinates.size(), 2);
  store_columns<double>(coordinates, state);
  const Point unloaded{pole, {ComplexVector::Zero(force_.cols()), {}}, true};
  return residuals(short_residuals(state, {unloaded}, Side::right), Side::right).norm() /
         times(Part::stiffness, lift(state), Side::right).norm();
}

RealMatrix QuadraticProjection::lift(const RealMatrix& coordinates) const {
  return Tall<double>::times(problem_.workers, Q_.vectors().leftCols(coordinates.rows()),
                             coordinates);
}

RealMatrix QuadraticProjection::first_order_states(const RealMatrix& solves,
                                                   const RealMatrix& rates,
                                                   const RealMatrix& directions, Side side) {
  const PhaseTimer timer = problem_.time(Phase::basis);
  const Index n = unknowns();
  RealMatrix states = allocate_tall<double>(2 * n, solves.cols());
  const bool right = side == Side::right;
  if (!right) states.topRows(n) = forces(0 * solves, solves, rates, side);
  for_slabs(problem_.workers, n, [&](Index first, Index count) {
    const View<double> Q = Q_.vectors().block(first, 0, count, solves.rows());
    auto top = states.middleRows(first, count);
    RealMatrix bottom = product(Q, right ? rates : solves);
    if (right) {
      top = product(Q, solves);
      bottom -= product(offset_.middleRows(first, count), directions);
    } else {
      top -= product(velocity_.middleRows(first, count), directions);
    }
    states.middleRows(n + first, count) = rows_scaled(ratio_.segment(first, count), bottom);
  });
  return states;
}

}  // namespace rirka
