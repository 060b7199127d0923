#include "solve/ldlt.hpp"

#include <algorithm>

#include "linalg/dense.hpp"
#include "linalg/tall.hpp"

namespace rirka {
namespace {

using Panel = Supernodes::Panel;

/// Rows of a panel in the trunk that make one task.
constexpr int task_rows = 256;
/// Multiplications below which a plain loop beats the call of a matrix product.
constexpr Index small_update = 1500;
constexpr std::size_t cache_line = 64;

/// Substitution with the columns of the right-hand side interleaved, four rows of L at a time.
template <int Width, class S> struct PanelSolves {
  using Row = Eigen::Matrix<S, Width, 1>;
  static Eigen::Map<Row> at(S* work, Index row) { return Eigen::Map<Row>(work + row * Width); }

  static void forward(const Panel& panel, const int* rows, const S* L, S* work) {
    const Index w = panel.width;
    S* own = work + Index{panel.first} * Width;
    Index i = 1;
    const auto single_rows = [&](Index end) {
      for (; i < end; ++i) {
        Row sum = Row::Zero();
        for (Index j = 0; j < std::min(i, w); ++j) sum += L[i * w + j] * at(own, j);
        at(work, rows[i]) -= sum;
      }
    };
    single_rows(w);
    for (; i + 4 <= panel.height; i += 4) {
      const S* l = L + i * w;
      Row a = Row::Zero(), b = a, c = a, d = a;
      for (Index j = 0; j < w; ++j) {
        const Row x = at(own, j);
        a += l[j] * x;
        b += l[w + j] * x;
        c += l[2 * w + j] * x;
        d += l[3 * w + j] * x;
      }
      at(work, rows[i]) -= a;
      at(work, rows[i + 1]) -= b;
      at(work, rows[i + 2]) -= c;
      at(work, rows[i + 3]) -= d;
    }
    single_rows(panel.height);
  }

  static void backward(const Panel& panel, const int* rows, const S* L, S* work) {
    const Index w = panel.width;
    S* own = work + Index{panel.first} * Width;
    for (Index j = 0; j < w; ++j) at(own, j) *= S(1) / L[j * w + j];
    Index i = panel.height;
    for (; i - 4 >= w; i -= 4) {
      const S* l = L + (i - 4) * w;
      const Row a = at(work, rows[i - 4]), b = at(work, rows[i - 3]);
      const Row c = at(work, rows[i - 2]), d = at(work, rows[i - 1]);
      for (Index j = 0; j < w; ++j) {
        at(own, j) -= (l[j] * a + l[w + j] * b) + (l[2 * w + j] * c + l[3 * w + j] * d);
      }
    }
    while (--i > 0) {
      const Row x = at(work, rows[i]);
      for (Index j = 0; j < std::min(i, w); ++j) at(own, j) -= L[i * w + j] * x;
    }
  }
};

/// Left-looking: each panel collects the updates of those before it, and is then factorized.
template <class S> class LdltFactor final : public Factor<S> {
 public:
  LdltFactor(const Sparse<S>& matrix, OrderingPtr ordering,
             std::shared_ptr<const Supernodes> supernodes)
      : ordering_(std::move(ordering)),
        nodes_(std::move(supernodes)),
        values_(allocate_tall<S>(static_cast<Index>(nodes_->values), 1)) {
    Workers alone(1);
    Workers& workers = LentWorkers::current ? *LentWorkers::current : alone;
    workers.run(length(nodes_->branches), [&](Index k) {
      Eigen::VectorXi position(matrix.rows());
      for (int p = nodes_->branches[k].first; p < nodes_->branches[k].second; ++p) {
        factorize_panel(p, matrix, position.data(), nullptr);
      }
    });
    Eigen::VectorXi position(matrix.rows());
    for (const int p : nodes_->trunk) factorize_panel(p, matrix, position.data(), &workers);
    for (const Panel& panel : nodes_->panels) {
      for (Index j = 0; j < panel.width; ++j) definite_ &= std::real(block(panel)(j, j)) > 0;
    }
  }

  [[nodiscard]] bool positive_definite() const override { return definite_; }

  void solve(Span<S> x, Side side) const override {
    for (Index first = 0; first < x.cols(); first += widest) {
      const Index count = std::min<Index>(widest, x.cols() - first);
      if (count <= widest / 2) {
        substitute<widest / 2>(x.middleCols(first, count), side);
      } else {
        substitute<widest>(x.middleCols(first, count), side);
      }
    }
  }

 private:
  static constexpr int widest = cache_line / sizeof(S);

  /// Column i is row i of the panel.
  Eigen::Map<Matrix<S>> block(const Panel& panel) {
    return {values_.data() + panel.values, panel.width, panel.height};
  }

  void factorize_panel(int p, const Sparse<S>& matrix, int* position, Workers* workers) {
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
      const Index tasks = workers ? span / task_rows : 1;
      if (tasks <= 1) return visit(first, panel.height);
      workers->run(
          tasks, [&](Index k) { visit(first + span * k / tasks, first + span * (k + 1) / tasks); });
    };
    over_rows(0, [&](Index begin, Index end) {
      for (std::size_t k = nodes_->first_update[p]; k < nodes_->first_update[p + 1]; ++k) {
        apply(nodes_->updates[k], panel, position, rows[begin], rows[end - 1]);
      }
    });
    const Index w = panel.width;
    const bool narrow = w * w * panel.height < 4 * small_update;
    eliminate_rows(panel, narrow ? panel.height : w);
    if (narrow || panel.height == w) return;
    const Matrix<S> lower = own.leftCols(w).transpose();
    const Vector<S> scale = lower.diagonal().cwiseInverse();
    over_rows(w, [&](Index begin, Index end) {
      Matrix<S> part = own.middleCols(begin, end - begin);
      lower.template triangularView<Eigen::UnitLower>().solveInPlace(part);
      own.middleCols(begin, end - begin) = scale.asDiagonal() * part;
    });
  }

  void eliminate_rows(const Panel& panel, Index end) {
    const Index w = panel.width;
    S* L = values_.data() + panel.values;
    for (Index i = 0; i < end; ++i) {
      S* row = L + i * w;
      for (Index j = 1; j < std::min(i, w); ++j) {
        S sum = 0;
        for (Index k = 0; k < j; ++k) sum += L[j * w + k] * row[k];
        row[j] -= sum;
      }
      for (Index j = 0; j < std::min(i, w); ++j) {
        const S entry = row[j] / L[j * w + j];
        if (i < w) row[i] -= entry * row[j];
        row[j] = entry;
      }
    }
  }

  /// To the rows of the target from `lowest` to `highest`.
  void apply(Supernodes::Update update, const Panel& target, const int* position, int lowest,
             int highest) {
    const Panel& source = nodes_->panels[update.panel];
    const int* rows = nodes_->rows.data() + source.rows;
    const int* last = rows + source.height;
    const Index begin = std::lower_bound(rows + update.begin, last, lowest) - rows;
    const Index count = std::upper_bound(rows + begin, last, highest) - rows - begin;
    const Index columns = update.end - update.begin;
    const Index w = source.width;
    const auto from = block(source);
    auto to = block(target);
    const int* targets = rows + update.begin;
    if (count * columns * w < small_update) {
      for (Index i = begin; i < begin + count; ++i) {
        for (Index j = 0; j < std::min(columns, i - update.begin + 1); ++j) {
          S sum = 0;
          for (Index k = 0; k < w; ++k) sum += from(k, update.begin + j) * from(k, k) * from(k, i);
          to(targets[j] - target.first, position[rows[i]]) -= sum;
        }
      }
      return;
    }
    Matrix<S> scaled(columns, w);
    for (Index k = 0; k < w; ++k) {
      for (Index j = 0; j < columns; ++j) scaled(j, k) = from(k, update.begin + j) * from(k, k);
    }
    const Matrix<S> change = product(scaled, from.middleCols(begin, count));
    const bool adjacent = targets[columns - 1] - targets[0] == columns - 1;
    for (Index i = 0; i < count; ++i) {
      S* row = &to(0, position[rows[begin + i]]);
      if (adjacent) {
        Eigen::Map<Vector<S>>(row + targets[0] - target.first, columns) -= change.col(i);
      } else {
        for (Index j = 0; j < columns; ++j) row[targets[j] - target.first] -= change(j, i);
      }
    }
  }

  /// The adjoint of a symmetric matrix is its conjugate.
  template <int Width> void substitute(Span<S> x, Side side) const {
    const auto oriented = [&](S value) {
      return side == Side::left ? Eigen::numext::conj(value) : value;
    };
    // Each row of the work is one cache line, so only that side is visited out of order.
    const std::vector<int>& position = ordering_->position;
    Matrix<S> room = allocate_tall<S>(Width, x.rows() + 2);
    void* start = room.data();
    std::size_t bytes = sizeof(S) * static_cast<std::size_t>(room.size());
    Eigen::Map<Eigen::Matrix<S, Width, Eigen::Dynamic>> work(
        static_cast<S*>(std::align(cache_line, 1, start, bytes)), Width, x.rows());
    for (Index k = 0; k < x.rows(); ++k) {
      for (Index j = 0; j < Width; ++j)
        work(j, position[k]) = j < x.cols() ? oriented(x(k, j)) : S(0);
    }
    const std::vector<Panel>& panels = nodes_->panels;
    const int* rows = nodes_->rows.data();
    // Small panels are read in an order that the processor does not foresee.
    constexpr auto ahead = static_cast<Index>(4096 / sizeof(S));
    const auto prefetch = [&](const Panel& panel, Index offset) {
      const Index first = static_cast<Index>(panel.values) + offset;
      const Index end = first + std::min(Index{panel.width} * panel.height, ahead);
      for (Index k = std::max<Index>(first, 0); k < std::min(end, values_.size()); k += widest) {
        Eigen::internal::prefetch(values_.data() + k);
      }
    };
    for (const Panel& panel : panels) {
      prefetch(panel, ahead);
      PanelSolves<Width, S>::forward(panel, rows + panel.rows, values_.data() + panel.values,
                                     work.data());
    }
    for (auto it = panels.rbegin(); it != panels.rend(); ++it) {
      prefetch(*it, -ahead);
      PanelSolves<Width, S>::backward(*it, rows + it->rows, values_.data() + it->values,
                                      work.data());
    }
    for (Index k = 0; k < x.rows(); ++k) {
      for (Index j = 0; j < x.cols(); ++j) x(k, j) = oriented(work(j, position[k]));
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
  return std::make_unique<LdltFactor<S>>(matrix, ordering, supernodes);
}

template std::unique_ptr<Factor<double>> factorize_ldlt(const Sparse<double>&, const OrderingPtr&,
                                                        const std::shared_ptr<const Supernodes>&);
template std::unique_ptr<Factor<Complex>> factorize_ldlt(const Sparse<Complex>&, const OrderingPtr&,
                                                         const std::shared_ptr<const Supernodes>&);

}  // namespace rirka
