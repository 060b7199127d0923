// A full model made ready for reduction: scaled, with its solver, threads and counters.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <optional>

#include "rirka/pencil.hpp"
#include "rirka/solver.hpp"

namespace rirka {

/// E x' = A x + B u, y = C x.
template <class S> struct Model {
  Sparse<S> A, E;
  Matrix<S> B, C;
  /// If set, it takes the place of A and E, which may be empty. The states are then the
  /// displacements and the velocities, and solves are done at half the size.
  std::optional<SecondOrder<S>> second_order;
};

struct Resources {
  int threads = 1;
  double factor_budget = infinity;  ///< bytes of factors kept at a time
  SparseSolverOptions sparse;
  /// Replaces SparseLU. It solves with sE - A as given, or with the quadratic of `second_order`.
  std::shared_ptr<Solver> solver;
  std::function<void()> poll;  ///< may throw Interrupt
};

enum class Phase : std::uint8_t { setup, factorize, solve, basis, dense, search };
using PhaseSeconds = std::array<double, 6>;

/// Adds its lifetime to one phase. For reports only.
class PhaseTimer {
 public:
  PhaseTimer(PhaseSeconds& seconds, Phase phase)
      : total_(seconds[static_cast<std::size_t>(phase)]) {}
  ~PhaseTimer() { total_ += std::chrono::duration<double>(Clock::now() - start_).count(); }
  PhaseTimer(const PhaseTimer&) = delete;
  PhaseTimer& operator=(const PhaseTimer&) = delete;

 private:
  using Clock = std::chrono::steady_clock;
  double& total_;
  Clock::time_point start_ = Clock::now();
};

struct Counters {
  std::atomic<Index> factorizations{0}, solves{0};
  PhaseSeconds seconds{};
};

/// A factor in whichever arithmetic its shift needs.
class ShiftedFactor {
 public:
  ShiftedFactor(Solver& solver, Complex shift, bool real_model, Counters& counters,
                bool roughly = false);

  [[nodiscard]] Complex shift() const { return shift_; }
  [[nodiscard]] bool real() const { return real_ != nullptr; }
  [[nodiscard]] bool positive_definite() const;
  [[nodiscard]] bool rough() const { return real_ ? real_->rough() : complex_->rough(); }
  /// Needs real().
  void solve_in_place(Span<double> x, Side side) const;
  void solve_in_place(Span<Complex> x, Side side) const;

  template <class S> [[nodiscard]] Matrix<S> solve(Matrix<S> x, Side side) const {
    solve_in_place(Span<S>(x), side);
    return x;
  }

 private:
  template <class S> friend class Problem;
  ShiftedFactor(std::unique_ptr<Factor<double>> factor, double shift, Counters& counters);

  Complex shift_;
  Counters& counters_;
  std::unique_ptr<Factor<double>> real_;
  std::unique_ptr<Factor<Complex>> complex_;
};
using FactorPtr = std::shared_ptr<const ShiftedFactor>;

template <class S> struct Description;

/// All members are in scaled coordinates: x = diag(scaling.right) x_scaled.
/// A copy shares the matrices, the solver, the threads and the counters.
template <class S> class Problem {
  std::shared_ptr<Workers> workers_;
  std::shared_ptr<Counters> counters_ = std::make_shared<Counters>();

 public:
  Problem(Model<S> model, const Resources& resources);

  [[nodiscard]] Index size() const { return pencil->size(); }

  /// Throws SingularShift at a pole. For `roughly`, see Solver.
  FactorPtr factorize(Complex shift, bool roughly = false);
  /// Steps slightly aside from a pole.
  FactorPtr factorize_near(Complex shift, bool roughly = false);
  std::vector<FactorPtr> factorize_near(const std::vector<Complex>& shifts, bool roughly = false);

  /// Runs tasks that each factorize, as many at a time as the solver and the budget allow.
  void run_factorizations(Index count, const Workers::Task& task);
  void run_solves(Index count, const Workers::Task& task);

  [[nodiscard]] PhaseTimer time(Phase phase) { return {counters.seconds, phase}; }

  Workers& workers = *workers_;
  Counters& counters = *counters_;
  Scaling scaling;
  std::shared_ptr<const Pencil<S>> pencil;
  Sides<Matrix<S>> ports;  ///< B and C^H
  /// Set this after replacing `ports` by their parts in the finite deflating subspaces.
  bool singular_E = false;
  std::shared_ptr<Solver> solver;
  double factor_budget;

  // For the library alone.
  std::shared_ptr<const Description<S>> description;
  /// The last run's factors at the origin. While somebody holds one, it is not made again.
  std::weak_ptr<const ShiftedFactor> origin_factor, quadratic_origin_factor;
  /// Those that a reduction holds, for a measurement beside it.
  std::vector<std::weak_ptr<const ShiftedFactor>> held_factors;

 private:
  /// Null for each shift that no batch takes.
  std::vector<FactorPtr> factorize_in_batches(const std::vector<Complex>& shifts);
};

}  // namespace rirka
