// The stand-in for a large first-order model with many resonances. A projection lumps those into
// false ones that can outweigh the model. The terms of the ADI iteration are instead an orthogonal
// projection in H2, which lacks part of the model but never adds to it.
#include "engine/adi.hpp"
#include "engine/stand_in.hpp"

namespace rirka {
namespace {

/// Nominal seconds of the dense work of a whole reduction, over the cube of the size.
constexpr double balancing_seconds = 5e-9;
/// The first step aims at this share of the norm, and each further one gains at most the second.
constexpr double first_rest = 0.03, deepest_step = 1e-2;
/// A step ends when it has doubled the terms, but not before so many.
constexpr Index least_terms = 100;
/// States that no output sees can keep W from zero. After so many cycles, and below this share of
/// W, the later half of the terms shows the rest if it has added next to nothing.
constexpr Index long_run = 20;
constexpr double unseen_share = 0.1, nothing = 1e-6;

struct Progress {
  Index states;
  double square;  ///< of the norm of the terms
  double left;    ///< of W
};

template <class S> class AdiModel final : public StandIn<S> {
  using StandIn<S>::run_;

 public:
  AdiModel(Run<S>& run, Index most_states)
      : StandIn<S>(run), adi_(run.problem), most_states_(most_states) {
    advance(first_rest);
  }

  /// Whether the pace of the later half of the steps would use up W within the room. The poles that
  /// carry most come first, so the pace hardly rises.
  [[nodiscard]] bool promising() const {
    const Progress &middle = progress_[progress_.size() / 2], &last = progress_.back();
    // W can swell at first, and what no output sees of it stays: neither shows a pace.
    if (middle.left >= 1 || last.left < unseen_share) return true;
    const double gain = middle.left * middle.left - last.left * last.left;
    return gain * static_cast<double>(most_states_ - last.states) >=
           last.left * last.left * static_cast<double>(last.states - middle.states);
  }

  // Each step is driven by what the earlier ones let through, so the last comes first. The part of
  // A above its diagonal is that of -G G^H.
  void assemble() {
    const PhaseTimer timer = run_.problem.time(Phase::dense);
    const Index width = adi_.width();
    ComplexVector poles(size());
    ComplexMatrix G(size(), width), C(terms_.front().second.rows(), size());
    for (Index k = 0; k < length(terms_); ++k) {
      const auto& [shift, value] = terms_[adi_.adjoint() ? k : length(terms_) - 1 - k];
      const double root = std::sqrt(2 * shift.real());
      poles.segment(k * width, width).setConstant(adi_.adjoint() ? -shift : -std::conj(shift));
      G.middleRows(k * width, width) = root * ComplexMatrix::Identity(width, width);
      C.middleCols(k * width, width) = root * value;
    }
    sum_ = {{triangular_pair(poles, G).A, false, G}, G, C};
    if (adi_.adjoint()) std::tie(sum_.B, sum_.C) = std::pair(C.adjoint(), G.adjoint());
    this->aim_at(sum_, {});
  }

  [[nodiscard]] Index size() const override { return length(terms_) * adi_.width(); }
  [[nodiscard]] bool complete() const override { return false; }
  [[nodiscard]] double job_seconds(Index /*order*/) const override {
    const auto n = static_cast<double>(size());
    return n * run_.problem.solver->cost().factorization + balancing_seconds * n * n * n;
  }
  [[nodiscard]] std::optional<double> spent_seconds() const override { return adi_.seconds(); }

  StepReport explore(Index /*order*/, double negligible) override {
    const double wanted = negligible / this->target().norm;
    if (rest() > wanted) {
      advance(std::max(wanted / 2, deepest_step * rest()));
      assemble();
    }
    const double missing = rest() * this->target().norm;
    return {missing, false, size() >= most_states_ && missing > negligible, rest() > wanted};
  }

  double refine(const Points& points, Index /*order*/) override {
    add(adi_.match_at(points));
    assemble();
    return 0;
  }

  [[nodiscard]] std::vector<Sample> sample(const Points& points) const override {
    std::vector<Sample> samples;
    for (const Point& point : points) {
      ComplexVector x = product(sum_.B, point.direction.right);
      ComplexVector y = inner(sum_.C, point.direction.left);
      sum_.A.solve(point.shift, -1.0, Side::right, x);
      sum_.A.solve(point.shift, -1.0, Side::left, y);
      samples.push_back({{product(sum_.C, x), inner(sum_.B, y)}, -y.dot(x)});
    }
    return samples;
  }

  // The two Sylvester equations with the full model, column by column in the Schur basis.
  Sides<Matrix<S>> bases(const DenseModel<S>& rom) override {
    Problem<S>& problem = run_.problem;
    const Schur form = schur(rom.A);
    const Index r = rom.order();
    Sides<Matrix<S>> found;
    for (const Side side : {Side::right, Side::left}) {
      const bool right = side == Side::right;
      const ComplexMatrix coupling = right ? ComplexMatrix(form.T.adjoint()) : form.T;
      const Matrix<S> ports = right ? Matrix<S>(rom.B.adjoint()) : rom.C;
      const ComplexMatrix sources =
          product(widen(problem.ports[side]), product(widen(ports), form.U));
      ComplexMatrix X = ComplexMatrix::Zero(problem.size(), r);
      for (Index step = 0; step < r; ++step) {
        const Index j = right ? r - 1 - step : step;
        const ComplexVector earlier = product(X, coupling.col(j));
        const ComplexVector image = problem.pencil->rows_of_E(side).adjoint() * earlier;
        X.col(j) = adi_.solve(-std::conj(form.T(j, j)), sources.col(j) + image, side);
      }
      found[side] = narrow<S>(outer(X, form.U));
    }
    return made_dual(problem, std::move(found));
  }

 private:
  void add(std::vector<typename Adi<S>::Term> terms) {
    double square = progress_.back().square;
    for (auto& [shift, value] : terms) {
      square += 2 * shift.real() * value.squaredNorm();
      terms_.emplace_back(shift, std::move(value));
    }
    progress_.push_back({size(), square, adi_.left()});
  }

  /// The share of the norm that the terms lack.
  [[nodiscard]] double rest() const {
    const Index cycles = length(progress_) - 1;
    if (cycles == 0 || !(progress_.back().square > 0)) return 1;
    const auto since = [&](Index cycle) {
      return 1 - progress_[cycle].square / progress_.back().square;
    };
    // An output far from the inputs sees little until late, so the terms must fade too.
    const double bound = std::max(adi_.left(), since(cycles - 1));
    const bool flat =
        cycles > long_run && adi_.left() < unseen_share && since(cycles / 2) <= nothing;
    return flat ? std::min(bound, std::sqrt(since(cycles / 2))) : bound;
  }

  void advance(double wanted) {
    const Index most = std::min(std::max(2 * size(), least_terms * adi_.width()), most_states_);
    for (Index before = -1; rest() > wanted && size() < most && size() > before;) {
      before = size();
      add(adi_.cycle());
    }
    if (!std::isfinite(progress_.back().square)) throw Breakdown("the ADI iteration overflowed");
  }

  Adi<S> adi_;
  Index most_states_;
  std::vector<typename Adi<S>::Term> terms_;
  std::vector<Progress> progress_{{0, 0, 1}};  ///< after each cycle
  TriangularModel sum_;
};

}  // namespace

template <class S> StandInPtr<S> make_adi_model(Run<S>& run, Index most_states, bool partial) {
  auto terms = std::make_unique<AdiModel<S>>(run, most_states);
  if (!partial && !terms->promising()) return nullptr;
  terms->assemble();
  return terms;
}

template StandInPtr<double> make_adi_model(Run<double>&, Index, bool);
template StandInPtr<Complex> make_adi_model(Run<Complex>&, Index, bool);

}  // namespace rirka
