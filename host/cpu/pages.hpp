// Maps fresh memory in one call, which costs a fraction of a fault for each page.
#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>

#include "proxflock/views.hpp"

namespace proxflock {

/// Changes no value. It does nothing for a short range, for one that is mapped already, or on an older
/// kernel.
inline void map_pages([[maybe_unused]] double* values, [[maybe_unused]] Index count) {
#ifdef MADV_POPULATE_WRITE
  constexpr Index kLeastPages = 16;
  static const Index page = sysconf(_SC_PAGESIZE);
  const auto skipped =
      static_cast<Index>(-reinterpret_cast<std::uintptr_t>(values) % static_cast<std::uintptr_t>(page));
  const Index pages = (count * Index{sizeof(double)} - skipped) / page;
  if (pages < kLeastPages) {
    return;
  }
  char* first = reinterpret_cast<char*>(values) + skipped;
  unsigned char mapped = 0;
  if (mincore(first + (pages - 1) * page, 1, &mapped) == 0 && (mapped & 1U) == 0) {
    madvise(first, static_cast<std::size_t>(pages * page), MADV_POPULATE_WRITE);
  }
#endif
}

}  // namespace proxflock
