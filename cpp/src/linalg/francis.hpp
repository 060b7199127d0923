// The double-shift QR iteration. The search runs it thousands of times on matrices of the reduced
// order, where LAPACK's would add more than a tenth to the reduction of a small model.
#pragma once

#include <optional>

#include "rirka/types.hpp"

namespace rirka {

/// As Library<double>::schur.
std::optional<std::pair<RealMatrix, RealMatrix>> small_schur(const RealMatrix& a);

}  // namespace rirka
