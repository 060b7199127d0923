#include "paper/paper_methods.hpp"

#include "linalg/dense.hpp"
#include "paper/irka.hpp"
#include "paper/reduced_irka.hpp"

namespace rirka {
namespace {

/// The H2 norm of the largest term: the scale of rounding errors in the samples.
double largest_weight(const Points& points) {
  double largest = 0;
  for (const Point& point : points) largest = std::max(largest, point.weight);
  return largest;
}

}  // namespace

template <class S> Reduction<S> PaperMethod<S>::reduce() {
  const Options<S>& options = run_.options;
  Outcome outcome = Outcome::interrupted;
  try {
    outcome = options.method == Method::irka
                  ? irka()
                  : reduced_irka(options.method == Method::tr_irka ? options.window : 0);
  } catch (const Interrupt&) {
    if (last_block_.left.size() == 0) throw;
  }
  Reduction<S> result = project_on_last_block();
  const SmallModel<S> rom(result.rom, middle_frequency(points_));
  const Points mirrored = rom.points();
  result.outcome = outcome;
  if (outcome != Outcome::interrupted && !run_.fits_dense()) run_.stability.check_poles(rom, false);
  // The paper returns the projection on the last solves, which is one step past the model that
  // was tested. Where that step is ill conditioned it can undo the convergence.
  if (outcome == Outcome::converged && shift_change(mirrored, points_) > run_.defect_limit()) {
    const double defect = hermite_defect(mirrored, run_.interpolate(mirrored).samples,
                                         rom.sample(mirrored), largest_weight(mirrored))
                              .size;
    if (!(defect <= run_.defect_limit())) result.outcome = Outcome::stalled;
  }
  return run_.finish(std::move(result), mirrored);
}

template <class S> Sides<Matrix<S>> PaperMethod<S>::start(Index count) {
  run_.problem.solver->set_tolerance(1e-10);
  const FactorPtr origin = run_.stability.factorize_origin().front();
  if (run_.options.start == Start::points) points_ = run_.options.points;
  const Sides<Matrix<S>> vectors = run_.start_blocks(origin, count);
  projection_.extend(vectors, drop_rounding, order_);
  return {projection_.coordinates(vectors.right, Side::right),
          projection_.coordinates(vectors.left, Side::left)};
}

template <class S>
Sides<Matrix<S>> PaperMethod<S>::solve_at(Points points, const DenseModel<S>& rom,
                                          Iteration& record) {
  record.shifts = all_shifts(points);
  // The paper compares the first shifts with a vector of ones.
  const Points before = points_.empty() ? Points(order_, Point{1.0, {}}) : points_;
  record.change = shift_change(points, before);
  run_.problem.solver->set_tolerance(std::clamp(1e-6 * record.change, 1e-13, 1e-8));
  Interpolant<S> full = run_.interpolate(points);
  const SmallModel<S> reduced(rom, middle_frequency(points));
  record.defect =
      hermite_defect(points, full.samples, reduced.sample(points), largest_weight(points)).size;
  points_ = std::move(points);
  return std::move(full.blocks);
}

// The paper's chi is blind to the small shifts, so the Hermite defect has to agree with it.
template <class S> std::optional<Outcome> PaperMethod<S>::test_convergence(Iteration record) {
  const bool converged =
      record.change < run_.options.tolerance && record.defect <= run_.defect_limit();
  record.basis_size = projection_.size();
  const bool stop = run_.record(std::move(record));
  if (converged) return Outcome::converged;
  return stop ? std::optional(Outcome::stopped) : std::nullopt;
}

template <class S> Reduction<S> PaperMethod<S>::project_on_last_block() {
  const Workers::Uninterrupted whole_result(run_.problem.workers);
  const PivotedQr<S> right = pivoted_qr(last_block_.right, order_);
  const PivotedQr<S> left = pivoted_qr(last_block_.left, order_);
  const Matrix<S> mass = inner(left.Q, product(projection_.model().E, right.Q));
  const Matrix<S> W = outer(left.Q, inverse(mass));
  Reduction<S> result;
  result.rom = project(projection_.model(), right.Q, W);
  result.rom.E.setIdentity();
  result.V = projection_.lift(right.Q, Side::right);
  result.W = projection_.lift(W, Side::left);
  return result;
}

template class PaperMethod<double>;
template class PaperMethod<Complex>;

}  // namespace rirka
