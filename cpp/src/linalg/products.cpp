#include "linalg/dense.hpp"

namespace rirka {

template <class S> Matrix<S> Products<S>::plain(const View<S>& a, const View<S>& b) {
  Matrix<S> result = Matrix<S>::Zero(a.rows(), b.cols());
  accumulate(result, 1, a, b);
  return result;
}

template <class S> Matrix<S> Products<S>::inner(const View<S>& a, const View<S>& b) {
  return a.adjoint() * b;
}

template <class S> Matrix<S> Products<S>::outer(const View<S>& a, const View<S>& b) {
  return plain(a, Matrix<S>(b.adjoint()));
}

template <class S>
void Products<S>::accumulate(Span<S> target, double factor, const View<S>& a, const View<S>& b) {
  target.noalias() += S(factor) * a * b;
}

const char* instruction_sets() { return Eigen::SimdInstructionSetsInUse(); }

template struct Products<double>;
template struct Products<Complex>;

}  // namespace rirka
