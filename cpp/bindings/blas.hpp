// SciPy's BLAS and LAPACK, which have kernels for more processors than a wheel could carry.
#pragma once

#include <cstdint>

namespace rirka::bindings {

// On a little-endian machine, a wide integer also serves a library that reads 32 bits.
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
using BlasInteger = int;
#else
using BlasInteger = std::int64_t;
#endif

// clang-format off
enum class Routine : std::uint8_t {
  sgemm, cgemm, sgemv, cgemv,
  dgemm, zgemm, dgemv, zgemv, dtrsm, ztrsm, dsyrk,
  dgees, zgees, dsyevd, zheevd, dsyev, zheev,
  dgeqp3, zgeqp3, dorgqr, zungqr, dgeqrf, zgeqrf,
};
// clang-format on

/// Call this once, with the GIL, before any product or decomposition.
void borrow_blas();

void* address_of(Routine routine);

}  // namespace rirka::bindings
