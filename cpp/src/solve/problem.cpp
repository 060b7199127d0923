#include "rirka/problem.hpp"

#include "rirka/errors.hpp"
#include "solve/description.hpp"
#include "solve/lent_workers.hpp"
#include "solve/scaling.hpp"
#include "solve/sparse_solver.hpp"

namespace rirka {
namespace {

/// Nominal seconds of a task that is too short to keep an interrupt waiting.
constexpr double brief_seconds = 0.2;

template <class S> void check_shapes(const Model<S>& model) {
  const auto& parts = model.second_order;
  const Index n = parts ? 2 * parts->M.rows() : model.A.rows();
  const auto has_size = [](const Sparse<S>& matrix, Index size) {
    return matrix.rows() == size && matrix.cols() == size;
  };
  const bool replaced = parts && model.A.rows() + model.E.rows() == 0;
  if (n < 1 || !(replaced || (has_size(model.A, n) && has_size(model.E, n))) ||
      model.B.rows() != n || model.C.cols() != n || model.B.cols() < 1 || model.C.rows() < 1) {
    throw std::invalid_argument("A and E must be n x n, B n x m and C p x n, with n, m, p >= 1");
  }
  if (parts && !(has_size(parts->M, n / 2) && has_size(parts->damping, n / 2) &&
                 has_size(parts->K, n / 2))) {
    throw std::invalid_argument("M, damping and K must be half the size of A");
  }
}

template <class S>
Quadratic<S> scaled_quadratic(SecondOrder<S>& parts, const RealVector& unit,
                              const Resources& resources, Workers& workers) {
  const Scaling scaling{unit, unit};
  auto matrices = std::make_shared<SecondOrder<S>>();
  constexpr std::array members{&SecondOrder<S>::K, &SecondOrder<S>::M, &SecondOrder<S>::damping};
  std::array<bool, 3> hermitian{};
  workers.run(3, [&](Index k) {
    Sparse<S>& matrix = (*matrices).*members[k];
    matrix.swap(parts.*members[k]);
    matrix.makeCompressed();
    scale(matrix, scaling);
    hermitian[k] = is_hermitian(matrix);
  });
  const auto [K, M, damping] = hermitian;
  return {matrices,
          unit,
          resources.solver ? make_scaled_solver(resources.solver, scaling)
                           : sparse_solver_on<S>({&matrices->K, &matrices->damping, &matrices->M},
                                                 1, resources.sparse, K && M && damping),
          {M, damping, K}};
}

RealVector stacked(const RealVector& top, const RealVector& bottom) {
  RealVector both(top.size() + bottom.size());
  both.head(top.size()) = top;
  both.tail(bottom.size()) = bottom;
  return both;
}

/// The real shifts. A batch costs about as much as two single factorizations, so the last one or
/// two stay out, unless the batch before them would lack a partner for the other core.
std::vector<Index> batched(const std::vector<Complex>& shifts, Index batch) {
  std::vector<Index> chosen;
  for (Index k = 0; k < length(shifts) && batch > 1; ++k) {
    if (shifts[k].imag() == 0) chosen.push_back(k);
  }
  const Index rest = length(chosen) % batch;
  if (2 * rest <= batch && (length(chosen) / batch) % 2 == 0) chosen.resize(length(chosen) - rest);
  return chosen;
}

}  // namespace

ShiftedFactor::ShiftedFactor(Solver& solver, Complex shift, bool real_model, Counters& counters,
                             bool roughly)
    : shift_(shift), counters_(counters) {
  const bool real = real_model && shift.imag() == 0;
  if (real && !roughly) real_ = solver.borrow(shift.real());
  if (real_) return;
  ++counters.factorizations;
  if (real) {
    real_ = roughly ? solver.factorize_roughly(shift.real()) : solver.factorize(shift.real());
  } else {
    complex_ = roughly ? solver.factorize_roughly(shift) : solver.factorize(shift);
  }
}

ShiftedFactor::ShiftedFactor(std::unique_ptr<Factor<double>> factor, double shift,
                             Counters& counters)
    : shift_(shift), counters_(counters), real_(std::move(factor)) {
  ++counters.factorizations;
}

bool ShiftedFactor::positive_definite() const {
  return real_ ? real_->positive_definite() : complex_->positive_definite();
}

void ShiftedFactor::solve_in_place(Span<double> x, Side side) const {
  if (!real_) throw std::invalid_argument("a complex factor needs a complex right-hand side");
  counters_.solves += x.cols();
  real_->solve(x, side);
}

void ShiftedFactor::solve_in_place(Span<Complex> x, Side side) const {
  counters_.solves += x.cols();
  if (complex_) {
    complex_->solve(x, side);
  } else {
    solve_in_parts(*real_, x, side);
  }
}

template <class S>
Problem<S>::Problem(Model<S> model, const Resources& resources)
    : workers_(std::make_shared<Workers>(resources.threads, resources.poll)),
      solver(resources.solver),
      factor_budget(resources.factor_budget) {
  const PhaseTimer timer = time(Phase::setup);
  check_shapes(model);
  Description<S> known;
  const Workers::Uninterrupted whole_setup(workers);
  const LentWorkers lent(&workers);
  if (model.second_order) {
    const auto [q, v] = energy_scaling(*model.second_order);
    scaling = {stacked(q, v), stacked(q.cwiseInverse(), v)};
    known.quadratic = scaled_quadratic(*model.second_order, q, resources, workers);
    known.quadratic->solver = make_lender(known.quadratic->solver);
    const RealVector rest = stacked(RealVector::Ones(q.size()), v.cwiseQuotient(q));
    solver = make_scaled_solver(make_first_order_solver(*known.quadratic), {rest, rest});
    pencil = std::make_shared<const Pencil<S>>(known.quadratic->matrices, v.cwiseQuotient(q));
  } else {
    model.A.makeCompressed();
    model.E.makeCompressed();
    scaling = equilibrate<S>(model.A, model.E, model.B, model.C);
    scale(model.A, scaling);
    scale(model.E, scaling);
    pencil = std::make_shared<const Pencil<S>>(model.A.markAsRValue(), model.E.markAsRValue());
    solver = solver ? make_scaled_solver(solver, scaling)
                    : sparse_solver_on<S>({&pencil->A(), &pencil->E()}, -1, resources.sparse,
                                          pencil->hermitian());
  }
  description = std::make_shared<const Description<S>>(std::move(known));
  ports = {scaling.left.asDiagonal() * model.B, scaling.right.asDiagonal() * model.C.adjoint()};
}

template <class S> FactorPtr Problem<S>::factorize(Complex shift, bool roughly) {
  // A basis that breaks constraints by the errors of a rough factor has false poles.
  return std::make_shared<const ShiftedFactor>(*solver, shift, is_real<S>, counters,
                                               roughly && !singular_E);
}

template <class S> FactorPtr Problem<S>::factorize_near(Complex shift, bool roughly) {
  // Beside the entries of A, a step in proportion to a very small shift is lost in rounding.
  const double wide = std::max(std::abs(shift), 1e-4 * pencil->top_frequency());
  const double own = shift == 0.0 ? wide : std::abs(shift);
  for (const double step : {0.0, 1e-9 * own, 1e-5 * own, 1e-5 * wide}) {
    try {
      return factorize(shift + step, roughly);
    } catch (const SingularShift&) {
      continue;
    }
  }
  return factorize(shift + 1e-2 * wide);
}

template <class S>
std::vector<FactorPtr> Problem<S>::factorize_near(const std::vector<Complex>& shifts,
                                                  bool roughly) {
  std::vector<FactorPtr> factors = factorize_in_batches(shifts);
  std::vector<Index> open;
  for (Index k = 0; k < length(shifts); ++k) {
    if (!factors[k]) open.push_back(k);
  }
  run_factorizations(length(open),
                     [&](Index k) { factors[open[k]] = factorize_near(shifts[open[k]], roughly); });
  return factors;
}

template <class S>
std::vector<FactorPtr> Problem<S>::factorize_in_batches(const std::vector<Complex>& shifts) {
  std::vector<FactorPtr> factors(shifts.size());
  const Index batch = solver->batch();
  const std::vector<Index> chosen = batched(shifts, batch);
  // A factor does not depend on its batch, so the batches may follow the threads.
  const Index rounds =
      (length(chosen) + batch * workers.threads() - 1) / (batch * workers.threads());
  const Index tasks = std::min(rounds * workers.threads(), length(chosen));
  run_factorizations(tasks, [&](Index task) {
    const Index first = length(chosen) * task / tasks;
    std::vector<double> own(length(chosen) * (task + 1) / tasks - first);
    for (Index k = 0; k < length(own); ++k) own[k] = shifts[chosen[first + k]].real();
    auto made = solver->factorize_together(own);
    for (Index k = 0; k < length(own); ++k) {
      if (made[k])
        factors[chosen[first + k]].reset(new ShiftedFactor(std::move(made[k]), own[k], counters));
    }
  });
  return factors;
}

template <class S> void Problem<S>::run_factorizations(Index count, const Workers::Task& task) {
  const PhaseTimer timer = time(Phase::factorize);
  const double affordable = factor_budget / std::max(solver->cost().complex_bytes, 1.0);
  const auto width = static_cast<Index>(std::clamp(affordable, 1.0, 1e6));
  const bool side_by_side = solver->concurrent() && std::min(count, width) > 1 &&
                            workers.threads() > 1 &&
                            !(solver->threaded() && count < workers.threads());
  const LentWorkers lent(side_by_side ? nullptr : &workers);
  // Two threads that wake at once can share a core for milliseconds, so the caller joins if it can.
  const bool brief = solver->cost().complex_factorization < brief_seconds && !solver->iterative();
  if (side_by_side && brief && width >= std::min(count, workers.threads())) {
    workers.run(count, task);
  } else {
    workers.run_long(count, side_by_side ? width : 1, task);
  }
}

template <class S> void Problem<S>::run_solves(Index count, const Workers::Task& task) {
  const PhaseTimer timer = time(Phase::solve);
  // A last round that would leave half of the threads idle runs in turn, on all of them.
  const Index last_round = count % workers.threads();
  Index in_turn = solver->threaded() && 2 * last_round <= workers.threads() ? last_round : 0;
  if (!solver->concurrent()) in_turn = count;
  const Index beside = count - in_turn;
  {
    const LentWorkers none(nullptr);
    workers.run(beside, task);
  }
  const LentWorkers lent(&workers);
  workers.run_long(in_turn, 1, [&](Index k) { task(beside + k); });
}

template class Problem<double>;
template class Problem<Complex>;

}  // namespace rirka
