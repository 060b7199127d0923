#include "solve/substitution.hpp"

#include <array>

#include "linalg/subnormals.hpp"
#include "solve/multiples.hpp"

namespace rirka {
namespace {

/// Part of a column of a factor, off the diagonal.
template <class S> struct Entries {
  const int* rows;
  const S* values;
  int count;
};

template <class S> Entries<S> supernode_column(const LuArrays<S>& lu, Index j) {
  const int* offsets = lu.row_offsets + lu.first_of(j);
  return {lu.rows + offsets[0], lu.values + lu.value_offsets[j], offsets[1] - offsets[0]};
}

template <class S> Entries<S> below(const LuArrays<S>& lu, Index j) {
  const Entries<S> all = supernode_column(lu, j);
  const int skip = static_cast<int>(j) - lu.first_of(j) + 1;
  return {all.rows + skip, all.values + skip, all.count - skip};
}

template <class S> std::array<Entries<S>, 2> above(const LuArrays<S>& lu, Index j) {
  const Entries<S> all = supernode_column(lu, j);
  const int begin = lu.upper_offsets[j];
  return {{{all.rows, all.values, static_cast<int>(j) - lu.first_of(j)},
           {lu.upper_rows + begin, lu.upper_values + begin, lu.upper_offsets[j + 1] - begin}}};
}

template <int Width, class S> class Substitution {
  using Factors = LuArrays<S>;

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
    if (adjoint) {
      forward_adjoint_upper(factors, work);
      for (Index j = n - 1; j >= 0; --j) gather(work, below(factors, j), j);
    } else {
      for (Index j = 0; j < n; ++j) scatter(work, below(factors, j), j);
      backward_upper(factors, work);
    }
    for (Index k = 0; k < n; ++k) {
      for (Index j = 0; j < x.cols(); ++j) x(target[k], j) = work(j, k);
    }
  }

 private:
  using Work = Eigen::Matrix<S, Width, Eigen::Dynamic>;

  /// A row as real numbers. A complex entry acts by its two parts, which saves all shuffling.
  static constexpr int lanes = Width * sizeof(S) / sizeof(double);
  using Lanes = Eigen::Matrix<double, lanes, 1>;

  static Lanes times_i(const Lanes& row) {
    Lanes turned;
    for (int k = 0; k + 1 < lanes; k += 2) {
      turned(k) = -row(k + 1);
      turned(k + 1) = row(k);
    }
    return turned;
  }

  static Eigen::Map<Lanes> at(S* work, Index row) {
    return Eigen::Map<Lanes>(reinterpret_cast<double*>(work + row * Width));
  }

  /// Takes the entries times row j off their rows.
  static void scatter(Work& work, Entries<S> entries, Index j) {
    S* data = work.data();
    const Lanes local = at(data, j);  // in registers: the stores below could alias the column
    if constexpr (is_real<S>) {
      for (int k = 0; k < entries.count; ++k)
        at(data, entries.rows[k]) -= entries.values[k] * local;
    } else {
      const Lanes turned = times_i(local);
      for (int k = 0; k < entries.count; ++k) {
        at(data, entries.rows[k]) -=
            entries.values[k].real() * local + entries.values[k].imag() * turned;
      }
    }
  }

  /// Takes the conjugate entries times their rows off row j.
  static void gather(Work& work, Entries<S> entries, Index j) {
    // Two sums hide the latency of the additions.
    Multiples<Width, S> even, odd;
    const auto add = [&, data = work.data()](Multiples<Width, S>& sum, int k) {
      sum.add(Eigen::numext::conj(entries.values[k]), data + Index{entries.rows[k]} * Width);
    };
    int k = 0;
    for (; k + 1 < entries.count; k += 2) {
      add(even, k);
      add(odd, k + 1);
    }
    if (k < entries.count) add(even, k);
    work.col(j) -= even.sum() + odd.sum();
  }

  static void backward_upper(const Factors& factors, Work& work) {
    for (Index j = work.cols() - 1; j >= 0; --j) {
      work.col(j) *= S(1) / factors.pivot(j);
      for (const Entries<S>& part : above(factors, j)) scatter(work, part, j);
    }
  }

  static void forward_adjoint_upper(const Factors& factors, Work& work) {
    for (Index j = 0; j < work.cols(); ++j) {
      for (const Entries<S>& part : above(factors, j)) gather(work, part, j);
      work.col(j) *= S(1) / Eigen::numext::conj(factors.pivot(j));
    }
  }
};

}  // namespace

template <class S> void substitute(const LuArrays<S>& factors, Span<S> x, Side side) {
  [[maybe_unused]] const FlushSubnormals flush;
  constexpr int widest = 64 / sizeof(S);  // one cache line
  for (Index first = 0; first < x.cols(); first += widest) {
    const Index count = std::min<Index>(widest, x.cols() - first);
    if (count == 1) {
      Substitution<1, S>::solve(factors, x.middleCols(first, count), side);
    } else if (count <= widest / 2) {
      Substitution<widest / 2, S>::solve(factors, x.middleCols(first, count), side);
    } else {
      Substitution<widest, S>::solve(factors, x.middleCols(first, count), side);
    }
  }
}

template void substitute(const LuArrays<double>&, Span<double>, Side);
template void substitute(const LuArrays<Complex>&, Span<Complex>, Side);

}  // namespace rirka
