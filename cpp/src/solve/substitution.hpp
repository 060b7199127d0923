// Block solves on Eigen's sparse factors. Eigen's own pass over a factor once for each column;
// these interleave the columns and pass once.
#pragma once

#include <array>

#include "rirka/types.hpp"

namespace rirka {

/// Part of a column of a factor, off the diagonal.
template <class S> struct Entries {
  const int* rows;
  const S* values;
  int count;
};

/// `Factors` offers pivot(j), below(j), above(j) (two ranges), `hermitian` (then U = D L^H and
/// above(j) is not read), and the original `row_at` and `column_at` of each step.
template <int Width, class S, class Factors> class Substitution {
 public:
  static void solve(const Factors& factors, Span<S> x, Side side) {
    const Index n = x.rows();
    const bool adjoint = side == Side::left;
    const int* source = adjoint ? factors.column_at : factors.row_at;
    const int* target = adjoint ? factors.row_at : factors.column_at;
    Work work(Width, n);
    for (Index k = 0; k < n; ++k) {
      for (Index j = 0; j < Width; ++j) work(j, k) = j < x.cols() ? x(source[k], j) : S(0);
    }
    if (factors.hermitian || !adjoint) {
      for (Index j = 0; j < n; ++j) scatter(work, factors.below(j), j);
    } else {
      forward_adjoint_upper(factors, work);
    }
    if (factors.hermitian || adjoint) {
      for (Index j = n - 1; j >= 0; --j) {
        if (factors.hermitian) work.col(j) *= S(1) / factors.pivot(j);
        work.col(j) -= gather(work, factors.below(j));
      }
    } else {
      backward_upper(factors, work);
    }
    for (Index k = 0; k < n; ++k) {
      for (Index j = 0; j < x.cols(); ++j) x(target[k], j) = work(j, k);
    }
  }

 private:
  using Row = Eigen::Matrix<S, Width, 1>;
  using Work = Eigen::Matrix<S, Width, Eigen::Dynamic>;

  static void scatter(Work& work, Entries<S> entries, Index j) {
    const Row local = work.col(j);  // in registers: the stores below could alias the column
    S* data = work.data();
    for (int k = 0; k < entries.count; ++k) {
      Eigen::Map<Row>(data + Index{entries.rows[k]} * Width) -= entries.values[k] * local;
    }
  }

  static Row gather(const Work& work, Entries<S> entries) {
    const auto term = [&](int k) -> Row {
      return Eigen::numext::conj(entries.values[k]) * work.col(entries.rows[k]);
    };
    // Two sums hide the latency of the additions.
    Row even = Row::Zero();
    Row odd = Row::Zero();
    int k = 0;
    for (; k + 1 < entries.count; k += 2) {
      even += term(k);
      odd += term(k + 1);
    }
    if (k < entries.count) even += term(k);
    return even + odd;
  }

  static void backward_upper(const Factors& factors, Work& work) {
    for (Index j = work.cols() - 1; j >= 0; --j) {
      work.col(j) *= S(1) / factors.pivot(j);
      for (const Entries<S>& part : factors.above(j)) scatter(work, part, j);
    }
  }

  static void forward_adjoint_upper(const Factors& factors, Work& work) {
    for (Index j = 0; j < work.cols(); ++j) {
      for (const Entries<S>& part : factors.above(j)) work.col(j) -= gather(work, part);
      work.col(j) *= S(1) / Eigen::numext::conj(factors.pivot(j));
    }
  }
};

template <class S, class Factors> void substitute(const Factors& factors, Span<S> x, Side side) {
  constexpr int widest = 64 / sizeof(S);  // one cache line
  for (Index first = 0; first < x.cols(); first += widest) {
    const Index count = std::min<Index>(widest, x.cols() - first);
    if (count == 1) {
      Substitution<1, S, Factors>::solve(factors, x.middleCols(first, count), side);
    } else if (count <= widest / 2) {
      Substitution<widest / 2, S, Factors>::solve(factors, x.middleCols(first, count), side);
    } else {
      Substitution<widest, S, Factors>::solve(factors, x.middleCols(first, count), side);
    }
  }
}

}  // namespace rirka
