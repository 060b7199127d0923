#include "small/dense_irka.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "linalg/dense.hpp"

namespace rirka {
namespace {

template <class S> Matrix<S> orthonormal(const Matrix<S>& columns) {
  return pivoted_qr(unit_columns(columns), columns.cols()).Q;
}

}  // namespace

template <class S>
DenseIrkaResult<S> dense_irka(const DenseModel<S>& model, const SmallModel<S>& solver, Points start,
                              double tolerance, Index max_iterations) {
  DenseIrkaResult<S> result{std::move(start), {}, 0};
  bool was_infinite = false;
  for (double change = infinity; change >= tolerance && result.iterations < max_iterations;) {
    const Matrix<S> V = orthonormal(solver.states(result.points, Side::right));
    const Matrix<S> W = orthonormal(solver.states(result.points, Side::left));
    DenseModel<S> rom = project(model, V, W);
    const SmallModel<S> small(rom, middle_frequency(result.points));
    bool infinite = false;
    for (Index k = 0; k < small.order(); ++k) infinite |= !small.finite(k);
    // A pole that stays infinite would move its shift on until that overflows.
    if (std::exchange(was_infinite, infinite) && infinite) break;
    result.rom = std::move(rom);
    Points next = small.points();
    change = shift_change(next, result.points);
    result.points = std::move(next);
    ++result.iterations;
  }
  return result;
}

template <class S>
Points slowest_points(const DenseModel<S>& model, const SmallModel<S>& solver, Index order) {
  std::vector<Index> slowest(solver.order());
  std::iota(slowest.begin(), slowest.end(), 0);
  std::stable_sort(slowest.begin(), slowest.end(), [&](Index a, Index b) {
    return std::abs(solver.pole(a)) < std::abs(solver.pole(b));
  });
  Matrix<S> V(model.order(), order);
  Index filled = 0;
  for (const Index k : slowest) {
    const double frequency = is_real<S> ? solver.pole(k).imag() : 0;
    if (frequency < 0 || filled == order) continue;
    const Index count = std::min<Index>(frequency > 0 ? 2 : 1, order - filled);
    ComplexVector x = solver.eigenvector(k);
    Index largest = 0;
    x.cwiseAbs().maxCoeff(&largest);
    x *= std::conj(x(largest));  // a real eigenvector comes with an arbitrary phase
    store_columns<S>(x, V.middleCols(filled, count));
    filled += count;
  }
  V = orthonormal(V);
  const DenseModel<S> rom = project(model, V, V);
  return SmallModel<S>(rom, middle_frequency(rom)).points();
}

template DenseIrkaResult<double> dense_irka(const DenseModel<double>&, const SmallModel<double>&,
                                            Points, double, Index);
template DenseIrkaResult<Complex> dense_irka(const DenseModel<Complex>&, const SmallModel<Complex>&,
                                             Points, double, Index);
template Points slowest_points(const DenseModel<double>&, const SmallModel<double>&, Index);
template Points slowest_points(const DenseModel<Complex>&, const SmallModel<Complex>&, Index);

}  // namespace rirka
