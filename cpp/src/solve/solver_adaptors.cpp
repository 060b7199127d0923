// Solvers that rearrange a system and hand it to another solver.
#include <map>
#include <mutex>

#include "solve/description.hpp"

namespace rirka {
namespace {

/// `Rule::solve(factor, shift, x, side)` turns a factor of the inner solver into a solve.
template <class Rule> class Adaptor : public Solver {
 public:
  Adaptor(std::shared_ptr<Solver> inner, Rule rule)
      : inner_(std::move(inner)), rule_(std::make_shared<const Rule>(std::move(rule))) {}

  std::unique_ptr<Factor<double>> factorize(double shift) override {
    return wrap(inner_->factorize(shift), shift);
  }
  std::unique_ptr<Factor<Complex>> factorize(Complex shift) override {
    return wrap(inner_->factorize(shift), shift);
  }
  std::unique_ptr<Factor<double>> factorize_roughly(double shift) override {
    return wrap(inner_->factorize_roughly(shift), shift);
  }
  std::unique_ptr<Factor<Complex>> factorize_roughly(Complex shift) override {
    return wrap(inner_->factorize_roughly(shift), shift);
  }
  std::vector<std::unique_ptr<Factor<double>>> factorize_together(
      const std::vector<double>& shifts) override {
    auto factors = inner_->factorize_together(shifts);
    for (Index k = 0; k < length(shifts); ++k) factors[k] = wrap(std::move(factors[k]), shifts[k]);
    return factors;
  }
  std::unique_ptr<Factor<double>> borrow(double shift) override {
    return wrap(inner_->borrow(shift), shift);
  }
  [[nodiscard]] Index batch() const override { return inner_->batch(); }
  [[nodiscard]] SolverCost cost() const override { return inner_->cost(); }
  [[nodiscard]] bool concurrent() const override { return inner_->concurrent(); }
  [[nodiscard]] bool threaded() const override { return inner_->threaded(); }
  [[nodiscard]] bool iterative() const override { return inner_->iterative(); }
  void set_tolerance(double tolerance) override { inner_->set_tolerance(tolerance); }

 protected:
  template <class T> struct Wrapped final : Factor<T> {
    void solve(Span<T> x, Side side) const override { rule->solve(*inner, shift, x, side); }
    [[nodiscard]] bool positive_definite() const override { return inner->positive_definite(); }
    [[nodiscard]] bool rough() const override { return inner->rough(); }
    std::shared_ptr<Factor<T>> inner;
    std::shared_ptr<const Rule> rule;
    T shift{};
  };

  template <class Pointer, class T> std::unique_ptr<Factor<T>> wrap(Pointer inner, T shift) {
    if (!inner) return nullptr;
    auto factor = std::make_unique<Wrapped<T>>();
    factor->inner = std::move(inner);
    factor->rule = rule_;
    factor->shift = shift;
    return factor;
  }

  std::shared_ptr<Solver> inner_;
  std::shared_ptr<const Rule> rule_;
};

struct SameRule {
  template <class T> void solve(const Factor<T>& factor, T /*shift*/, Span<T> x, Side side) const {
    factor.solve(x, side);
  }
};

class Lender final : public Adaptor<SameRule> {
 public:
  explicit Lender(std::shared_ptr<Solver> inner) : Adaptor(std::move(inner), {}) {}

  using Adaptor::factorize;
  std::unique_ptr<Factor<double>> factorize(double shift) override {
    const std::shared_ptr<Factor<double>> factor = inner_->factorize(shift);
    const std::lock_guard<std::mutex> lock(mutex_);
    made_[shift] = factor;
    return wrap(factor, shift);
  }
  std::unique_ptr<Factor<double>> borrow(double shift) override {
    const std::lock_guard<std::mutex> lock(mutex_);
    return wrap(made_[shift].lock(), shift);
  }

 private:
  std::mutex mutex_;
  std::map<double, std::weak_ptr<Factor<double>>> made_;
};

struct ScalingRule {
  Sides<RealVector> inverse;

  template <class T> void solve(const Factor<T>& factor, T /*shift*/, Span<T> x, Side side) const {
    x = inverse[other_side(side)].asDiagonal() * x;
    factor.solve(x, side);
    x = inverse[side].asDiagonal() * x;
  }
};

/// With Q = s^2 M + s damping + K, and right-hand side [f; g]:
///   right: Q x1 = g + (sM + damping) f,  x2 = s x1 - f
///   left:  Q^H y2 = f + conj(s) g,       y1 = (sM + damping)^H y2 - g
template <class S> struct SecondOrderRule {
  std::shared_ptr<const SecondOrder<S>> matrices;

  template <class T> void solve(const Factor<T>& factor, T shift, Span<T> x, Side side) const {
    if constexpr (is_real<T> && !is_real<S>) {
      throw std::invalid_argument("a complex model has no real factorization");
    } else {
      const Sparse<S>& M = matrices->M;
      const Sparse<S>& damping = matrices->damping;
      const Index n = M.rows();
      const Matrix<T> f = x.topRows(n);
      const Matrix<T> g = x.bottomRows(n);
      if (side == Side::right) {
        Matrix<T> position = g + shift * Matrix<T>(M * f) + Matrix<T>(damping * f);
        factor.solve(position, side);
        x.topRows(n) = position;
        x.bottomRows(n) = shift * position - f;
      } else {
        const T conjugate = Eigen::numext::conj(shift);
        Matrix<T> y = f + conjugate * g;
        factor.solve(y, side);
        x.topRows(n) =
            conjugate * Matrix<T>(M.adjoint() * y) + Matrix<T>(damping.adjoint() * y) - g;
        x.bottomRows(n) = y;
      }
    }
  }
};

/// Projects the right-hand side and the solution onto the poles that are not kept.
template <class S> struct DeflationRule {
  std::shared_ptr<const KeptPoles<S>> kept;

  static void remove(Span<S> x, const Matrix<S>& along, const Matrix<S>& test) {
    Products<S>::accumulate(x, -1, along, inner(test, x));
  }

  template <class T> static void project(Span<T> x, const Matrix<S>& along, const Matrix<S>& test) {
    if constexpr (std::is_same_v<S, T>) {
      remove(x, along, test);
    } else if constexpr (is_real<S>) {
      RealMatrix parts = side_by_side<double>(x.real(), x.imag());
      remove(parts, along, test);
      x.real() = parts.leftCols(x.cols());
      x.imag() = parts.rightCols(x.cols());
    }
  }

  template <class T> void solve(const Factor<T>& factor, T /*shift*/, Span<T> x, Side side) const {
    const Side other = other_side(side);
    project<T>(x, kept->images[side], kept->vectors[other]);
    factor.solve(x, side);
    project<T>(x, kept->vectors[side], kept->images[other]);
  }
};

}  // namespace

template <class S>
Problem<S> described(const Problem<S>& plain, Sides<Matrix<S>> ports, Description<S> description) {
  KeptPoles<S>& kept = description.kept;
  const bool deflated = !kept.poles.empty();
  if (deflated) {
    for (const Side side : {Side::right, Side::left}) {
      kept.images[side] = plain.pencil->times_E(plain.workers, kept.vectors[side], side);
    }
  }
  Problem<S> problem = plain;
  problem.ports = std::move(ports);
  problem.singular_E = description.fastest_pole < infinity;
  problem.description = std::make_shared<const Description<S>>(std::move(description));
  problem.held_factors.clear();
  problem.origin_factor.reset();
  problem.quadratic_origin_factor.reset();
  if (deflated) {
    problem.solver = std::make_shared<Adaptor<DeflationRule<S>>>(
        plain.solver, DeflationRule<S>{{problem.description, &problem.description->kept}});
  }
  return problem;
}

template Problem<double> described(const Problem<double>&, Sides<RealMatrix>, Description<double>);
template Problem<Complex> described(const Problem<Complex>&, Sides<ComplexMatrix>,
                                    Description<Complex>);

std::shared_ptr<Solver> make_lender(std::shared_ptr<Solver> solver) {
  return std::make_shared<Lender>(std::move(solver));
}

std::shared_ptr<Solver> make_scaled_solver(std::shared_ptr<Solver> solver,
                                           const Sides<RealVector>& scaling) {
  return std::make_shared<Adaptor<ScalingRule>>(
      std::move(solver), ScalingRule{{scaling.right.cwiseInverse(), scaling.left.cwiseInverse()}});
}

template <class S>
std::shared_ptr<Solver> make_second_order_solver(std::shared_ptr<Solver> quadratic,
                                                 const SecondOrder<S>& matrices) {
  return make_first_order_solver<S>(
      {std::make_shared<const SecondOrder<S>>(matrices), {}, std::move(quadratic)});
}

template <class S> std::shared_ptr<Solver> make_first_order_solver(const Quadratic<S>& quadratic) {
  return std::make_shared<Adaptor<SecondOrderRule<S>>>(quadratic.solver,
                                                       SecondOrderRule<S>{quadratic.matrices});
}

template std::shared_ptr<Solver> make_first_order_solver(const Quadratic<double>&);
template std::shared_ptr<Solver> make_first_order_solver(const Quadratic<Complex>&);
template std::shared_ptr<Solver> make_second_order_solver(std::shared_ptr<Solver>,
                                                          const SecondOrder<double>&);
template std::shared_ptr<Solver> make_second_order_solver(std::shared_ptr<Solver>,
                                                          const SecondOrder<Complex>&);

}  // namespace rirka
