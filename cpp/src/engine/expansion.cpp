#include "engine/expansion.hpp"

#include <algorithm>

#include "linalg/dense.hpp"
#include "linalg/tall.hpp"
#include "rirka/errors.hpp"

namespace rirka {
namespace {

/// Neighbouring shifts of the start are at most this ratio apart.
constexpr double ladder_ratio = 100;
/// Corrections below this share of the state are mostly rounding error, and count squared in H.
constexpr double negligible_correction = 1e-11;
/// A response that is the small rest of a cancellation needs them down to this share.
constexpr double least_correction = 1e-13;
/// Corrections below this share of the largest wait for a later step.
constexpr double minor_correction = 1e-2;
/// Exploring scales them by the points' weights, and so spreads them wider.
constexpr double minor_in_exploring = 1e-3;
/// The start only has to show the spectrum.
constexpr DropRule start_rule{1e-6, 0};
/// Nominal seconds of one multiplication and addition in a matrix product.
constexpr double product_seconds = 1.2e-10;

/// Columns of one solve: a cache line in the block substitution.
constexpr Index solve_width = 8;

double unless_overflown(double norm) {
  if (!std::isfinite(norm)) throw Breakdown("a shifted solve overflowed");
  return norm;
}

/// Some columns of one side that share a factor.
struct SolveTask {
  FactorPtr factor;
  Side side;
  std::vector<Index> columns;
};

template <class S> void solve_columns(const SolveTask& task, Span<S> block) {
  const Index count = length(task.columns);
  if (!is_real<S> || task.factor->real()) {
    if (task.columns.back() - task.columns.front() + 1 == count) {
      task.factor->solve_in_place(Span<S>(block.middleCols(task.columns.front(), count)),
                                  task.side);
      return;
    }
    Matrix<S> x = allocate_briefly<S>(block.rows(), count);
    for (Index j = 0; j < count; ++j) x.col(j) = block.col(task.columns[j]);
    task.factor->solve_in_place(Span<S>(x), task.side);
    for (Index j = 0; j < count; ++j) block.col(task.columns[j]) = x.col(j);
    return;
  }
  // A complex factor in a real model serves pairs of columns: real and imaginary part.
  ComplexMatrix x = allocate_briefly<Complex>(block.rows(), count / 2);
  for (Index j = 0; j < x.cols(); ++j) {
    x.col(j) = load_columns<S>(block.middleCols(task.columns[2 * j], 2));
  }
  task.factor->solve_in_place(Span<Complex>(x), task.side);
  for (Index j = 0; j < x.cols(); ++j) {
    store_columns<S>(x.col(j), block.middleCols(task.columns[2 * j], 2));
  }
}

/// For scale * (B b - (sE - A) V x) at each point, or the like on the left, in real columns.
template <class S>
ResidualTerms<S> residual_terms(Matrix<S> states, const Points& points,
                                const std::vector<double>& scale, Side side) {
  const std::vector<Index> first = first_columns(points);
  Matrix<S> directions = directions_of<S>(points, side);
  for (Index k = 0; k < length(points); ++k) {
    states.middleCols(first[k], points[k].width()) *= scale[k];
    directions.middleCols(first[k], points[k].width()) *= scale[k];
  }
  return {std::move(states),
          times_shifts<S>(Matrix<S>::Identity(first.back(), first.back()), points, side),
          std::move(directions)};
}

}  // namespace

template <class S>
Expansion<S>::Expansion(Problem<S>& problem, Projection<S>& projection, Index order)
    : problem_(problem),
      projection_(projection),
      order_(order),
      factors_(problem, typical_step_seconds(order)),
      port_norms_{problem.ports.right.norm(), problem.ports.left.norm()} {}

template <class S> double Expansion<S>::typical_step_seconds(Index order) const {
  return step_seconds(order, 3 * size_limit(order) / 5);
}

template <class S> double Expansion<S>::step_seconds(Index shifts, Index projection_size) const {
  const auto vectors = static_cast<double>(2 * shifts);
  const auto size = static_cast<double>(projection_size);
  const double products = (is_real<S> ? 8 : 32) * size * static_cast<double>(problem_.size());
  return vectors * (problem_.solver->cost().solve + product_seconds * products) +
         (problem_.pencil->hermitian() ? 4e-9 : 15e-9) * size * size * size;
}

template <class S> double Expansion<S>::job_seconds(Index order) const {
  return 8 * typical_step_seconds(std::max(order, order_)) +
         4 * problem_.solver->cost().factorization;
}

template <class S> Index Expansion<S>::size_limit(Index order) const {
  return (projection_.galerkin() ? 14 : 10) * order + 60;
}

template <class S>
void Expansion<S>::add_moments(const std::vector<FactorPtr>& factors, Index depth) {
  // With very many ports, a few mixtures find the spectrum as well as all of them.
  Sides<Matrix<S>> mixed;
  Sides<const Matrix<S>*> seeds{&problem_.ports.right, &problem_.ports.left};
  for (const Side side : {Side::right, Side::left}) {
    const Index ports = seeds[side]->cols();
    if (ports <= solve_width) continue;
    mixed[side] = product(*seeds[side], Random(3).matrix<S>(ports, solve_width));
    seeds[side] = &mixed[side];
  }
  const Index steps = length(factors) * depth;
  const Index right = steps * seeds.right->cols();
  auto both = corrections_.shaped(problem_.size(), right + steps * seeds.left->cols());
  problem_.run_solves(2 * length(factors), [&](Index task) {
    const Side side = task % 2 == 0 ? Side::right : Side::left;
    const Index count = seeds[side]->cols();
    Workers alone(1);
    Index at = (side == Side::right ? 0 : right) + task / 2 * depth * count;
    for (Index step = 0; step < depth; ++step, at += count) {
      Span<S> x = both.middleCols(at, count);
      x = step == 0 ? *seeds[side]
                    : problem_.pencil->times_E(alone, both.middleCols(at - count, count), side);
      factors[task / 2]->solve_in_place(x, side);
      for (Index j = 0; j < count; ++j)
        x.col(j) *= 1 / std::max(unless_overflown(x.col(j).norm()), tiny);
    }
  });
  // A very slow pole dominates the first solve at zero. As a basis vector of its own it keeps its
  // digits, which mixing with fast vectors would round away.
  if (projection_.size() > 0) return projection_.absorb_roughly(both, right, start_rule);
  projection_.extend({both.col(0), both.col(right)}, start_rule);
  projection_.absorb(both, right, start_rule);
}

template <class S> void Expansion<S>::start(StabilityCheck<S>& stability) {
  const double high = problem_.pencil->top_frequency() / 10;
  const bool room_for_two = factors_.capacity() > 1;
  std::vector<FactorPtr> first = stability.factorize_origin(
      room_for_two ? std::vector{Complex(high)} : std::vector<Complex>{});
  FactorPtr origin = first.front();
  projection_.reserve(size_limit(order_));
  const Index ports = std::max(problem_.ports.right.cols(), problem_.ports.left.cols());
  const Index depth = std::clamp<Index>(order_ / 2 / ports, 1, 4);
  add_moments(first, depth);
  if (projection_.size() == 0) throw ZeroResponse();
  if (room_for_two) factors_.add({first.back()});
  factors_.add({origin});
  first.clear();

  const SmallModel<S> model(projection_.model(), middle_frequency(projection_.model()),
                            projection_.hermitian());
  double low = high;
  for (Index k = 0; k < model.order(); ++k) low = std::min(low, std::abs(model.pole(k)));
  const double span = std::min(high / low, 1 / epsilon);
  const auto rungs = static_cast<Index>(std::ceil(std::log(span) / std::log(ladder_ratio)));
  // Dear factors wait until the search shows where they are needed.
  const Index count = factors_.dear() ? 0 : std::min((rungs / 2) * 2, factors_.capacity() - 2);
  if (count <= 0) return;
  std::vector<Complex> ladder;
  for (Index k = 1; k <= count; ++k) {
    ladder.emplace_back(
        high * std::pow(span, -static_cast<double>(k) / (static_cast<double>(count) + 0.5)));
  }
  const std::vector<FactorPtr> middle = problem_.factorize_near(ladder, true);
  add_moments(middle, depth);
  factors_.add(middle);
}

/// B directions - E V states shifts + A V states, or the like on the left, for each of the sides.
template <class S>
RealVector Expansion<S>::residuals(const Sides<ResidualTerms<S>>& terms,
                                   const std::vector<Side>& sides, Span<S> target) {
  const PhaseTimer timer = problem_.time(Phase::basis);
  const Index count = terms.right.states.cols();
  const Index all = target.cols();
  Matrix<S> states(projection_.size(), all);
  Matrix<S> shifts = Matrix<S>::Zero(all, all);
  for (Index k = 0; k < length(sides); ++k) {
    states.middleCols(k * count, count) = terms[sides[k]].states;
    shifts.block(k * count, k * count, count, count) = terms[sides[k]].shifts.adjoint();
  }
  const Pencil<S>& pencil = *problem_.pencil;
  const std::vector matrices{&pencil.rows_of_A(sides[0]), &pencil.rows_of_E(sides[0])};
  Interleaved<S>& lifted = projection_.scratch();
  lifted.assign(problem_.workers, projection_.basis(sides[0]).vectors(), &states);
  const RealMatrix squares =
      Tall<double>::sum(problem_.workers, problem_.size(), [&](Index row, Index rows) {
        Matrix<S> images = lifted.adjoint_times(matrices, row, rows);
        Products<S>::accumulate(images.topRows(all), -1, shifts, images.middleRows(all, all));
        copy_adjoint<S>(images.topRows(all), target.middleRows(row, rows));
        for (Index k = 0; k < length(sides); ++k) {
          Products<S>::accumulate(target.block(row, k * count, rows, count), 1,
                                  problem_.ports[sides[k]].middleRows(row, rows),
                                  terms[sides[k]].directions);
        }
        return RealMatrix(target.middleRows(row, rows).colwise().squaredNorm().transpose());
      });
  return squares.cwiseSqrt().unaryExpr(&unless_overflown);
}

template <class S>
RealVector Expansion<S>::precondition(const Points& points, const std::vector<FactorPtr>& factors,
                                      Span<S> both) {
  const std::vector<Index> first = first_columns(points);
  // Each solve is a pass over the factor. One that cannot run beside others takes all it can.
  const Index widest = problem_.solver->concurrent() ? solve_width : both.cols();
  std::vector<SolveTask> tasks;
  for (const Side own_side : {Side::right, Side::left}) {
    for (Index k = 0; k < length(points); ++k) {
      const Index count = points[k].width();
      const Index at = first[k] + (own_side == Side::left ? first.back() : 0);
      // A real point has no column for the imaginary part that a complex factor would give.
      if (!factors[k] || (is_real<S> && count == 1 && !factors[k]->real())) {
        both.middleCols(at, count).setZero();
        continue;
      }
      const Side side = factors[k]->real() && problem_.pencil->hermitian() ? Side::right : own_side;
      auto task = std::find_if(tasks.begin(), tasks.end(), [&](const SolveTask& open) {
        return open.factor == factors[k] && open.side == side &&
               length(open.columns) + count <= widest;
      });
      if (task == tasks.end()) task = tasks.insert(task, {factors[k], side, {}});
      for (Index j = 0; j < count; ++j) task->columns.push_back(at + j);
    }
  }
  RealVector norms = RealVector::Zero(both.cols());
  problem_.run_solves(length(tasks), [&](Index k) {
    solve_columns<S>(tasks[k], both);
    for (const Index j : tasks[k].columns) norms(j) = unless_overflown(both.col(j).norm());
  });
  return norms;
}

template <class S>
double Expansion<S>::expand(const SmallModel<S>& model, const Points& points,
                            const std::vector<double>& importance, bool cancelling) {
  const std::vector<Index> first = first_columns(points);
  const auto of_point = [&](const RealVector& norms, Index k) {
    return norms.segment(first[k], points[k].width()).norm();
  };
  const auto halves = [&](const RealVector& norms) {
    return Sides<RealVector>{norms.head(first.back()), norms.tail(first.back())};
  };
  Sides<Matrix<S>> states;
  auto both = corrections_.shaped(problem_.size(), 2 * first.back());
  Sides<Span<S>> blocks{both.leftCols(first.back()), both.rightCols(first.back())};
  Sides<std::vector<double>> scale;
  Sides<ResidualTerms<S>> terms;
  problem_.workers.run(2, [&](Index task) {
    const Side side = task == 0 ? Side::right : Side::left;
    states[side] = model.states(points, side);
    const RealVector sizes = states[side].colwise().norm();
    for (Index k = 0; k < length(points); ++k) {
      scale[side].push_back(importance[k] / std::max(of_point(sizes, k), 1e-100));
    }
    terms[side] = residual_terms(states[side], points, scale[side], side);
  });
  Sides<RealVector> norms;
  if (projection_.hermitian()) {
    norms = halves(residuals(terms, {Side::right, Side::left}, both));
  } else {
    for (const Side side : {Side::right, Side::left})
      norms[side] = residuals(terms, {side}, blocks[side]);
  }
  std::vector<double> priority(points.size(), tiny);
  for (const Side side : {Side::right, Side::left}) {
    for (Index k = 0; k < length(points); ++k) {
      priority[k] += importance[k] * of_point(norms[side], k) / port_norms_[side] / scale[side][k];
    }
  }
  recent_.push_back(std::move(states));
  if (recent_.size() > 2) recent_.pop_front();

  const std::vector<FactorPtr> factors = factors_.serve(points, priority);
  norms = halves(precondition(points, factors, both));
  double worst = 0;
  for (Index k = 0; k < length(points); ++k) {
    // A factor at this distance understates the error of a solve by at most this much.
    const double bound =
        2 / std::max(1 - shift_distance(points[k].shift, factors[k]->shift()), 1e-6);
    worst = std::max(worst, bound * bound / 4 * of_point(norms.right, k) * of_point(norms.left, k));
  }
  projection_.absorb_corrections(both, first.back(),
                                 {cancelling ? least_correction : negligible_correction,
                                  factors_.staying() ? minor_correction : minor_in_exploring});
  return worst;
}

template <class S> void Expansion<S>::restart(Sides<Matrix<S>> keep) {
  for (const Side side : {Side::right, Side::left}) {
    for (Sides<Matrix<S>>& states : recent_) {
      states[side].conservativeResizeLike(Matrix<S>::Zero(projection_.size(), states[side].cols()));
      keep[side] = side_by_side(keep[side], states[side]);
    }
  }
  recent_.clear();
  projection_.compress(keep, 0);
}

template class Expansion<double>;
template class Expansion<Complex>;

}  // namespace rirka
