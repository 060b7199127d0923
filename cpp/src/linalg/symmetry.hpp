// The one test of symmetry, for the core and for Python.
#pragma once

#include "rirka/types.hpp"

namespace rirka {

/// Whether each entry equals its mirror image, or the conjugate of that, up to the rounding errors
/// of an assembly. The matrix must be compressed.
template <class S> bool equals_mirror_image(const Sparse<S>& matrix, bool conjugate);

template <class S> bool is_hermitian(const Sparse<S>& matrix) {
  return equals_mirror_image(matrix, true);
}

}  // namespace rirka
