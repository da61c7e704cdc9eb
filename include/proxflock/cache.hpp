// One-off solves and backward passes keep their plans, with their memory on the host and the device, for the
// next call with the same patterns, shapes and options. The least recently used go first.
#pragma once

#include <cstdint>

namespace proxflock {

struct CacheInfo {
  std::int64_t plans = 0;
  std::int64_t host_bytes = 0;
  std::int64_t device_bytes = 0;
  std::int64_t hits = 0;  ///< Since it was last emptied, like the misses.
  std::int64_t misses = 0;
};

[[nodiscard]] CacheInfo cache_info();

/// Frees the kept plans, and the idle memory of each GPU's pool. A `Solver` keeps its own.
void clear_cache();

}  // namespace proxflock
