#include "solve/panel_substitution.hpp"

#include <memory>

#include "linalg/dense.hpp"
#include "linalg/fetch.hpp"
#include "linalg/subnormals.hpp"
#include "linalg/tall.hpp"
#include "solve/lent_workers.hpp"
#include "solve/panel_kernels.hpp"

namespace rirka {
namespace {

constexpr std::size_t line_bytes = 64;
/// Entries of L that repay a task.
constexpr Index task_entries = 32768;

/// On a copy of the right-hand side in the order of elimination, whose rows fill half a cache line
/// or a whole one.
template <int Width, class S> class PanelSweeps {
  using Solves = PanelSolves<Width, S>;

 public:
  PanelSweeps(const Supernodes& nodes, const Ordering& ordering, Sides<const S*> values)
      : nodes_(nodes),
        position_(ordering.position.data()),
        n_(length(ordering.position)),
        triangles_(values),
        room_(allocate_briefly<S>(Width, n_ + length(nodes.shared_rows) + 2)) {
    void* start = room_.data();
    std::size_t bytes = sizeof(S) * static_cast<std::size_t>(room_.size());
    work_ = static_cast<S*>(std::align(line_bytes, 1, start, bytes));
  }

  /// The adjoint is the conjugate, with the triangles exchanged.
  template <class T> void solve(Span<T> x, Side side, Workers& workers) {
    const auto oriented = [&](T value) {
      return side == Side::left ? Eigen::numext::conj(value) : value;
    };
    const Index count = x.cols(), stride = x.outerStride();
    // Single precision has little range.
    std::array<double, Width> size{}, inverse{};
    for (Index j = 0; j < count; ++j) {
      size[j] = std::is_same_v<S, T> ? 1 : std::sqrt(squared_norm(x.col(j))) + tiny;
      inverse[j] = 1 / size[j];
    }
    T* columns = x.data();
    over_rows(workers, [&](Index k, S* row) {
      std::fill_n(row, Width, S(0));
      for (Index j = 0; j < count; ++j) row[j] = S(inverse[j] * oriented(columns[k + j * stride]));
    });
    values_ = triangles_[side];
    forward(workers);
    values_ = triangles_[other_side(side)];
    backward(workers);
    over_rows(workers, [&](Index k, const S* row) {
      for (Index j = 0; j < count; ++j) columns[k + j * stride] = size[j] * oriented(T(row[j]));
    });
  }

 private:
  /// Small panels are read in an order that the processor does not foresee.
  static constexpr auto ahead = static_cast<Index>(4096 / sizeof(S));

  auto at(Index row) { return Solves::at(work_, row); }

  /// Visits each unknown with its row of the work.
  template <class Visit> void over_rows(Workers& workers, const Visit& visit) {
    const Index parts = workers.threads();
    run(workers, parts, [&](Index part) {
      for (Index k = n_ * part / parts, end = n_ * (part + 1) / parts; k < end; ++k) {
        fetch_ahead(work_ + Index{position_[std::min(k + 32, n_ - 1)]} * Width);
        visit(k, work_ + Index{position_[k]} * Width);
      }
    });
  }

  void prefetch(const Panel& panel, Index offset) const {
    if (panel.width <= Solves::narrow) return;  // its kernel does that
    const Index first = static_cast<Index>(panel.values) + offset;
    const Index end = std::min(first + std::min(Index{panel.width} * panel.height, ahead),
                               static_cast<Index>(nodes_.values));
    for (Index k = std::max<Index>(first, 0); k < end; k += line_bytes / sizeof(S)) {
      fetch_ahead(values_ + k);
    }
  }

  static Index parts(const Panel& panel) {
    return std::max<Index>(Index{panel.width} * (panel.height - panel.width) / task_entries, 1);
  }

  /// Of the rows under the square.
  static std::pair<Index, Index> part(const Panel& panel, Index k) {
    const Index span = panel.height - panel.width;
    return {panel.width + span * k / parts(panel), panel.width + span * (k + 1) / parts(panel)};
  }

  template <class Task> static void run(Workers& workers, Index count, const Task& task) {
    workers.run(count, [&](Index k) {
      [[maybe_unused]] const FlushSubnormals flush;
      task(k);
    });
  }

  void forward(Workers& workers) {
    const std::vector<int>& shared = nodes_.shared_rows;
    std::fill_n(work_ + n_ * Width, length(shared) * Width, S(0));
    run(workers, length(nodes_.branches), [&](Index k) {
      for (int p = nodes_.branches[k].first; p < nodes_.branches[k].second; ++p) {
        const Panel& panel = nodes_.panels[p];
        prefetch(panel, ahead);
        Solves::kernels(panel).forward(panel, &nodes_.branch_rows[panel.rows],
                                       values_ + panel.values, work_);
      }
    });
    for (Index k = 0; k < length(shared); ++k) at(shared[k]) += at(n_ + k);
    for (const int p : nodes_.trunk) {
      const Panel& panel = nodes_.panels[p];
      const S* L = values_ + panel.values;
      Solves::forward_square(panel, L, work_);
      run(workers, parts(panel), [&](Index k) {
        Solves::forward_rows(panel, &nodes_.rows[panel.rows], L, work_, part(panel, k));
      });
      Solves::divide(panel, L, work_);
    }
  }

  void backward(Workers& workers) {
    Matrix<S> sums;
    for (auto it = nodes_.trunk.rbegin(); it != nodes_.trunk.rend(); ++it) {
      const Panel& panel = nodes_.panels[*it];
      const S* L = values_ + panel.values;
      sums.setZero(Index{Width} * panel.width, parts(panel));
      run(workers, parts(panel), [&](Index k) {
        Solves::backward_rows(panel, &nodes_.rows[panel.rows], L, work_, part(panel, k),
                              &sums(0, k));
      });
      for (Index k = 0; k < sums.cols(); ++k) {
        for (Index j = 0; j < panel.width; ++j) at(panel.first + j) += Solves::at(&sums(0, k), j);
      }
      Solves::backward_square(panel, L, work_);
    }
    const std::vector<int>& shared = nodes_.shared_rows;
    for (Index k = 0; k < length(shared); ++k) at(n_ + k) = at(shared[k]);
    // The last branches are still in the cache.
    run(workers, length(nodes_.branches), [&](Index k) {
      const auto [begin, end] = nodes_.branches.rbegin()[k];
      for (int p = end - 1; p >= begin; --p) {
        const Panel& panel = nodes_.panels[p];
        prefetch(panel, -ahead);
        Solves::kernels(panel).backward(panel, &nodes_.branch_rows[panel.rows],
                                        values_ + panel.values, work_);
      }
    });
  }

  const Supernodes& nodes_;
  const int* position_;
  Index n_;
  Sides<const S*> triangles_;
  const S* values_ = nullptr;  ///< of the current sweep
  Matrix<S> room_;
  S* work_;
};

}  // namespace

template <class S, class T>
void substitute_panels(const Supernodes& nodes, const Ordering& ordering, Sides<const S*> values,
                       Span<T> x, Side side) {
  [[maybe_unused]] const FlushSubnormals flush;
  constexpr int widest = line_bytes / sizeof(S);
  Workers alone(1);
  Workers& workers = nodes.values < 4 * task_entries ? alone : LentWorkers::or_else(alone);
  for (Index first = 0; first < x.cols(); first += widest) {
    const Index count = std::min<Index>(widest, x.cols() - first);
    const Span<T> columns = x.middleCols(first, count);
    if (count <= widest / 2) {
      PanelSweeps<widest / 2, S>(nodes, ordering, values).solve(columns, side, workers);
    } else {
      PanelSweeps<widest, S>(nodes, ordering, values).solve(columns, side, workers);
    }
  }
}

template void substitute_panels(const Supernodes&, const Ordering&, Sides<const double*>,
                                Span<double>, Side);
template void substitute_panels(const Supernodes&, const Ordering&, Sides<const Single<double>*>,
                                Span<double>, Side);
template void substitute_panels(const Supernodes&, const Ordering&, Sides<const Complex*>,
                                Span<Complex>, Side);
template void substitute_panels(const Supernodes&, const Ordering&, Sides<const Single<Complex>*>,
                                Span<Complex>, Side);

}  // namespace rirka
