#include "linalg/entries.hpp"

namespace rirka {
namespace {

/// An entry is a sum over a few dozen elements, taken in another order than its mirror image.
constexpr double assembly_rounding = 16 * epsilon;
/// A diagonal entry beyond this multiple of its neighbours is a penalty, not a sum of such terms.
constexpr double largest_dominance = 1e4;

/// The size of the terms that cancel in entry (i, j) is about the product of values i and j.
template <class S> std::vector<double> term_sizes(const SparseView<S>& matrix) {
  std::vector<double> roots(matrix.cols());
  for (Index j = 0; j < matrix.cols(); ++j) {
    double diagonal = 0;
    double neighbour = 0;
    for (typename SparseView<S>::InnerIterator it(matrix, j); it; ++it) {
      double& size = it.row() == j ? diagonal : neighbour;
      size = std::max(size, std::abs(it.value()));
    }
    roots[j] = std::sqrt(std::min(diagonal, largest_dominance * neighbour));
  }
  return roots;
}

/// Whether test(i, j, entry, mirror image or null) holds for one of each pair of stored entries.
template <class Stored, class Test> bool all_mirrored(const Stored& matrix, const Test& test) {
  const int* offsets = matrix.outerIndexPtr();
  const int* rows = matrix.innerIndexPtr();
  const auto* values = matrix.valuePtr();
  // Columns are visited in order, so the entries before each cursor have been tested.
  std::vector<int> cursor(offsets, offsets + matrix.cols());
  for (int j = 0; j < matrix.cols(); ++j) {
    for (int own = cursor[j]; own < offsets[j + 1]; ++own) {
      const int i = rows[own];
      const auto* mirror = i == j ? values + own : nullptr;
      for (int& k = cursor[i]; i > j && k < offsets[i + 1] && rows[k] <= j; ++k) {
        if (rows[k] == j) {
          mirror = values + k;
        } else if (!test(rows[k], i, values[k], nullptr)) {
          return false;
        }
      }
      if (!test(i, j, values[own], mirror)) return false;
    }
  }
  return true;
}

}  // namespace

template <class S>
bool equals_mirror_image(const SparseView<S>& matrix, bool conjugate, double share) {
  std::vector<double> root;
  return all_mirrored(matrix, [&](int i, int j, S entry, const S* mirror) {
    const S partner = mirror ? *mirror : S(0);
    const double gap = std::abs(entry - (conjugate ? Eigen::numext::conj(partner) : partner));
    if (gap <= (assembly_rounding + share) * std::abs(entry)) return true;
    if (root.empty()) root = term_sizes(matrix);
    return !(gap > share * std::abs(entry) + (assembly_rounding + share) * root[i] * root[j]);
  });
}

bool has_symmetric_pattern(const Sparse<double>& matrix) {
  return all_mirrored(matrix,
                      [](int, int, double, const double* mirror) { return mirror != nullptr; });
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
template bool equals_mirror_image(const SparseView<double>&, bool, double);
template bool equals_mirror_image(const SparseView<Complex>&, bool, double);

}  // namespace rirka
