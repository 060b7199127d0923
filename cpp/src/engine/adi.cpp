#include "engine/adi.hpp"

#include "solve/description.hpp"

namespace rirka {
namespace {

constexpr Index steps_per_cycle = 8, most_factors = 12;
/// The solves whose Ritz values choose the next shifts.
constexpr Index remembered = 24, first_moments = 4;
/// Nominal seconds of the small dense work in one step.
constexpr double dense_step_seconds = 1e-3;
/// Growth of W from which an unstable pole is suspected, and at which the steps end.
constexpr double suspect_growth = 1e3, hopeless_growth = 1e30;
/// A Ritz value stands for a cluster of poles, of which one step leaves at least this share.
constexpr double cluster_share = 0.1;
/// A solve that adds less than this to the others would only give false Ritz values.
constexpr double new_share = 1e-6;
/// No shift has a lower damping ratio.
constexpr double sharpest_shift = 1e-8;
/// A factor serves the solves within this share of their real part, to the second accuracy.
constexpr double near_shift = 0.02, solved_share = 1e-14;

/// The strongest combination of the columns, of length one.
template <class S> Vector<S> strongest(const Matrix<S>& block) {
  return unit_columns(product(block, hermitian_eigen(inner(block, block)).vectors.leftCols(1)));
}

}  // namespace

template <class S>
Adi<S>::Adi(Problem<S>& problem)
    : problem_(problem),
      side_(problem.ports.left.cols() < problem.ports.right.cols() ? Side::left : Side::right),
      W_(problem.ports[side_]) {
  problem.solver->set_tolerance(1e-12);
  const FactorPtr origin = stability_.factorize_origin().front();
  origin_ = origin->shift().real();
  slow_ = solved(problem, *origin, W_, side_);
  first_W_ = std::max(W_.norm(), tiny);
  first_slow_ = std::max(slow_.norm(), tiny);
  remember(slow_);
  while (length(history_) < first_moments) {
    remember(solved(problem, *origin, times_E(history_.back()), side_));
  }
  const SolverCost cost = problem.solver->cost();
  const double price = cost.factorization / (cost.solve * static_cast<double>(width() + 3));
  reach_ = std::clamp(1 - 1.2 / std::sqrt(price), 0.3, 0.85);
  capacity_ = static_cast<Index>(std::clamp<double>(
      problem.factor_budget / std::max(cost.complex_bytes, 1.0), 1, most_factors));
  for (const auto& held : problem.held_factors) {
    FactorPtr factor = held.lock();
    if (!factor || factor->rough() || factor->shift().real() <= origin_) continue;
    factors_.push_back(std::move(factor));
  }
}

template <class S> double Adi<S>::left() const {
  return std::max(W_.norm() / first_W_, slow_.norm() / first_slow_);
}

template <class S> void Adi<S>::remember(const Matrix<S>& solves) {
  history_.push_back(strongest(solves));
  if (length(history_) > remembered) history_.pop_front();
}

template <class S> void Adi<S>::step(const ShiftedFactor& factor, std::vector<Term>& terms) {
  const Complex s = on_side(factor.shift());
  const double weight = 2 * s.real();
  const auto seen = [&](const Matrix<S>& x) {
    return widen(Tall<S>::inner(problem_.workers, problem_.ports[other_side(side_)], x));
  };
  // A step takes slow to slow - c (slow - x).
  const Complex c = weight / (s - origin_);
  Matrix<S> total;
  if (!is_real<S> || factor.real()) {
    total = solved(problem_, factor, W_, side_);
    slow_ -= narrow<S>(ComplexMatrix::Constant(1, 1, c))(0) * (slow_ - total);
    terms.emplace_back(s, seen(total));
    remember(total);
  } else {
    // The step at the conjugate shift needs no solve: its x is conj(x) + gain Im(x).
    const ComplexMatrix x = solved(problem_, factor, ComplexMatrix(widen(W_)), side_);
    const Matrix<S> real = x.real(), imaginary = x.imag();
    const double gain = weight / s.imag();
    const ComplexMatrix of_imaginary = seen(imaginary);
    const ComplexMatrix first = seen(real) + Complex(0, 1) * of_imaginary;
    terms.emplace_back(s, first);
    terms.emplace_back(std::conj(s), first.conjugate() + gain * of_imaginary);
    total = 2 * real + gain * imaginary;
    const ComplexVector mixed = strongest(x);
    remember(mixed.real());
    remember(mixed.imag());
    const Complex rest = 1.0 - c, of_x = c * std::conj(rest) + c;
    slow_ =
        std::norm(rest) * slow_ + of_x.real() * real + (gain * c.real() - of_x.imag()) * imaginary;
  }
  W_ -= weight * times_E(total);
  const SolverCost cost = problem_.solver->cost();
  seconds_ += dense_step_seconds + cost.factorization + cost.solve * static_cast<double>(width());
}

/// The Ritz values of the last solves, each weighing as much as it carries of W.
template <class S> Points Adi<S>::remaining_poles() {
  Workers& workers = problem_.workers;
  Matrix<S> block = Matrix<S>::Zero(problem_.size(), length(history_) + 2);
  for (Index k = 0; k < length(history_); ++k) block.col(k + 2) = history_[k];
  block.col(0) = strongest(slow_);
  if (!problem_.singular_E) block.col(1) = strongest(W_);
  Basis<S> basis(workers, problem_.size());
  const Index count = basis.extend(block, {new_share, 0});
  const Matrix<S> image = times_E(basis.vectors());
  // Testing with E Q keeps the small E regular where the large one is singular.
  const View<S> test = problem_.singular_E ? View<S>(image) : basis.vectors();
  const DenseModel<S> small{
      Tall<S>::inner(workers, test, problem_.pencil->times_A(workers, basis.vectors(), side_)),
      Tall<S>::inner(workers, test, image), Tall<S>::inner(workers, test, W_),
      Matrix<S>::Identity(count, count)};
  Points poles = SmallModel<S>(small, middle_frequency(small)).points();
  for (Point& point : poles) {
    point.weight *= std::sqrt(2 * std::abs(point.shift.real())) *
                    std::max(1 / first_W_, 1 / (std::abs(point.shift) * first_slow_ + tiny));
  }
  return poles;
}

// Greedily damps the poles that carry most, with the factors at hand where they reach.
template <class S> std::vector<Complex> Adi<S>::next_shifts() {
  Points poles = remaining_poles();
  for (Point& point : poles = heaviest(poles, poles.size())) {
    if (point.shift.real() < 0 && W_.norm() > suspect_growth * first_W_) {
      stability_.confirm(on_side(-std::conj(point.shift)));
    }
    point.shift.real(
        std::max({std::abs(point.shift.real()), sharpest_shift * std::abs(point.shift), tiny}));
  }
  const auto damping = [](Complex pole, Complex shift) {
    const bool paired = is_real<S> && shift.imag() != 0;
    return shift_distance(pole, shift) * (paired ? shift_distance(pole, std::conj(shift)) : 1);
  };
  std::vector<Complex> known, shifts;
  for (const FactorPtr& factor : factors_) known.push_back(on_side(factor->shift()));
  for (Index distinct = 0; length(shifts) < steps_per_cycle && distinct < capacity_;) {
    const Complex worst = heaviest(poles, 1).front().shift;
    const auto nearest = std::min_element(known.begin(), known.end(), [&](Complex a, Complex b) {
      return damping(worst, a) < damping(worst, b);
    });
    const bool reached = nearest != known.end() && damping(worst, *nearest) <= reach_;
    const bool real_will_do = is_real<S> && damping(worst, std::abs(worst)) <= reach_ / 2;
    const Complex shift = reached ? *nearest : real_will_do ? std::abs(worst) : worst;
    if (!reached) known.push_back(shift);
    if (std::find(shifts.begin(), shifts.end(), shift) == shifts.end()) ++distinct;
    shifts.push_back(shift);
    for (Point& point : poles) point.weight *= std::max(damping(point.shift, shift), cluster_share);
  }
  return shifts;
}

template <class S> std::vector<typename Adi<S>::Term> Adi<S>::cycle() {
  std::vector<Term> terms;
  if (!(left() > 0 && left() < hopeless_growth)) return terms;
  std::vector<Complex> shifts = next_shifts(), missing;
  const auto nearest = [&](Complex shift) {
    return std::min_element(factors_.begin(), factors_.end(), [&](const auto& a, const auto& b) {
      return std::abs(a->shift() - shift) < std::abs(b->shift() - shift);
    });
  };
  for (Complex& shift : shifts) {
    shift = on_side(shift);
    if (const auto held = nearest(shift); held != factors_.end() && (*held)->shift() == shift) {
      std::rotate(held, held + 1, factors_.end());
    } else if (std::find(missing.begin(), missing.end(), shift) == missing.end()) {
      missing.push_back(shift);
    }
  }
  while (length(factors_) + length(missing) > capacity_) factors_.pop_front();
  for (FactorPtr& factor : problem_.factorize_near(missing)) factors_.push_back(std::move(factor));
  for (const Complex shift : shifts) {
    if (W_.norm() < hopeless_growth * first_W_) step(**nearest(shift), terms);
  }
  return terms;
}

template <class S> std::vector<typename Adi<S>::Term> Adi<S>::match_at(const Points& points) {
  std::vector<Term> terms;
  for (Index first = 0; first < length(points); first += capacity_) {
    factors_.clear();
    std::vector<Complex> shifts;
    for (Index k = first; k < std::min(first + capacity_, length(points)); ++k) {
      shifts.push_back(points[k].shift);
    }
    for (const FactorPtr& factor : problem_.factorize_near(shifts)) {
      step(*factor, terms);
      step(*factor, terms);
      factors_.push_back(factor);
    }
  }
  return terms;
}

// With the factor at t, x = (tE - A)^-1 (load + (t - s) E x) gains |t - s| / Re t in each step.
template <class S>
ComplexMatrix Adi<S>::solve(Complex shift, const ComplexMatrix& load, Side side) {
  if (is_real<S> && shift.imag() < 0) {
    return solve(std::conj(shift), load.conjugate(), side).conjugate();
  }
  const auto gain = [&](const FactorPtr& factor) {
    return std::abs(factor->shift() - shift) / std::abs(shift.real());
  };
  const auto near = [&](const FactorPtr& factor) { return gain(factor) < near_shift; };
  if (std::none_of(factors_.begin(), factors_.end(), near)) {
    if (length(factors_) >= capacity_) factors_.pop_front();
    factors_.push_back(problem_.factorize_near(shift));
  }
  const FactorPtr factor = *std::min_element(factors_.begin(), factors_.end(),
                                             [&](auto& a, auto& b) { return gain(a) < gain(b); });
  const Complex gap = factor->shift() - shift;
  const double rate = std::min(gain(factor), near_shift);
  ComplexMatrix x = solved(problem_, *factor, load, side);
  for (auto steps = std::lround(std::log(solved_share) / std::log(rate + tiny)); steps > 0;
       --steps) {
    const ComplexMatrix image = problem_.pencil->rows_of_E(side).adjoint() * x;
    x = load + (side == Side::right ? gap : std::conj(gap)) * image;
    solve_block(problem_, *factor, Span<Complex>(x), side);
  }
  return x;
}

template class Adi<double>;
template class Adi<Complex>;

}  // namespace rirka
