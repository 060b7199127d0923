// Threads for one factorization or solve, whose interface has no place for them.
#pragma once

#include <utility>

#include "rirka/workers.hpp"

namespace rirka {

/// While it exists, factorizations and solves on this thread may spread their work over these
/// workers.
class LentWorkers {
 public:
  explicit LentWorkers(Workers* workers) : before_(std::exchange(lent, workers)) {}
  ~LentWorkers() { lent = before_; }
  LentWorkers(const LentWorkers&) = delete;
  LentWorkers& operator=(const LentWorkers&) = delete;

  static Workers& or_else(Workers& alone) { return lent ? *lent : alone; }

 private:
  static inline thread_local Workers* lent = nullptr;
  Workers* before_;
};

}  // namespace rirka
