#include "solve/ldlt.hpp"

#include <algorithm>
#include <array>

#include "linalg/dense.hpp"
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

/// Left-looking: each panel collects the updates of those before it, and is then factorized.
template <class S> class LdltFactor final : public Factor<S> {
 public:
  LdltFactor(OrderingPtr ordering, std::shared_ptr<const Supernodes> supernodes)
      : ordering_(std::move(ordering)),
        nodes_(std::move(supernodes)),
        values_(allocate_tall<S>(static_cast<Index>(nodes_->values) + 2 * lookahead, 1)) {}

  /// With room on both sides for fetching ahead.
  S* panels() { return values_.data() + lookahead; }

  void factorize(const Sparse<S>& matrix) {
    Workers alone(1);
    Workers& workers = LentWorkers::or_else(alone);
    workers.run(length(nodes_->branches), [&](Index k) {
      Eigen::VectorXi position(matrix.rows());
      UpdateSpace<S> space;
      for (int p = nodes_->branches[k].first; p < nodes_->branches[k].second; ++p) {
        factorize_panel(p, matrix, position.data(), space, nullptr);
      }
    });
    Eigen::VectorXi position(matrix.rows());
    UpdateSpace<S> space;
    for (const int p : nodes_->trunk) factorize_panel(p, matrix, position.data(), space, &workers);
    check_pivots();
  }

  void check_pivots() {
    for (const Panel& panel : nodes_->panels) {
      for (Index j = 0; j < panel.width; ++j) definite_ &= std::real(block(panel)(j, j)) > 0;
    }
  }

  [[nodiscard]] bool positive_definite() const override { return definite_; }

  void solve(Span<S> x, Side side) const override {
    substitute_panels(*nodes_, *ordering_, values_.data() + lookahead, x, side);
  }

 private:
  /// Column i is row i of the panel.
  Eigen::Map<Matrix<S>> block(const Panel& panel) {
    return {panels() + panel.values, panel.width, panel.height};
  }

  void factorize_panel(int p, const Sparse<S>& matrix, int* position, UpdateSpace<S>& space,
                       Workers* workers) {
    const Panel& panel = nodes_->panels[p];
    const int* rows = nodes_->rows.data() + panel.rows;
    auto own = block(panel);
    for (int i = 0; i < panel.height; ++i) position[rows[i]] = i;
    own.setZero();
    for (int j = 0; j < panel.width; ++j) {
      for (typename Sparse<S>::InnerIterator it(matrix, panel.first + j); it; ++it) {
        if (it.row() >= panel.first) own(j, position[it.row()]) = it.value();
      }
    }
    const auto over_rows = [&](Index first, const auto& visit) {
      const Index span = panel.height - first;
      const Index tasks = (span + task_rows - 1) / task_rows;
      const auto bound = [&](Index k) { return first + span * k / tasks; };
      if (workers && tasks > 1) {
        workers->run(tasks, [&](Index k) {
          UpdateSpace<S> own_space;
          visit(bound(k), bound(k + 1), own_space);
        });
      } else {
        for (Index k = 0; k < tasks; ++k) visit(bound(k), bound(k + 1), space);
      }
    };
    over_rows(0, [&](Index begin, Index end, UpdateSpace<S>& room) {
      for (std::size_t k = nodes_->first_update[p]; k < nodes_->first_update[p + 1]; ++k) {
        apply(nodes_->updates[k], panel, position, {begin, end}, room);
      }
    });
    factorize_square(panel);
    over_rows(panel.width, [&](Index begin, Index end, UpdateSpace<S>& /*room*/) {
      for (Index first = 0; first < panel.width; first += strip) {
        update_strip(panel, first, begin, end);
        solve_strip(panel, first, begin, end);
      }
    });
  }

  /// The free triangle of the square receives L D, which update_strip reads.
  void factorize_square(const Panel& panel) {
    const Index w = panel.width;
    auto own = block(panel);
    for (Index first = 0; first < w; first += strip) {
      const Index end = std::min(first + strip, w);
      update_strip(panel, first, first, w);
      for (Index j = first; j < end; ++j) {
        const S inverse = S(1) / own(j, j);
        for (Index i = j + 1; i < end; ++i) {
          const S entry = own(i, j) = own(j, i);
          own(j, i) = entry * inverse;
          for (Index k = j + 1; k <= i; ++k) own(k, i) -= own(k, j) * own(j, i);
        }
      }
      if (end == w) break;
      solve_strip(panel, first, end, w);
      for (Index j = first; j < end; ++j) {
        for (Index i = end; i < w; ++i) own(i, j) = own(j, i) * own(j, j);
      }
    }
  }

  /// Takes the columns before a strip off some of its rows.
  void update_strip(const Panel& panel, Index first, Index begin, Index end) {
    if (first == 0) return;
    auto own = block(panel);
    const Index count = std::min(strip, panel.width - first);
    Products<S>::accumulate(own.block(first, begin, count, end - begin), -1,
                            own.block(first, 0, count, first),
                            own.block(0, begin, first, end - begin));
  }

  /// Four rows at a time; the last group repeats a row.
  void solve_strip(const Panel& panel, Index first, Index begin, Index end) {
    using Four = Eigen::Matrix<S, 4, 1>;
    const Index w = panel.width;
    const Index count = std::min(strip, w - first);
    S* L = panels() + panel.values + first;
    const S* square = L + first * w;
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

  /// To a range of the target's rows.
  void apply(Supernodes::Update update, const Panel& target, const int* position,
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
    auto whole = block(source);
    const View<S> from = whole.middleCols(first - rows, count);
    auto to = block(target);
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
  Matrix<S> values_;
  bool definite_ = is_real<S>;
};

}  // namespace

template <class S>
std::unique_ptr<Factor<S>> factorize_ldlt(const Sparse<S>& matrix, const OrderingPtr& ordering,
                                          const std::shared_ptr<const Supernodes>& supernodes) {
  auto factor = std::make_unique<LdltFactor<S>>(ordering, supernodes);
  factor->factorize(matrix);
  return factor;
}

std::vector<std::unique_ptr<Factor<double>>> factorize_ldlt_together(
    const SharedPattern<double>& matrix, const std::vector<double>& shifts,
    const OrderingPtr& ordering, const std::shared_ptr<const Supernodes>& supernodes) {
  std::vector<std::unique_ptr<LdltFactor<double>>> factors(shifts.size());
  std::vector<double*> targets;
  for (auto& factor : factors) {
    factor = std::make_unique<LdltFactor<double>>(ordering, supernodes);
    targets.push_back(factor->panels());
  }
  factorize_fronts(matrix, *supernodes, shifts, targets);
  for (const auto& factor : factors) factor->check_pivots();
  return {std::make_move_iterator(factors.begin()), std::make_move_iterator(factors.end())};
}

template std::unique_ptr<Factor<double>> factorize_ldlt(const Sparse<double>&, const OrderingPtr&,
                                                        const std::shared_ptr<const Supernodes>&);
template std::unique_ptr<Factor<Complex>> factorize_ldlt(const Sparse<Complex>&, const OrderingPtr&,
                                                         const std::shared_ptr<const Supernodes>&);

}  // namespace rirka
