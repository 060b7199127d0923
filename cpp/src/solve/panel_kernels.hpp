// The innermost loops on the panels of an L D U factor, whose rows are contiguous.
#pragma once

#include <algorithm>
#include <array>
#include <utility>

#include "linalg/fetch.hpp"
#include "solve/multiples.hpp"
#include "solve/supernodes.hpp"

namespace rirka {

using Panel = Supernodes::Panel;

/// Entries of L by which a substitution fetches ahead: four rows at once defeat the processor's
/// guess.
inline constexpr Index lookahead = 4 * Index{Supernodes::widest_panel};

/// Substitution with the columns of the right-hand side interleaved, four rows of L at a time.
template <int Width, class S> struct PanelSolves {
  using Row = Eigen::Matrix<S, Width, 1>;
  static Eigen::Map<Row> at(S* work, Index row) { return Eigen::Map<Row>(work + row * Width); }

  /// Up to this width, the panel's own rows of the work stay in half of the registers.
  static constexpr int narrow = is_real<S> ? 256 / sizeof(Row) : 0;

  template <int W>
  static void forward_narrow(const Panel& panel, const int* rows, const S* L, S* work) {
    std::array<Row, W> x;
    const Index height = panel.height;
    S* own = work + Index{panel.first} * Width;
#pragma GCC unroll 8
    for (Index i = 0; i < W; ++i) {
      x[i] = at(own, i);
#pragma GCC unroll 8
      for (Index j = 0; j < i; ++j) x[i] -= L[i * W + j] * x[j];
      at(own, i) = x[i] * (S(1) / L[i * W + i]);
    }
    for (Index i = W; i < height; ++i) {
      fetch_ahead(L + i * W + lookahead);
      Row sum = at(work, rows[i]);
#pragma GCC unroll 8
      for (Index j = 0; j < W; ++j) sum -= L[i * W + j] * x[j];
      at(work, rows[i]) = sum;
    }
  }

  template <int W>
  static void backward_narrow(const Panel& panel, const int* rows, const S* L, S* work) {
    std::array<Row, W> x;
    const Index height = panel.height;
    S* own = work + Index{panel.first} * Width;
#pragma GCC unroll 8
    for (Index j = 0; j < W; ++j) x[j] = at(own, j);
    for (Index i = height - 1; i >= W; --i) {
      fetch_ahead(L + i * W - lookahead);
      const Row known = at(work, rows[i]);
#pragma GCC unroll 8
      for (Index j = 0; j < W; ++j) x[j] -= L[i * W + j] * known;
    }
#pragma GCC unroll 8
    for (Index i = W - 1; i >= 0; --i) {
#pragma GCC unroll 8
      for (Index j = 0; j < i; ++j) x[j] -= L[i * W + j] * x[i];
      at(own, i) = x[i];
    }
  }

  struct Kernels {
    void (*forward)(const Panel&, const int*, const S*, S*);
    void (*backward)(const Panel&, const int*, const S*, S*);
  };

  template <int... Less>
  static constexpr auto by_width(std::integer_sequence<int, Less...> /*all*/) {
    return std::array<Kernels, narrow + 1>{
        {{forward_narrow<Less + 1>, backward_narrow<Less + 1>}..., {forward, backward}}};
  }

  static const Kernels& kernels(const Panel& panel) {
    static constexpr auto table = by_width(std::make_integer_sequence<int, narrow>());
    return table[std::min(panel.width - 1, narrow)];
  }

  static void forward(const Panel& panel, const int* rows, const S* L, S* work) {
    forward_square(panel, L, work);
    forward_rows(panel, rows, L, work, {panel.width, panel.height});
    divide(panel, L, work);
  }

  static void backward(const Panel& panel, const int* rows, const S* L, S* work) {
    backward_rows(panel, rows, L, work, {panel.width, panel.height}, own_rows(panel, work));
    backward_square(panel, L, work);
  }

  static void forward_square(const Panel& panel, const S* L, S* work) {
    const Index w = panel.width;
    S* own = own_rows(panel, work);
    const Index odd = w % 4;
    for (Index i = 1; i < odd; ++i) gather(L + i * w, own, i, at(own, i));
    for (Index i = odd; i < w; i += 4) {
      gather_four(L + i * w, w, own, i, [&](Index k) { return at(own, i + k); });
#pragma GCC unroll 3
      for (Index k = 1; k < 4; ++k) gather(L + (i + k) * w + i, own + i * Width, k, at(own, i + k));
    }
  }

  static void forward_rows(const Panel& panel, const int* rows, const S* L, S* work,
                           std::pair<Index, Index> range) {
    const Index w = panel.width;
    const S* own = own_rows(panel, work);
    Index i = range.first;
    for (; i + 4 <= range.second; i += 4) {
      gather_four(L + i * w, w, own, w, [&](Index k) { return at(work, rows[i + k]); });
    }
    for (; i < range.second; ++i) gather(L + i * w, own, w, at(work, rows[i]));
  }

  static void divide(const Panel& panel, const S* L, S* work) {
    const Index w = panel.width;
    for (Index j = 0; j < w; ++j) at(work, panel.first + j) *= S(1) / L[j * w + j];
  }

  /// Takes the rows' share off `target`, which stands for the panel's own rows.
  static void backward_rows(const Panel& panel, const int* rows, const S* L, S* work,
                            std::pair<Index, Index> range, S* target) {
    const Index w = panel.width;
    Index i = range.first;
    for (; i + 4 <= range.second; i += 4) {
      spread_four(L + i * w, w, target, w, lookahead,
                  [&](Index k) { return at(work, rows[i + k]); });
    }
    for (; i < range.second; ++i) spread(L + i * w, target, w, at(work, rows[i]));
  }

  static void backward_square(const Panel& panel, const S* L, S* work) {
    const Index w = panel.width;
    S* own = own_rows(panel, work);
    Index i = w - 4;
    for (; i >= 0; i -= 4) {
#pragma GCC unroll 3
      for (Index k = 3; k > 0; --k) spread(L + (i + k) * w + i, own + i * Width, k, at(own, i + k));
      spread_four(L + i * w, w, own, i, -lookahead, [&](Index k) { return at(own, i + k); });
    }
    for (i += 3; i > 0; --i) spread(L + i * w, own, i, at(own, i));
  }

 private:
  static S* own_rows(const Panel& panel, S* work) { return work + Index{panel.first} * Width; }

  /// target -= sum of l[j] x[j]
  static EIGEN_ALWAYS_INLINE void gather(const S* l, const S* x, Index count,
                                         Eigen::Map<Row> target) {
    Multiples<Width, S> terms;
    for (Index j = 0; j < count; ++j) terms.add(l[j], x + j * Width);
    target -= terms.sum();
  }

  template <class Targets>
  static EIGEN_ALWAYS_INLINE void gather_four(const S* l, Index w, const S* x, Index count,
                                              const Targets& target) {
    Multiples<Width, S> a, b, c, d;
    for (Index j = 0; j < count; ++j, x += Width) {
      fetch_ahead(l + lookahead + 4 * j);
      a.add(l[j], x);
      b.add(l[w + j], x);
      c.add(l[2 * w + j], x);
      d.add(l[3 * w + j], x);
    }
    target(0) -= a.sum();
    target(1) -= b.sum();
    target(2) -= c.sum();
    target(3) -= d.sum();
  }

  /// x[j] -= l[j] known
  static EIGEN_ALWAYS_INLINE void spread(const S* l, S* x, Index count, const Row& known) {
    for (Index j = 0; j < count; ++j) {
      Multiples<Width, S> term;
      term.add(l[j], known.data());
      at(x, j) -= term.sum();
    }
  }

  template <class Known>
  static EIGEN_ALWAYS_INLINE void spread_four(const S* l, Index w, S* x, Index count, Index ahead,
                                              const Known& known) {
    const Row a = known(0), b = known(1), c = known(2), d = known(3);
    for (Index j = 0; j < count; ++j) {
      fetch_ahead(l + ahead + 4 * j);
      Multiples<Width, S> terms;
      terms.add(l[j], a.data());
      terms.add(l[w + j], b.data());
      terms.add(l[2 * w + j], c.data());
      terms.add(l[3 * w + j], d.data());
      at(x, j) -= terms.sum();
    }
  }
};

/// Takes scaled * from off `Width` adjacent entries of each target row.
template <int Width, class S>
void subtract_run(const S* scaled, Index stride, const View<S>& from, S* const* targets,
                  Index column) {
  using Run = Eigen::Matrix<S, Width, 1>;
  const Index depth = from.rows();
  const S* row = from.data();
  for (Index i = 0, count = from.cols(); i < count; ++i, row += depth) {
    Multiples<Width, S> terms;
    for (Index k = 0; k < depth; ++k) terms.add(row[k], scaled + k * stride);
    Run::Map(targets[i] + column) -= terms.sum();
  }
}

/// The same for a product that is already made.
template <int Width, class S>
void scatter_run(const S* change, Index stride, Index count, S* const* targets, Index column) {
  using Run = Eigen::Matrix<S, Width, 1>;
  for (Index i = 0; i < count; ++i) Run::Map(targets[i] + column) -= Run::Map(change + i * stride);
}

template <class S>
constexpr std::array subtract_kernels{subtract_run<1, S>, subtract_run<2, S>, subtract_run<4, S>,
                                      subtract_run<8, S>};
template <class S>
constexpr std::array scatter_kernels{scatter_run<1, S>, scatter_run<2, S>, scatter_run<4, S>,
                                     scatter_run<8, S>};

}  // namespace rirka
