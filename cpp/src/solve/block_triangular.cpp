#include "solve/block_triangular.hpp"

#include <algorithm>
#include <mutex>

#include "solve/sparse_solver.hpp"

namespace rirka {
namespace {

/// A smaller strong component, in unknowns or as a share of all, does not repay a solver of its
/// own.
constexpr Index least_block = 200, most_blocks = 32;

/// The strong component of each unknown, by Tarjan's search. Those that it acts on have no higher
/// number.
std::vector<int> strong_components(const Sparse<double>& pattern) {
  const auto n = static_cast<int>(pattern.cols());
  std::vector<int> component(n, -1), low(n, -1), open, path;
  std::vector<int> arrival(n), next(pattern.outerIndexPtr(), pattern.outerIndexPtr() + n);
  int clock = 0, count = 0;
  const auto enter = [&](int j) {
    low[j] = arrival[j] = clock++;
    open.push_back(j);
    path.push_back(j);
  };
  for (int root = 0; root < n; ++root) {
    if (low[root] < 0) enter(root);
    while (!path.empty()) {
      const int j = path.back();
      if (next[j] < pattern.outerIndexPtr()[j + 1]) {
        const int i = pattern.innerIndexPtr()[next[j]];
        if (low[i] < 0) {
          enter(i);
          continue;
        }
        if (component[i] < 0) low[j] = std::min(low[j], low[i]);
        ++next[j];
        continue;
      }
      path.pop_back();
      if (low[j] < arrival[j]) continue;
      for (; component[j] < 0; open.pop_back()) component[open.back()] = count;
      ++count;
    }
  }
  return component;
}

/// An entry outside the diagonal blocks.
template <class S> struct Link {
  int row, column, power;
  S value;
};

template <class S> struct Part {
  std::vector<int> unknowns;
  std::shared_ptr<Solver> solver;
  bool constant = false;       ///< the same at every shift
  std::vector<Link<S>> links;  ///< in its rows
};

template <class S, class T> struct BlockFactor final : Factor<T> {
  void solve(Span<T> x, Side side) const override {
    for (Index step = 0; step < length(*parts); ++step) {
      const Index k = side == Side::right ? step : length(*parts) - 1 - step;
      const Part<S>& part = (*parts)[k];
      if (side == Side::right) pass_on(part, x, side);
      Matrix<T> own(length(part.unknowns), x.cols());
      for (Index j = 0; j < x.cols(); ++j) {
        for (Index i = 0; i < own.rows(); ++i) own(i, j) = x(part.unknowns[i], j);
      }
      if (!part.constant) {
        shifted[k]->solve(own, side);
      } else if constexpr (std::is_same_v<S, T>) {
        constant[k]->solve(own, side);
      } else {
        solve_in_parts(*constant[k], own, side);
      }
      for (Index j = 0; j < x.cols(); ++j) {
        for (Index i = 0; i < own.rows(); ++i) x(part.unknowns[i], j) = own(i, j);
      }
      if (side == Side::left) pass_on(part, x, side);
    }
  }

  void pass_on(const Part<S>& part, Span<T> x, Side side) const {
    for (Index j = 0; j < x.cols(); ++j) {
      for (const Link<S>& link : part.links) {
        const T value = powers[link.power] * link.value;
        if (side == Side::right) {
          x(link.row, j) -= value * x(link.column, j);
        } else {
          x(link.column, j) -= Eigen::numext::conj(value) * x(link.row, j);
        }
      }
    }
  }

  std::shared_ptr<const std::vector<Part<S>>> parts;
  std::vector<T> powers;  ///< of the shift, with the sign of each coefficient
  std::vector<std::shared_ptr<const Factor<S>>> constant;
  std::vector<std::unique_ptr<Factor<T>>> shifted;
};

template <class S> class BlockSolver final : public DirectSolver<S, BlockSolver<S>> {
 public:
  BlockSolver(const std::vector<const Sparse<S>*>& coefficients, double sign,
              const SparseSolverOptions& options, const Blocks& blocks)
      : sign_(sign), terms_(length(coefficients)), constant_(blocks.size()) {
    std::vector<int> block_of(coefficients[0]->rows()), place(block_of.size());
    for (int b = 0; b < length(blocks); ++b) {
      for (int i = 0; i < length(blocks[b]); ++i) {
        block_of[blocks[b][i]] = b;
        place[blocks[b][i]] = i;
      }
    }
    std::vector<Part<S>> parts(blocks.size());
    for (int b = 0; b < length(blocks); ++b) {
      const Index size = length(blocks[b]);
      std::vector<Sparse<S>> own(terms_, Sparse<S>(size, size));
      std::vector<const Sparse<S>*> pointers;
      for (int power = 0; power < terms_; ++power) {
        for (const int j : blocks[b]) {
          own[power].startVec(place[j]);
          for (typename Sparse<S>::InnerIterator it(*coefficients[power], j); it; ++it) {
            if (it.value() == S(0)) continue;
            if (block_of[it.row()] == b) {
              own[power].insertBack(place[it.row()], place[j]) = it.value();
            } else {
              parts[block_of[it.row()]].links.push_back({it.index(), j, power, it.value()});
            }
          }
        }
        own[power].finalize();
        pointers.push_back(&own[power]);
      }
      parts[b].unknowns = blocks[b];
      parts[b].solver = sparse_solver_on(pointers, sign, options);
      parts[b].constant = std::all_of(own.begin() + 1, own.end(),
                                      [](const Sparse<S>& term) { return term.nonZeros() == 0; });
    }
    parts_ = std::make_shared<const std::vector<Part<S>>>(std::move(parts));
  }

  [[nodiscard]] SolverCost cost() const override {
    SolverCost total{tiny, 0, 0, tiny, 0};
    for (const Part<S>& part : *parts_) {
      const SolverCost own = part.solver->cost();
      total.solve += own.solve;
      if (part.constant) continue;  // made and held once, like the matrices
      total.factorization += own.factorization;
      total.bytes += own.bytes;
      total.complex_factorization += own.complex_factorization;
      total.complex_bytes += own.complex_bytes;
    }
    return total;
  }
  [[nodiscard]] bool threaded() const override {
    return std::any_of(parts_->begin(), parts_->end(),
                       [](const Part<S>& part) { return part.solver->threaded(); });
  }

 private:
  friend DirectSolver<S, BlockSolver>;

  template <class T> std::unique_ptr<Factor<T>> factorize_at(T shift) {
    auto factor = std::make_unique<BlockFactor<S, T>>();
    factor->parts = parts_;
    factor->powers = {T(sign_), shift};
    while (length(factor->powers) < terms_) factor->powers.push_back(factor->powers.back() * shift);
    for (const Part<S>& part : *parts_) {
      factor->shifted.push_back(part.constant ? nullptr : part.solver->factorize(shift));
    }
    const std::lock_guard<std::mutex> lock(mutex_);
    for (Index k = 0; k < length(constant_); ++k) {
      const Part<S>& part = (*parts_)[k];
      if (part.constant && !constant_[k]) constant_[k] = part.solver->factorize(S(0));
    }
    factor->constant = constant_;
    return factor;
  }

  double sign_;
  Index terms_;
  std::shared_ptr<const std::vector<Part<S>>> parts_;
  std::mutex mutex_;
  std::vector<std::shared_ptr<const Factor<S>>> constant_;
};

}  // namespace

Blocks triangular_blocks(const Sparse<double>& pattern) {
  const std::vector<int> component = strong_components(pattern);
  std::vector<int> sizes(1 + *std::max_element(component.begin(), component.end()));
  for (const int own : component) ++sizes[own];
  const Index large = std::max(least_block, pattern.cols() / most_blocks);
  std::vector<int> block_of(sizes.size());
  for (Index k = length(sizes) - 2; k >= 0; --k) {
    block_of[k] = block_of[k + 1] + (std::max(sizes[k], sizes[k + 1]) >= large ? 1 : 0);
  }
  Blocks blocks(block_of[0] + 1);
  for (int j = 0; j < length(component); ++j) blocks[block_of[component[j]]].push_back(j);
  return blocks;
}

template <class S>
std::shared_ptr<Solver> block_solver_on(const std::vector<const Sparse<S>*>& coefficients,
                                        double sign, const SparseSolverOptions& options,
                                        const Blocks& blocks) {
  return std::make_shared<BlockSolver<S>>(coefficients, sign, options, blocks);
}

template std::shared_ptr<Solver> block_solver_on(const std::vector<const Sparse<double>*>&, double,
                                                 const SparseSolverOptions&, const Blocks&);
template std::shared_ptr<Solver> block_solver_on(const std::vector<const Sparse<Complex>*>&, double,
                                                 const SparseSolverOptions&, const Blocks&);

}  // namespace rirka
