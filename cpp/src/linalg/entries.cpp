#include "linalg/entries.hpp"

namespace rirka {
namespace {

/// An entry is a sum over a few dozen elements, taken in another order than its mirror image.
constexpr double assembly_rounding = 16 * epsilon;
/// A diagonal entry beyond this multiple of its neighbours is a penalty, not a sum of such terms.
constexpr double largest_dominance = 1e4;

/// The size of the terms that cancel in entry (i, j) is about the product of values i and j.
template <class S> std::vector<double> term_sizes(const Sparse<S>& matrix) {
  std::vector<double> roots(matrix.cols());
  for (Index j = 0; j < matrix.cols(); ++j) {
    double diagonal = 0;
    double neighbour = 0;
    for (typename Sparse<S>::InnerIterator it(matrix, j); it; ++it) {
      double& size = it.row() == j ? diagonal : neighbour;
      size = std::max(size, std::abs(it.value()));
    }
    roots[j] = std::sqrt(std::min(diagonal, largest_dominance * neighbour));
  }
  return roots;
}

}  // namespace

template <class S> bool equals_mirror_image(const Sparse<S>& matrix, bool conjugate) {
  const std::vector<double> root = term_sizes(matrix);
  // Columns are visited in order, so each mirror entry lies at or after the last one found.
  std::vector<int> cursor(matrix.outerIndexPtr(), matrix.outerIndexPtr() + matrix.cols());
  const int* rows = matrix.innerIndexPtr();
  for (Index j = 0; j < matrix.cols(); ++j) {
    for (typename Sparse<S>::InnerIterator it(matrix, j); it; ++it) {
      const int end = matrix.outerIndexPtr()[it.row() + 1];
      int& k = cursor[it.row()];
      while (k < end && rows[k] < j) ++k;
      const S partner = k < end && rows[k] == j ? matrix.valuePtr()[k] : S(0);
      const double gap =
          std::abs(it.value() - (conjugate ? Eigen::numext::conj(partner) : partner));
      if (gap > assembly_rounding * std::max(std::abs(it.value()), root[j] * root[it.row()])) {
        return false;
      }
    }
  }
  return true;
}

template <class S>
double absolute_form(const Sparse<S>& matrix, const RealVector& size_y, const RealVector& size_x) {
  double sum = 0;
  for (Index j = 0; j < matrix.cols(); ++j) {
    for (typename Sparse<S>::InnerIterator it(matrix, j); it; ++it) {
      sum += size_y(it.row()) * std::abs(it.value()) * size_x(j);
    }
  }
  return sum;
}

template double absolute_form(const Sparse<double>&, const RealVector&, const RealVector&);
template double absolute_form(const Sparse<Complex>&, const RealVector&, const RealVector&);
template bool equals_mirror_image(const Sparse<double>&, bool);
template bool equals_mirror_image(const Sparse<Complex>&, bool);

}  // namespace rirka
