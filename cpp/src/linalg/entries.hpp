// Entry-wise measures of a sparse matrix. The test of symmetry serves Python too.
#pragma once

#include "rirka/types.hpp"

namespace rirka {

template <class S> using SparseView = Eigen::Map<const Sparse<S>>;

/// Whether each entry equals its mirror image, or the conjugate of that, up to the rounding errors
/// of an assembly and this share of the entry. The matrix must be compressed.
template <class S>
bool equals_mirror_image(const SparseView<S>& matrix, bool conjugate, double share);

template <class S> bool equals_mirror_image(const Sparse<S>& matrix, bool conjugate) {
  const SparseView<S> view(matrix.rows(), matrix.cols(), matrix.nonZeros(), matrix.outerIndexPtr(),
                           matrix.innerIndexPtr(), matrix.valuePtr());
  return equals_mirror_image(view, conjugate, 0);
}

template <class S> bool is_hermitian(const Sparse<S>& matrix) {
  return equals_mirror_image(matrix, true);
}

/// Whether each stored entry has a stored mirror image.
bool has_symmetric_pattern(const Sparse<double>& matrix);

/// |y|^T |matrix| |x|: times epsilon, what the last bits of the entries can do to y^H matrix x.
template <class S>
double absolute_form(const Sparse<S>& matrix, const RealVector& size_y, const RealVector& size_x);

}  // namespace rirka
