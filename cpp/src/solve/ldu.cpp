#include "solve/ldu.hpp"

#include <algorithm>
#include <array>

#include "linalg/dense.hpp"
#include "linalg/subnormals.hpp"
#include "linalg/tall.hpp"
#include "solve/lent_workers.hpp"
#include "solve/panel_kernels.hpp"
#include "solve/panel_substitution.hpp"

namespace rirka {
namespace {

/// Rows of a panel in the trunk that make one task.
constexpr int task_rows = 256;
/// Multiplications, and terms of a sum, below which a plain loop beats the call of a matrix
/// product.
constexpr Index small_update = 8000, least_depth = 4;
/// Entries below which a plain loop beats a transpose in tiles.
constexpr Index small_transpose = 256;
/// Columns of a panel that are eliminated between two matrix products.
constexpr Index strip = 16;

/// Room for one update of up to task_rows rows.
template <class S> struct UpdateSpace {
  static constexpr Index widest = Supernodes::widest_panel;
  Vector<S> scaled = Vector<S>(widest * widest), change = Vector<S>(widest * task_rows);
  std::array<S*, task_rows> targets{};
};

/// Left-looking: each panel collects the updates of those before it, and is then factorized. L and
/// U^T are two halves with the same panels, or one where they are equal. It is of a matrix of T,
/// and holds entries of S.
template <class S, class T> class LduFactor final : public Factor<T> {
 public:
  LduFactor(Symmetry symmetry, OrderingPtr ordering, std::shared_ptr<const Supernodes> supernodes)
      : ordering_(std::move(ordering)),
        nodes_(std::move(supernodes)),
        halves_(symmetry.symmetric ? 1 : 2),
        values_(allocate_tall<S>(static_cast<Index>(nodes_->values) + 2 * lookahead, halves_)),
        definite_(symmetry.hermitian) {}

  /// With room on both sides for fetching ahead.
  S* panels(int half) { return &values_(lookahead, half); }

  void factorize(const Sparse<T>& matrix) {
    [[maybe_unused]] const FlushSubnormals flush;
    const Sparse<T> transposed = halves_ > 1 ? Sparse<T>(matrix.transpose()) : Sparse<T>();
    const Sources sources{&matrix, &transposed};
    Workers alone(1);
    Workers& workers = LentWorkers::or_else(alone);
    workers.run(length(nodes_->branches), [&](Index k) {
      [[maybe_unused]] const FlushSubnormals own_flush;
      Eigen::VectorXi position(matrix.rows());
      UpdateSpace<S> space;
      for (int p = nodes_->branches[k].first; p < nodes_->branches[k].second; ++p) {
        factorize_panel(p, sources, position.data(), space, nullptr);
      }
    });
    Eigen::VectorXi position(matrix.rows());
    UpdateSpace<S> space;
    for (const int p : nodes_->trunk) factorize_panel(p, sources, position.data(), space, &workers);
    check_pivots();
  }

  void check_pivots() {
    for (const Panel& panel : nodes_->panels) {
      for (Index j = 0; j < panel.width; ++j) definite_ &= std::real(block(panel, 0)(j, j)) > 0;
    }
  }

  [[nodiscard]] bool positive_definite() const override { return definite_; }

  [[nodiscard]] bool rough() const override { return !std::is_same_v<S, T>; }

  void solve(Span<T> x, Side side) const override {
    substitute_panels<S, T>(*nodes_, *ordering_,
                            {&values_(lookahead, 0), &values_(lookahead, other(0))}, x, side);
  }

 private:
  /// The matrix whose columns give each half.
  using Sources = std::array<const Sparse<T>*, 2>;

  [[nodiscard]] int other(int half) const { return halves_ - 1 - half; }

  /// Column i is row i of the panel.
  Eigen::Map<Matrix<S>> block(const Panel& panel, int half) {
    return {panels(half) + panel.values, panel.width, panel.height};
  }

  void factorize_panel(int p, const Sources& sources, int* position, UpdateSpace<S>& space,
                       Workers* workers) {
    const Panel& panel = nodes_->panels[p];
    const int* rows = nodes_->rows.data() + panel.rows;
    for (int i = 0; i < panel.height; ++i) position[rows[i]] = i;
    for (int half = 0; half < halves_; ++half) {
      auto own = block(panel, half);
      own.setZero();
      for (int j = 0; j < panel.width; ++j) {
        for (typename Sparse<T>::InnerIterator it(*sources[half], panel.first + j); it; ++it) {
          if (it.row() >= panel.first) own(j, position[it.row()]) = S(it.value());
        }
      }
    }
    const auto over_rows = [&](Index first, const auto& visit) {
      const Index span = panel.height - first;
      const Index parts = (span + task_rows - 1) / task_rows;
      const auto task = [&](Index k, UpdateSpace<S>& room) {
        const Index part = k / halves_;
        visit(static_cast<int>(k % halves_), first + span * part / parts,
              first + span * (part + 1) / parts, room);
      };
      if (workers && parts > 1) {
        workers->run(parts * halves_, [&](Index k) {
          [[maybe_unused]] const FlushSubnormals flush;
          UpdateSpace<S> own_space;
          task(k, own_space);
        });
      } else {
        for (Index k = 0; k < parts * halves_; ++k) task(k, space);
      }
    };
    over_rows(0, [&](int half, Index begin, Index end, UpdateSpace<S>& room) {
      for (std::size_t k = nodes_->first_update[p]; k < nodes_->first_update[p + 1]; ++k) {
        fetch(nodes_->updates[std::min(k + 2, nodes_->updates.size() - 1)], half);
        apply(nodes_->updates[k], panel, half, position, {begin, end}, room);
      }
    });
    factorize_square(panel);
    over_rows(panel.width, [&](int half, Index begin, Index end, UpdateSpace<S>& /*room*/) {
      for (Index first = 0; first < panel.width; first += strip) {
        update_strip(panel, half, first, begin, end);
        solve_strip(panel, half, first, begin, end);
      }
    });
  }

  /// The free triangle of each square receives the other half times D, which update_strip reads.
  void factorize_square(const Panel& panel) {
    const Index w = panel.width;
    for (Index first = 0; first < w; first += strip) {
      const Index end = std::min(first + strip, w);
      for (int half = 0; half < halves_; ++half) update_strip(panel, half, first, first, w);
      for (Index j = first; j < end; ++j) eliminate(panel, j, end);
      for (int half = 0; half < halves_ && end < w; ++half) {
        solve_strip(panel, half, first, end, w);
        auto own = block(panel, half), mirror = block(panel, other(half));
        for (Index j = first; j < end; ++j) {
          for (Index i = end; i < w; ++i) mirror(i, j) = own(j, i) * own(j, j);
        }
      }
    }
  }

  /// Column j, from the rows and columns before `end`.
  void eliminate(const Panel& panel, Index j, Index end) {
    const S pivot = block(panel, 0)(j, j), inverse = S(1) / pivot;
    for (int half = 0; half < halves_; ++half) {
      auto own = block(panel, half), mirror = block(panel, other(half));
      own(j, j) = pivot;
      for (Index i = j + 1; i < end; ++i) own(j, i) = (mirror(i, j) = own(j, i)) * inverse;
    }
    for (int half = 0; half < halves_; ++half) {
      auto own = block(panel, half);
      for (Index i = j + 1; i < end; ++i) {
        for (Index k = j + 1; k <= i; ++k) own(k, i) -= own(k, j) * own(j, i);
      }
    }
  }

  /// Takes the columns before a strip off some of its rows.
  void update_strip(const Panel& panel, int half, Index first, Index begin, Index end) {
    if (first == 0) return;
    auto own = block(panel, half);
    const Index count = std::min(strip, panel.width - first);
    Products<S>::accumulate(own.block(first, begin, count, end - begin), -1,
                            own.block(first, 0, count, first),
                            own.block(0, begin, first, end - begin));
  }

  /// Four rows at a time; the last group repeats a row.
  void solve_strip(const Panel& panel, int half, Index first, Index begin, Index end) {
    using Four = Eigen::Matrix<S, 4, 1>;
    const Index w = panel.width;
    const Index count = std::min(strip, w - first);
    S* L = panels(half) + panel.values + first;
    const S* square = &block(panel, other(half))(first, first);
    std::array<S, strip> inverse;
    for (Index j = 0; j < count; ++j) inverse[j] = S(1) / square[j * w + j];
    std::array<Four, strip> x;
    for (Index i = begin; i < end; i += 4) {
      const auto row = [&](Index k) { return L + std::min(i + k, end - 1) * w; };
      const std::array<S*, 4> rows{row(0), row(1), row(2), row(3)};
      for (Index j = 0; j < count; ++j) {
        Multiples<4, S> earlier, scaled;
        for (Index k = 0; k < j; ++k) earlier.add(square[j * w + k], x[k].data());
        x[j] = Four(rows[0][j], rows[1][j], rows[2][j], rows[3][j]) - earlier.sum();
        scaled.add(inverse[j], x[j].data());
        const Four sum = scaled.sum();
#pragma GCC unroll 4
        for (Index k = 0; k < 4; ++k) rows[k][j] = sum(k);
      }
    }
  }

  /// The source of a later update has long left the cache.
  void fetch(Supernodes::Update update, int half) {
    constexpr Index line = 64 / sizeof(S), most_lines = 16;
    const Panel& source = nodes_->panels[update.panel];
    const S* first = panels(half) + source.values + Index{update.begin} * source.width;
    const Index count = Index{source.height - update.begin} * source.width;
    fetch_ahead(&nodes_->rows[source.rows + update.begin]);
    for (Index k = 0; k < std::min(count, most_lines * line); k += line) fetch_ahead(first + k);
  }

  /// To a range of the target's rows.
  void apply(Supernodes::Update update, const Panel& target, int half, const int* position,
             std::pair<Index, Index> range, UpdateSpace<S>& space) {
    const Panel& source = nodes_->panels[update.panel];
    const int* rows = nodes_->rows.data() + source.rows;
    const int* first = rows + update.begin;
    const int* last = rows + source.height;
    const int* target_rows = nodes_->rows.data() + target.rows;
    if (range.first > 0) first = std::lower_bound(first, last, target_rows[range.first]);
    if (range.second < target.height)
      last = std::lower_bound(first, last, target_rows[range.second]);
    const Index count = last - first;
    if (count == 0) return;
    const Index columns = update.end - update.begin;
    const Index w = source.width;
    const View<S> from = block(source, half).middleCols(first - rows, count);
    auto whole = block(source, other(half)), to = block(target, half);
    auto scaled = Matrix<S>::Map(space.scaled.data(), columns, w);
    const S* head = &whole(0, update.begin);
    if (columns * w < small_transpose) {
      for (Index k = 0; k < w; ++k) {
        const S pivot = whole(k, k);
        for (Index j = 0; j < columns; ++j) scaled(j, k) = head[j * w + k] * pivot;
      }
    } else {
      copy_adjoint<S>(whole.middleCols(update.begin, columns), scaled);
      for (Index k = 0; k < w; ++k) scaled.col(k) = scaled.col(k).conjugate() * whole(k, k);
    }
    const int* targets = rows + update.begin;
    const bool small = count * columns * w < small_update || w < least_depth;
    if (!small && targets[columns - 1] - targets[0] == columns - 1 &&
        position[last[-1]] - position[*first] == count - 1) {
      Products<S>::accumulate(to.block(targets[0] - target.first, position[*first], columns, count),
                              -1, scaled, from);
      return;
    }
    for (Index i = 0; i < count; ++i) space.targets[i] = &to(0, position[first[i]]);
    auto change = Matrix<S>::Map(space.change.data(), columns, count);
    if (!small) {
      change.setZero();
      Products<S>::accumulate(change, 1, scaled, from);
    }
    // Runs of adjacent columns, cut to the widths of the registers.
    for (Index j = 0, width = 0; j < columns; j += width) {
      int power = 3;
      const auto fits = [&](Index size) {
        return j + size <= columns && targets[j + size - 1] - targets[j] == size - 1;
      };
      for (width = 8; !fits(width); width /= 2) --power;
      const Index column = targets[j] - target.first;
      if (small) {
        subtract_kernels<S>[power](&scaled(j, 0), columns, from, space.targets.data(), column);
      } else {
        scatter_kernels<S>[power](&change(j, 0), columns, count, space.targets.data(), column);
      }
    }
  }

  OrderingPtr ordering_;
  std::shared_ptr<const Supernodes> nodes_;
  int halves_;
  Matrix<S> values_;
  bool definite_;
};

}  // namespace

template <class Entry, class S>
std::unique_ptr<Factor<S>> factorize_ldu(const Sparse<S>& matrix, Symmetry symmetry,
                                         const OrderingPtr& ordering,
                                         const std::shared_ptr<const Supernodes>& supernodes) {
  auto factor = std::make_unique<LduFactor<Entry, S>>(symmetry, ordering, supernodes);
  factor->factorize(matrix);
  return factor;
}

std::vector<std::unique_ptr<Factor<double>>> factorize_ldlt_together(
    const SharedPattern<double>& matrix, const std::vector<double>& shifts,
    const OrderingPtr& ordering, const std::shared_ptr<const Supernodes>& supernodes) {
  std::vector<std::unique_ptr<LduFactor<double, double>>> factors(shifts.size());
  std::vector<double*> targets;
  for (auto& factor : factors) {
    factor =
        std::make_unique<LduFactor<double, double>>(Symmetry{true, true}, ordering, supernodes);
    targets.push_back(factor->panels(0));
  }
  factorize_fronts(matrix, *supernodes, shifts, targets);
  for (const auto& factor : factors) factor->check_pivots();
  return {std::make_move_iterator(factors.begin()), std::make_move_iterator(factors.end())};
}

template std::unique_ptr<Factor<double>> factorize_ldu<double>(
    const Sparse<double>&, Symmetry, const OrderingPtr&, const std::shared_ptr<const Supernodes>&);
template std::unique_ptr<Factor<double>> factorize_ldu<Single<double>>(
    const Sparse<double>&, Symmetry, const OrderingPtr&, const std::shared_ptr<const Supernodes>&);
template std::unique_ptr<Factor<Complex>> factorize_ldu<Complex>(
    const Sparse<Complex>&, Symmetry, const OrderingPtr&, const std::shared_ptr<const Supernodes>&);
template std::unique_ptr<Factor<Complex>> factorize_ldu<Single<Complex>>(
    const Sparse<Complex>&, Symmetry, const OrderingPtr&, const std::shared_ptr<const Supernodes>&);

}  // namespace rirka
