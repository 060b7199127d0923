#include "goals/affine_fit.hpp"

#include <algorithm>
#include <array>

#include "goals/curvature.hpp"
#include "rirka/errors.hpp"

namespace rirka {
namespace {

/// About the share of the squared error that keeping clear of the edge of definiteness costs.
/// With much less, a fit from a poor start runs into the edge and stays there.
constexpr double barrier_share = 2e-2;
/// Damping by the curvature alone would let weak states take wild steps, and damping by relative
/// changes alone would slow the strong ones. This is the former's part in their geometric mean.
constexpr double curvature_share = 0.3;

/// An entry of a term, which its mirror image follows with this sign.
struct Unknown {
  Index row, column;
  double mirror;
};

/// The unknowns of all terms in a row, and the terms that add to the same matrix.
struct Layout {
  Layout(const AffineModel& model, const FitTask& task) : first{0} {
    const Index kept = task.kept;
    Index degree = 0;
    for (const Term& term : model) degree = std::max(degree, term.power);
    for (Index k = 0; k < length(model); ++k) {
      const Term& term = model[k];
      const bool skew = term.freedom == Freedom::skew;
      const bool any = term.freedom == Freedom::any || term.freedom == Freedom::tied;
      const bool square = term.place == Place::states;
      const Index rows = square || term.place == Place::inputs ? kept : 0;
      const Index columns = square || term.place == Place::outputs ? kept : 0;
      for (Index j = columns; j < term.matrix.cols() && term.freedom != Freedom::none; ++j) {
        const Index end = any ? term.matrix.rows() : skew ? j : j + 1;
        const Index begin = square && term.power == degree ? 0 : rows;
        for (Index i = std::max(begin, square && task.modal ? end - 1 : 0); i < end; ++i) {
          unknowns.push_back({i, j, any || i == j ? 0.0 : skew ? -1.0 : 1.0});
        }
      }
      first.push_back(length(unknowns));
      if (first[k + 1] == first[k]) continue;
      const auto group = std::find_if(groups.begin(), groups.end(), [&](const auto& members) {
        return model[members[0]].place == term.place && model[members[0]].power == term.power;
      });
      (group == groups.end() ? groups.emplace_back() : *group).push_back(k);
      if (term.freedom != Freedom::tied) continue;
      // B is the first term, and its unknowns go by columns too.
      for (Index u = first[k]; u < first[k + 1]; ++u) {
        ties.emplace_back(
            u, unknowns[u].row * (term.matrix.cols() - kept) + unknowns[u].column - kept);
      }
    }
  }

  /// Adds the part of a gradient by the term's entries that its unknowns see.
  void add(RealVector& slope, Index term, double factor, const RealMatrix& gradient) const {
    for (Index u = first[term]; u < first[term + 1]; ++u) {
      const auto [i, j, mirror] = unknowns[u];
      slope(u) += factor * (gradient(i, j) + (mirror == 0 ? 0 : mirror * gradient(j, i)));
    }
  }

  std::vector<Unknown> unknowns;
  std::vector<Index> first;
  std::vector<std::vector<Index>> groups;
  std::vector<std::pair<Index, Index>> ties;  ///< an unknown, and the one that it follows
};

double between(const Curvature& curvature, Index mixture, const Unknown& u, const Unknown& v) {
  const auto with = [&](Index i, Index j) {
    return curvature.at(mixture, i, j, v.row, v.column) +
           (v.mirror == 0 ? 0 : v.mirror * curvature.at(mixture, i, j, v.column, v.row));
  };
  return with(u.row, u.column) + (u.mirror == 0 ? 0 : u.mirror * with(u.column, u.row));
}

class AffinePoint {
 public:
  AffinePoint(const FitTask& task, const Layout& layout, Workers& workers, AffineModel model)
      : task_(&task), layout_(&layout), workers_(&workers), model_(std::move(model)) {
    const std::optional<double> logarithm = measure_definiteness();
    if (!logarithm) return;
    square_ = measure_values();
    merit_ = square_ * std::exp(-barrier_share * *logarithm);
  }

  [[nodiscard]] double squared_error() const { return merit_; }
  /// Without the barrier.
  [[nodiscard]] double square() const { return square_; }
  [[nodiscard]] const AffineModel& model() const { return model_; }

  [[nodiscard]] bool stable_at_guards() const {
    std::atomic<bool> stable = true;
    workers_->run(length(task_->guards), [&](Index k) {
      if (stable && !Misfit(Assembled(model_, task_->guards[k]), 0).stable()) stable = false;
    });
    return stable;
  }

  [[nodiscard]] NormalEquations<double> normal_equations() const {
    const Index size = length(layout_->unknowns);
    std::vector<std::vector<Node>> nodes(misfits_.size());
    std::vector<RealVector> gradients(misfits_.size());
    workers_->run(length(misfits_), [&](Index v) {
      const FitValue& value = task_->values[v];
      const Misfit& misfit = *misfits_[v];
      nodes[v] = std::visit([&](const auto& target) { return misfit.nodes(target); }, value.target);
      const auto* exact = std::get_if<Target>(&value.target);
      gradients[v] =
          by_unknowns(exact ? misfit.gradient(*exact) : misfit.gradient(nodes[v]), value);
    });
    NormalEquations<double> found{RealMatrix::Zero(size, size), slope(gradients)};
    add_values(found.matrix, nodes);
    found.scale = square_ * (scale_.size() > 0 ? scale_ : scale_for(nodes, found.matrix));
    add_bends(found.matrix, nodes, gradients);
    add_barrier(found.matrix);
    for (const auto& [follower, leader] : layout_->ties) {
      found.matrix.row(leader) += found.matrix.row(follower);
      found.matrix.col(leader) += found.matrix.col(follower);
      found.matrix.row(follower).setZero();
      found.matrix.col(follower).setZero();
      found.slope(leader) += std::exchange(found.slope(follower), 0);
    }
    return found;
  }

  /// A high power sees only the peaks, but a step must not raise the rest. So its damping is that
  /// of least squares at the start.
  void damp_as_least_squares() {
    FitTask plain = *task_;
    bool sharp = false;
    for (FitValue& value : plain.values) {
      auto* target = std::get_if<SampledError>(&value.target);
      if (target) sharp = std::exchange(target->power, 2) > 2;
    }
    if (!sharp) return;
    const AffinePoint there(plain, *layout_, *workers_, model_);
    scale_ = there.normal_equations().scale / there.square_;
  }

  [[nodiscard]] AffinePoint after(RealVector step) const {
    for (const auto& [follower, leader] : layout_->ties) step(follower) = step(leader);
    AffineModel next = model_;
    for (Index k = 0; k < length(next); ++k) {
      for (Index u = layout_->first[k]; u < layout_->first[k + 1]; ++u) {
        const auto [i, j, mirror] = layout_->unknowns[u];
        next[k].matrix(i, j) += step(u);
        if (mirror != 0) next[k].matrix(j, i) += mirror * step(u);
      }
    }
    AffinePoint moved(*task_, *layout_, *workers_, std::move(next));
    moved.scale_ = scale_;
    return moved.merit_ < merit_ && moved.stable_at_guards() ? moved : *this;
  }

 private:
  /// The mean logarithm of the eigenvalues that have to stay positive, or nothing if one does not.
  std::optional<double> measure_definiteness() {
    double sum = 0;
    for (const RealVector& corner : task_->corners) {
      const Assembled there(model_, corner);
      for (const Index power : task_->definite_powers) {
        const Index size = there.B.rows(), free = size - (power < there.degree() ? task_->kept : 0);
        const auto P = there.P[power].bottomRightCorner(free, free);
        const auto root = inverse_cholesky<double>(0.5 * (P + P.transpose()));
        if (!root || !root->allFinite()) return std::nullopt;
        for (const double pivot : root->diagonal()) sum -= 2 * std::log(pivot);
        inverses_.emplace_back(RealMatrix::Zero(size, size)).bottomRightCorner(free, free) =
            inner(*root, *root);
      }
    }
    return sum / eigenvalues();
  }

  [[nodiscard]] double eigenvalues() const {
    return inverses_.empty() ? 1 : static_cast<double>(length(inverses_) * inverses_[0].rows());
  }

  double measure_values() {
    const std::vector<FitValue>& values = task_->values;
    RealVector squares = RealVector::Constant(length(values), infinity);
    misfits_.resize(values.size());
    workers_->run(length(values), [&](Index v) {
      const FitValue& value = values[v];
      try {
        const Misfit& misfit =
            misfits_[v].emplace(Assembled(model_, value.factors), value.filter_rate);
        if (!misfit.stable() && task_->kept == 0) return;
        const auto error = [&](const auto& target) { return misfit.error(target); };
        squares(v) = value.weight * std::norm(std::visit(error, value.target));
      } catch (const Breakdown&) {
        squares(v) = infinity;  // a wild step must not end the fit
      }
    });
    return squares.sum();
  }

  // Minus the logarithm of det S has the gradient -S^-1, and the curvature S^-1 (x) S^-1.
  [[nodiscard]] double barrier_strength() const {
    return barrier_share * square_ / 2 / eigenvalues();
  }

  /// The terms on which the barrier of that definite power acts.
  [[nodiscard]] std::vector<Index> bounded_terms(Index which) const {
    std::vector<Index> terms;
    for (Index k = 0; k < length(model_); ++k) {
      const bool own = model_[k].power == task_->definite_powers[which];
      if (own && model_[k].freedom == Freedom::symmetric) terms.push_back(k);
    }
    return terms;
  }

  [[nodiscard]] RealVector by_unknowns(Assembled gradient, const FitValue& value) const {
    RealVector found = RealVector::Zero(length(layout_->unknowns));
    for (Index k = 0; k < length(model_); ++k) {
      layout_->add(found, k, value.factors(model_[k].factor), gradient.at(model_[k]));
    }
    return found;
  }

  /// Minus the gradient.
  [[nodiscard]] RealVector slope(const std::vector<RealVector>& gradients) const {
    RealVector found = RealVector::Zero(length(layout_->unknowns));
    for (Index v = 0; v < length(gradients); ++v) found -= task_->values[v].weight * gradients[v];
    const Index powers = length(task_->definite_powers);
    for (Index at = 0; at < length(inverses_); ++at) {
      for (const Index k : bounded_terms(at % powers)) {
        const double factor = task_->corners[at / powers](model_[k].factor);
        layout_->add(found, k, barrier_strength() * factor, inverses_[at]);
      }
    }
    return found;
  }

  /// The weights of the damping, as shares of the squared error. For modes, the curvature alone.
  [[nodiscard]] RealVector scale_for(const std::vector<std::vector<Node>>& nodes,
                                     const RealMatrix& curvature) const {
    const RealVector own = curvature.diagonal().cwiseAbs() / square_;
    if (task_->modal) return with_couplings(own);
    const RealVector sizes = relative_sizes(nodes);
    return sizes.array() * (own.array() / (sizes.array() + tiny)).pow(curvature_share);
  }

  /// Coupling two real poles can have no effect at first, so it is damped as they are.
  [[nodiscard]] RealVector with_couplings(RealVector scale) const {
    RealVector roots = RealVector::Zero(model_[0].matrix.rows());
    for (Index k = 0; k < length(model_); ++k) {
      if (model_[k].place != Place::states) continue;
      for (Index u = layout_->first[k]; u < layout_->first[k + 1]; ++u) {
        const auto [i, j, mirror] = layout_->unknowns[u];
        if (i == j) roots(i) = std::sqrt(scale(u));
        if (i != j) scale(u) += roots(i) * roots(j);
      }
    }
    return scale;
  }

  /// For each unknown, the squared share by which a unit step changes what it belongs to: the
  /// solves of its two states where they are largest, or the ports of its state.
  [[nodiscard]] RealVector relative_sizes(const std::vector<std::vector<Node>>& nodes) const {
    RealVector sizes = RealVector::Zero(length(layout_->unknowns));
    for (Index v = 0; v < length(nodes); ++v) {
      const RealVector& factors = task_->values[v].factors;
      const Assembled there(model_, factors);
      Assembled shares = there;
      for (RealMatrix& P : shares.P) P.setZero();
      double peak = tiny;
      for (const Node& node : nodes[v]) {
        peak = std::max(peak, node.solves.left.norm() * there.B.norm());
        ComplexVector diagonal = ComplexVector::Zero(there.B.rows());
        for (auto P = there.P.rbegin(); P != there.P.rend(); ++P) {
          diagonal = node.s * diagonal + widen(P->diagonal());
        }
        RealVector gains = diagonal.cwiseAbs2().cwiseSqrt().cwiseInverse();
        for (RealMatrix& P : shares.P) {
          for (Index j = 0; j < P.cols(); ++j) P.col(j) = P.col(j).cwiseMax(gains(j) * gains);
          gains *= node.s.imag();
        }
      }
      shares.D.setConstant(1 / peak / peak);
      for (Index i = 0; i < there.B.rows(); ++i) {
        shares.B.row(i).setConstant(1 / (there.B.row(i).squaredNorm() + tiny));
        for (RealMatrix& C : shares.C) C.col(i).setConstant(1 / (C.col(i).squaredNorm() + tiny));
      }
      for (Index k = 0; k < length(model_); ++k) {
        const double factor =
            std::norm(factors(model_[k].factor)) / static_cast<double>(nodes.size());
        const RealMatrix& share = shares.at(model_[k]);
        for (Index u = layout_->first[k]; u < layout_->first[k + 1]; ++u) {
          sizes(u) += factor * share(layout_->unknowns[u].row, layout_->unknowns[u].column);
        }
      }
    }
    return sizes;
  }

  void add_values(RealMatrix& matrix, const std::vector<std::vector<Node>>& nodes) const {
    const std::vector<FitValue>& values = task_->values;
    std::vector<RealVector> factors;
    factors.reserve(values.size());
    for (const FitValue& value : values) {
      factors.emplace_back(std::sqrt(value.weight) * value.factors);
    }
    const auto& groups = layout_->groups;
    for (auto first = groups.begin(); first != groups.end(); ++first) {
      for (auto second = first; second != groups.end(); ++second) {
        std::vector<KroneckerSum> sums(values.size());
        workers_->run(length(values), [&](Index v) {
          sums[v] = kronecker_sum(nodes[v], model_[first->front()], model_[second->front()]);
        });
        add_curvature(matrix, *first, *second, sums, factors);
      }
    }
  }

  /// What a higher power than two adds to the curvature of least squares.
  void add_bends(RealMatrix& matrix, const std::vector<std::vector<Node>>& nodes,
                 const std::vector<RealVector>& gradients) const {
    for (Index v = 0; v < length(nodes); ++v) {
      const FitValue& value = task_->values[v];
      const auto* target = std::get_if<SampledError>(&value.target);
      if (!target || target->power == 2) continue;
      std::vector<std::pair<const Node*, const ComplexMatrix*>> bends;
      for (const Node& node : nodes[v]) {
        for (const ComplexMatrix& bend : node.error.bends) bends.emplace_back(&node, &bend);
      }
      RealMatrix rows(matrix.rows(), length(bends));
      workers_->run(length(bends), [&](Index k) {
        rows.col(k) = by_unknowns(misfits_[v]->gradient(*bends[k].first, *bends[k].second), value);
      });
      matrix += value.weight * outer(rows, rows);
      matrix -= value.weight * target->flattening(misfits_[v]->error(*target)) *
                outer(gradients[v], gradients[v]);
    }
  }

  void add_barrier(RealMatrix& matrix) const {
    const Index powers = length(task_->definite_powers);
    for (Index which = 0; which < powers; ++which) {
      std::vector<KroneckerSum> sums;
      for (Index at = which; at < length(inverses_); at += powers) {
        const RealMatrix entries = RealMatrix::Map(inverses_[at].data(), inverses_[at].size(), 1);
        sums.push_back({barrier_strength() * entries, entries});
      }
      const std::vector<Index> terms = bounded_terms(which);
      if (!terms.empty()) add_curvature(matrix, terms, terms, sums, task_->corners);
    }
  }

  /// Between two groups of terms, from a sum at each of the `factors`.
  void add_curvature(RealMatrix& matrix, const std::vector<Index>& first,
                     const std::vector<Index>& second, const std::vector<KroneckerSum>& sums,
                     const std::vector<RealVector>& factors) const {
    std::vector<std::pair<Index, Index>> products;  // of two factors
    std::vector<std::array<Index, 3>> blocks;       // two terms, and their product
    for (const Index k : first) {
      for (const Index l : second) {
        if (first == second && l < k) continue;
        const std::pair<Index, Index> both = std::minmax(model_[k].factor, model_[l].factor);
        const Index known = std::find(products.begin(), products.end(), both) - products.begin();
        if (known == length(products)) products.push_back(both);
        blocks.push_back({k, l, known});
      }
    }
    RealMatrix mixtures(length(sums), length(products));
    for (Index q = 0; q < mixtures.cols(); ++q) {
      for (Index v = 0; v < mixtures.rows(); ++v) {
        mixtures(v, q) = factors[v](products[q].first) * factors[v](products[q].second);
      }
    }
    const Term &one = model_[first[0]], &other = model_[second[0]];
    const bool few = task_->modal && (one.place == Place::states || other.place == Place::states);
    const Curvature curvature(sums, mixtures, one, other, few, *workers_);
    const std::vector<Index>& start = layout_->first;
    workers_->run(length(blocks), [&](Index b) {
      const auto [k, l, mixture] = blocks[b];
      for (Index v = start[l]; v < start[l + 1]; ++v) {
        for (Index u = start[k]; u < (k == l ? v + 1 : start[k + 1]); ++u) {
          matrix(u, v) += between(curvature, mixture, layout_->unknowns[u], layout_->unknowns[v]);
          matrix(v, u) = matrix(u, v);
        }
      }
    });
  }

  const FitTask* task_;
  const Layout* layout_;
  Workers* workers_;
  AffineModel model_;
  std::vector<std::optional<Misfit>> misfits_;
  std::vector<RealMatrix> inverses_;  ///< of the definite matrices, corner by corner
  RealVector scale_;                  ///< if it is fixed
  double square_ = infinity;
  double merit_ = infinity;  ///< that with the barrier
};

}  // namespace

AffineFit fit_affine(const FitTask& task, AffineModel start, FitEffort effort, Workers& workers,
                     const Poll& poll) {
  const Layout layout(start, task);
  AffinePoint at(task, layout, workers, std::move(start));
  if (!(at.square() < infinity && at.stable_at_guards())) return {at.model(), infinity, false};
  at.damp_as_least_squares();
  Pace pace{effort.least_gain, !task.modal};
  const MarquardtRule rule{effort.most_steps, least_squares_gain, 0.1, 4, 3, 1e-14};
  const bool at_rest = marquardt(
      at, rule, [&](double merit) { return pace.worth_more(merit) && poll(at.square()); });
  return {at.model(), at.square(), at_rest || pace.slow};
}

}  // namespace rirka
