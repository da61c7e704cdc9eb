#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <memory>

namespace proxflock {

/// Asks for huge pages under a large array that is not yet touched. An array that is walked with a stride of
/// pages otherwise pays a fault, and then a miss in the address cache, for each instance. It is only a hint.
inline void prefer_huge_pages(void* data, std::size_t bytes) {
  constexpr std::size_t kHugePage = std::size_t{2} << 20U;
  if (std::align(kHugePage, kHugePage, data, bytes) != nullptr) {
    (void)madvise(data, bytes - (bytes % kHugePage), MADV_HUGEPAGE);
  }
}

}  // namespace proxflock
