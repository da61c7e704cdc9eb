// Maps fresh memory in one call, which costs a fraction of a fault for each page.
#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>

#include "proxflock/views.hpp"

namespace proxflock {

/// Maps the first `needed` values, and where they are few some more of the `available` ones. It changes no
/// value, and does nothing for a short array, for one that is mapped already, or on an older kernel.
inline void map_pages([[maybe_unused]] double* values, [[maybe_unused]] Index needed,
                      [[maybe_unused]] Index available) {
#ifdef MADV_POPULATE_WRITE
  constexpr Index kLeastPages = 16;
  constexpr Index kUsualPages = 64;
  static const Index page = sysconf(_SC_PAGESIZE);
  const auto skipped =
      static_cast<Index>(-reinterpret_cast<std::uintptr_t>(values) % static_cast<std::uintptr_t>(page));
  const auto whole_pages = [&](Index count) { return (count * Index{sizeof(double)} - skipped) / page; };
  const Index most = whole_pages(available);
  if (most < kLeastPages) {
    return;
  }
  const Index pages = std::max<Index>(whole_pages(needed), 1);
  char* first = reinterpret_cast<char*>(values) + skipped;
  unsigned char mapped = 0;
  if (mincore(first + (pages - 1) * page, 1, &mapped) == 0 && (mapped & 1U) == 0) {
    madvise(first, static_cast<std::size_t>(std::min(std::max(pages, kUsualPages), most) * page),
            MADV_POPULATE_WRITE);
  }
#endif
}

}  // namespace proxflock
