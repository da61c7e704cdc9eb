#include "tests/cuda/emulator/memory.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <map>
#include <utility>
#include <vector>

#include "tests/cuda/emulator/accesses.hpp"
#include "tests/cuda/emulator/settings.hpp"

namespace emulator {
namespace {

/// The gap between allocations, so that an overrun does not land in a neighbour.
constexpr std::size_t kGuardBytes = 4096;

/// Protecting the arena every time would triple the time of small solves, so without the checks it is
/// sampled.
constexpr unsigned kClosingsForEachProtection = 61;

struct Allocation {
  std::size_t bytes = 0;
  int device = 0;
  [[nodiscard]] std::size_t size() const { return bytes; }
};

struct Heap {
  std::map<const std::byte*, Allocation> device;
  std::map<const std::byte*, std::vector<std::byte>> pinned;
  std::size_t in_use = 0;
  int open_count = 0;
  bool is_protected = false;
  unsigned closings = 0;
};

Heap& heap() {
  static auto* const instance = new Heap;  // Outlives every static solver.
  return *instance;
}

/// The entry of `ranges` that holds the whole range, or null.
template <class Map>
const typename Map::mapped_type* holder(const Map& ranges, const void* pointer, std::size_t bytes) {
  const auto* first = static_cast<const std::byte*>(pointer);
  const auto after = ranges.upper_bound(first);
  if (after == ranges.begin()) {
    return nullptr;
  }
  const auto& [start, entry] = *std::prev(after);
  return static_cast<std::size_t>(first - start) + bytes <= entry.size() ? &entry : nullptr;
}

std::size_t first_fit(std::size_t bytes) {
  std::size_t offset = kGuardBytes;
  for (const auto& [start, allocation] : heap().device) {
    const auto taken = static_cast<std::size_t>(start - arena().base);
    if (offset + bytes + kGuardBytes <= taken) {
      break;
    }
    offset = (taken + allocation.bytes + kGuardBytes + kGranule - 1) / kGranule * kGranule;
  }
  require(offset + bytes + kGuardBytes <= kArenaBytes, cudaErrorMemoryAllocation, "out of memory");
  return offset;
}

void set_valid(std::size_t offset, std::size_t bytes, bool valid) {
  for (std::size_t done = 0; done < bytes; done += kGranule) {
    arena().valid_bytes[(offset + done) / kGranule] =
        static_cast<std::uint16_t>(valid ? std::min(kGranule, bytes - done) : 0);
  }
}

}  // namespace

void* reserve_pages(std::size_t bytes) {
  void* pages =
      mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  require(pages != MAP_FAILED, cudaErrorMemoryAllocation, "the emulator is out of address space");
  return pages;
}

const Arena& arena() {
  static const Arena instance{.base = static_cast<std::byte*>(reserve_pages(kArenaBytes)),
                              .valid_bytes = static_cast<std::uint16_t*>(
                                  reserve_pages(kArenaBytes / kGranule * sizeof(std::uint16_t)))};
  return instance;
}

void* allocate_device(std::size_t bytes, int device) {
  const auto capacity = static_cast<std::size_t>(settings().memory);
  require(!expires(settings().fail_allocation) && bytes <= capacity && heap().in_use <= capacity - bytes,
          cudaErrorMemoryAllocation, "out of memory");
  if (bytes == 0) {
    return nullptr;
  }
  const std::size_t offset = first_fit(bytes);
  std::byte* start = arena().base + offset;
  heap().device[start] = {.bytes = bytes, .device = device};
  heap().in_use += bytes;
  set_valid(offset, bytes, true);
  const OpenMemory open;
  std::memset(start, kPoison, bytes);
  mark_written(start, bytes, false);
  count("allocations");
  count("live_allocations");
  count("live_bytes", static_cast<std::int64_t>(bytes));
  return start;
}

void free_device(void* pointer) {
  const auto found = heap().device.find(static_cast<const std::byte*>(pointer));
  require(found != heap().device.end(), cudaErrorInvalidValue, "freed what cudaMalloc did not return");
  const std::size_t bytes = found->second.bytes;
  set_valid(static_cast<std::size_t>(found->first - arena().base), bytes, false);
  heap().in_use -= bytes;
  heap().device.erase(found);
  count("live_allocations", -1);
  count("live_bytes", -static_cast<std::int64_t>(bytes));
}

std::size_t device_bytes_in_use() { return heap().in_use; }

void* allocate_pinned(std::size_t bytes) {
  require(!expires(settings().fail_allocation), cudaErrorMemoryAllocation, "out of memory");
  if (bytes == 0) {
    return nullptr;
  }
  std::vector<std::byte> storage(bytes, std::byte{kPoison});
  std::byte* start = storage.data();
  heap().pinned[start] = std::move(storage);
  count("allocations");
  count("live_allocations");
  return start;
}

void free_pinned(void* pointer) {
  require(heap().pinned.erase(static_cast<const std::byte*>(pointer)) == 1, cudaErrorInvalidValue,
          "freed what cudaMallocHost did not return");
  count("live_allocations", -1);
}

bool in_arena(const void* pointer) {
  return reinterpret_cast<std::uintptr_t>(pointer) - reinterpret_cast<std::uintptr_t>(arena().base) <
         kArenaBytes;
}

int device_of(const void* pointer, std::size_t bytes) {
  const Allocation* allocation = holder(heap().device, pointer, bytes);
  return allocation == nullptr ? -1 : allocation->device;
}

bool is_pinned(const void* pointer, std::size_t bytes) {
  return holder(heap().pinned, pointer, bytes) != nullptr;
}

OpenMemory::OpenMemory() {
  ++heap().open_count;
  if (std::exchange(heap().is_protected, false)) {
    mprotect(arena().base, kArenaBytes, PROT_READ | PROT_WRITE);
  }
}

// NOLINTNEXTLINE(bugprone-exception-escape): only the first use of the arena and the settings can throw.
OpenMemory::~OpenMemory() {
  if (--heap().open_count == 0 && (checking() || heap().closings++ % kClosingsForEachProtection == 0)) {
    heap().is_protected = true;
    mprotect(arena().base, kArenaBytes, PROT_NONE);
  }
}

}  // namespace emulator
