// The innermost loops on the panels of an LDLT factor, whose rows are contiguous.
#pragma once

#include <algorithm>
#include <array>
#include <utility>

#include "solve/supernodes.hpp"

namespace rirka {

using Panel = Supernodes::Panel;

/// Entries of L by which a substitution fetches ahead: four rows at once defeat the processor's
/// guess.
inline constexpr Index lookahead = 4 * Index{Supernodes::widest_panel};

/// A sum of multiples of `Width` adjacent entries. It keeps the real and the imaginary parts of the
/// multipliers apart until the end, so that complex terms need no shuffles.
template <int Width, class S> class Multiples {
 public:
  using Run = Eigen::Matrix<S, Width, 1>;

  EIGEN_ALWAYS_INLINE void add(const S& multiplier, const S* entries) {
    const Parts parts = Parts::Map(reinterpret_cast<const double*>(entries));
    by_real_ += std::real(multiplier) * parts;
    if constexpr (!is_real<S>) by_imaginary_ += multiplier.imag() * parts;
  }

  [[nodiscard]] EIGEN_ALWAYS_INLINE Run sum() const {
    if constexpr (is_real<S>) {
      return by_real_;
    } else {
      return run(by_real_) + S(0, 1) * run(by_imaginary_);
    }
  }

 private:
  using Parts = Eigen::Matrix<double, (is_real<S> ? 1 : 2) * Width, 1>;
  static EIGEN_ALWAYS_INLINE Run run(const Parts& parts) {
    return Run::Map(reinterpret_cast<const S*>(parts.data()));
  }

  Parts by_real_ = Parts::Zero(), by_imaginary_ = Parts::Zero();
};

/// Substitution with the columns of the right-hand side interleaved, four rows of L at a time.
template <int Width, class S> struct PanelSolves {
  using Row = Eigen::Matrix<S, Width, 1>;
  static Eigen::Map<Row> at(S* work, Index row) { return Eigen::Map<Row>(work + row * Width); }

  /// Up to this width, the panel's own rows of the work stay in half of the registers.
  static constexpr int narrow = is_real<S> ? 32 / Width : 0;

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
      Eigen::internal::prefetch(L + i * W + lookahead);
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
      Eigen::internal::prefetch(L + i * W - lookahead);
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
    const Index w = panel.width;
    S* own = work + Index{panel.first} * Width;
    Index i = 1;
    const auto single_rows = [&](Index end) {
      for (; i < end; ++i) {
        Multiples<Width, S> terms;
        for (Index j = 0; j < std::min(i, w); ++j) terms.add(L[i * w + j], own + j * Width);
        at(work, rows[i]) -= terms.sum();
      }
    };
    single_rows(w);
    for (; i + 4 <= panel.height; i += 4) {
      const S* l = L + i * w;
      Multiples<Width, S> a, b, c, d;
      for (Index j = 0; j < w; ++j) {
        const S* x = own + j * Width;
        Eigen::internal::prefetch(l + lookahead + 4 * j);
        a.add(l[j], x);
        b.add(l[w + j], x);
        c.add(l[2 * w + j], x);
        d.add(l[3 * w + j], x);
      }
      at(work, rows[i]) -= a.sum();
      at(work, rows[i + 1]) -= b.sum();
      at(work, rows[i + 2]) -= c.sum();
      at(work, rows[i + 3]) -= d.sum();
    }
    single_rows(panel.height);
    for (Index j = 0; j < w; ++j) at(own, j) *= S(1) / L[j * w + j];
  }

  static void backward(const Panel& panel, const int* rows, const S* L, S* work) {
    const Index w = panel.width;
    S* own = work + Index{panel.first} * Width;
    const auto single_row = [&](Index i, Index columns) {
      const Row x = at(work, rows[i]);
      for (Index j = 0; j < columns; ++j) {
        Multiples<Width, S> term;
        term.add(L[i * w + j], x.data());
        at(own, j) -= term.sum();
      }
    };
    // In the order of memory, as far as the rows are independent.
    Index i = w;
    for (; i + 4 <= panel.height; i += 4) {
      const S* l = L + i * w;
      const Row a = at(work, rows[i]), b = at(work, rows[i + 1]);
      const Row c = at(work, rows[i + 2]), d = at(work, rows[i + 3]);
      for (Index j = 0; j < w; ++j) {
        Eigen::internal::prefetch(l + lookahead + 4 * j);
        Multiples<Width, S> terms;
        terms.add(l[j], a.data());
        terms.add(l[w + j], b.data());
        terms.add(l[2 * w + j], c.data());
        terms.add(l[3 * w + j], d.data());
        at(own, j) -= terms.sum();
      }
    }
    for (; i < panel.height; ++i) single_row(i, w);
    for (i = w - 1; i > 0; --i) single_row(i, i);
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
