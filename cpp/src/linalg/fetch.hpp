#pragma once

#include <Eigen/Core>

namespace rirka {

/// Asks for a cache line that is needed soon.
template <class S> EIGEN_ALWAYS_INLINE void fetch_ahead(const S* address) {
#ifdef __GNUC__
  __builtin_prefetch(address);
  // GCC takes a function that only prefetches, such as Eigen's, for idle, and drops its calls.
  asm volatile("");
#else
  Eigen::internal::prefetch(address);
#endif
}

}  // namespace rirka
