#include "tests/cuda/emulator/accesses.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <string>

#include "tests/cuda/emulator/grid.hpp"
#include "tests/cuda/emulator/memory.hpp"
#include "tests/cuda/emulator/sectors.hpp"
#include "tests/cuda/emulator/settings.hpp"

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming): the linker's names.
extern "C" const char __ehdr_start[];
extern "C" const char _end[];
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

namespace proxflock::cuda {
// The `extern __shared__` array of kernels/cuda/kernel.cuh. One block runs at a time.
alignas(emulator::kGranule) double block_memory[emulator::kMostSharedBytes / sizeof(double)];
}  // namespace proxflock::cuda

namespace emulator {
namespace {

constexpr std::size_t kWord = 8;
// In place of a thread.
constexpr std::uint16_t kManyOfWarp = 0x8000;  ///< With the bits of one of them.
constexpr std::uint16_t kManyWarps = 0x4000;
constexpr std::uint16_t kAtomics = 0x2000;

/// The history of one aligned word; a mask has a bit for each byte. Only one read and one write are
/// remembered, which can hide a race between parts of a word, but never invents one.
struct Cell {
  std::uint32_t write_epoch;
  std::uint32_t read_epoch;
  std::uint16_t writer;
  std::uint16_t reader;
  std::uint8_t write_mask;
  std::uint8_t read_mask;
  std::uint8_t unwritten_mask;
};
constexpr std::size_t kShadowBytes = kArenaBytes / kWord * sizeof(Cell);

/// What the hooks read, in one plain struct so that they need no guard.
struct Watch {
  bool on = false;
  bool sectors = false;
  std::uint32_t epoch = 1;
  std::uint32_t launch_epoch = 1;
  std::uint32_t block_epoch = 1;
  std::uint32_t barrier_epoch = 1;
  std::array<std::uint32_t, kMostThreads / kWarpSize> warp_epochs{};
  std::size_t shared_bytes = 0;
  Arena arena{};
  Cell* cells = nullptr;
};
Watch watch;
std::array<Cell, kMostSharedBytes / kWord> shared_cells;

Cell* device_cells() {
  if (watch.cells == nullptr) {
    watch.cells = static_cast<Cell*>(reserve_pages(kShadowBytes));
  }
  return watch.cells;
}

std::uintptr_t offset_from(const void* base, const void* pointer) {
  return reinterpret_cast<std::uintptr_t>(pointer) - reinterpret_cast<std::uintptr_t>(base);
}

/// Calls `visit(word, mask)` for each word that a range touches.
template <class Visit>
void each_word(std::size_t offset, std::size_t bytes, Visit visit) {
  while (bytes > 0) {
    const std::size_t part = std::min(bytes, kWord - (offset % kWord));
    visit(offset / kWord, static_cast<std::uint8_t>(((1U << part) - 1) << (offset % kWord)));
    offset += part;
    bytes -= part;
  }
}

[[noreturn, gnu::cold]] void fail(cudaError_t code, const char* what, const void* site) {
  watch.on = false;
  abandon_launch(code, what, site);
}

bool in_earlier_block(std::uint32_t epoch) {
  return epoch >= watch.launch_epoch && epoch < watch.block_epoch;
}

bool in_own_warp(std::uint16_t thread) {
  return (thread & ~kManyOfWarp) / kWarpSize == running.thread / kWarpSize;
}

bool concurrent(std::uint32_t epoch, std::uint16_t thread) {
  if (epoch < watch.barrier_epoch) {
    return in_earlier_block(epoch);
  }
  return thread != running.thread &&
         (!in_own_warp(thread) || epoch >= watch.warp_epochs[running.thread / kWarpSize]);
}

template <bool kWrite>
[[gnu::always_inline]] inline void touch(Cell& cell, std::uint8_t mask, const void* site) {
  if ((cell.write_mask & mask) != 0 && concurrent(cell.write_epoch, cell.writer)) {
    fail(cudaErrorLaunchFailure,
         kWrite ? "race: a write of what another thread wrote" : "race: a read of what another thread wrote",
         site);
  }
  if constexpr (kWrite) {
    if ((cell.read_mask & mask) != 0 && concurrent(cell.read_epoch, cell.reader)) {
      fail(cudaErrorLaunchFailure, "race: a write of what another thread read", site);
    }
    cell.write_epoch = watch.epoch;
    cell.writer = running.thread;
    cell.write_mask = mask;
    cell.unwritten_mask &= static_cast<std::uint8_t>(~mask);
  } else if ((cell.unwritten_mask & mask) != 0) {
    fail(cudaErrorLaunchFailure, "uninitialised read", site);
  } else if (!in_earlier_block(cell.read_epoch)) {
    const bool joins = cell.read_mask == mask && concurrent(cell.read_epoch, cell.reader);
    cell.reader =
        !joins ? running.thread : (in_own_warp(cell.reader) ? kManyOfWarp | running.thread : kManyWarps);
    cell.read_epoch = watch.epoch;
    cell.read_mask = mask;
  }
}

[[gnu::noinline]] void check_foreign(const void* pointer, std::size_t bytes, const void* site) {
  // The plug-in's own image holds the constants and the built-in variables.
  if (offset_from(__ehdr_start, pointer) >= offset_from(__ehdr_start, _end) && !is_pinned(pointer, bytes)) {
    fail(cudaErrorIllegalAddress, "host pointer, or far out of bounds", site);
  }
}

[[gnu::always_inline]] inline void log(const void* site, Space space, std::size_t offset, std::size_t bytes) {
  if (watch.sectors) {
    watch.on = false;  // The linker may have chosen instrumented copies of the containers' code.
    log_access(site, running.thread, space, offset, bytes);
    watch.on = true;
  }
}

/// Checks an access that lies within one word.
template <bool kWrite>
[[gnu::always_inline]] inline void check(const void* pointer, std::size_t bytes, const void* site) {
  if (on_fiber_stack(pointer)) {
    return;
  }
  const auto mask = static_cast<std::uint8_t>(((1U << bytes) - 1) << (offset_from(nullptr, pointer) % kWord));
  if (const std::size_t offset = offset_from(watch.arena.base, pointer); offset < kArenaBytes) {
    if ((offset % kGranule) + bytes > watch.arena.valid_bytes[offset / kGranule]) {
      fail(cudaErrorIllegalAddress, "out of bounds in device memory", site);
    }
    touch<kWrite>(watch.cells[offset / kWord], mask, site);
    log(site, kWrite ? Space::stored : Space::loaded, offset, bytes);
  } else if (const std::size_t place = offset_from(proxflock::cuda::block_memory, pointer);
             place < kMostSharedBytes) {
    if (place + bytes > watch.shared_bytes) {
      fail(cudaErrorIllegalAddress, "out of bounds in shared memory", site);
    }
    touch<kWrite>(shared_cells[place / kWord], mask, site);
    log(site, Space::shared, place, bytes);
  } else {
    check_foreign(pointer, bytes, site);
  }
}

/// Other host threads may run instrumented launch code meanwhile, but never on a fiber's stack.
[[gnu::always_inline]] inline bool watching() {
  return watch.on && on_fiber_stack(__builtin_frame_address(0));
}

template <bool kWrite>
void check_range(const void* pointer, std::size_t bytes, const void* site) {
  const auto* next = static_cast<const std::byte*>(pointer);
  for (const std::byte* end = next + bytes; next < end && watching();) {
    const auto part =
        std::min(static_cast<std::size_t>(end - next), kWord - (offset_from(nullptr, next) % kWord));
    check<kWrite>(next, part, site);
    next += part;
  }
}

template <bool kWrite, std::size_t kBytes>
[[gnu::noinline]] void check_scalar(const void* pointer, const void* site) {
  if (!watching()) {
    return;
  }
  if (offset_from(nullptr, pointer) % kBytes != 0) {
    fail(cudaErrorMisalignedAddress, "misaligned address", site);
  }
  check<kWrite>(pointer, kBytes, site);
}

}  // namespace

void begin_launch() { watch.launch_epoch = ++watch.epoch; }

void begin_block(std::size_t shared_bytes) {
  watch.barrier_epoch = watch.block_epoch = ++watch.epoch;
  watch.shared_bytes = shared_bytes;
  std::memset(proxflock::cuda::block_memory, kPoison, shared_bytes);
  if (checking()) {
    std::fill_n(shared_cells.begin(), (shared_bytes + kWord - 1) / kWord, Cell{.unwritten_mask = 0xff});
    watch.arena = arena();
    device_cells();
  }
  watch.sectors = settings().sectors != 0;
}

void pass_barrier() { watch.barrier_epoch = ++watch.epoch; }

void pass_warp_barrier(unsigned warp) { watch.warp_epochs[warp] = ++watch.epoch; }

unsigned is_shared(const void* pointer) noexcept {
  return offset_from(proxflock::cuda::block_memory, pointer) < kMostSharedBytes ? 1 : 0;
}

void check_atomic(const int* target, const void* site) {
  const std::size_t offset = offset_from(watch.arena.base, target);
  if (!watch.on || offset >= kArenaBytes) {
    return check_scalar<true, sizeof(int)>(target, site);
  }
  Cell& cell = watch.cells[offset / kWord];
  cell.write_mask = cell.writer == kAtomics ? 0 : cell.write_mask;
  const Cell before = cell;
  check_scalar<false, sizeof(int)>(target, site);
  cell = before;
  check_scalar<true, sizeof(int)>(target, site);
  cell.writer = kAtomics;
}

void watch_accesses(bool on) { watch.on = on; }

void mark_written(const void* pointer, std::size_t bytes, bool written) {
  if (!checking()) {
    return;
  }
  Cell* cells = device_cells();
  each_word(offset_from(arena().base, pointer), bytes, [&](std::size_t word, std::uint8_t mask) {
    std::uint8_t& unwritten = cells[word].unwritten_mask;
    unwritten = static_cast<std::uint8_t>(written ? unwritten & ~mask : unwritten | mask);
  });
}

void forget_accesses() {
  if (watch.cells != nullptr) {
    madvise(watch.cells, kShadowBytes, MADV_DONTNEED);
  }
}

void require_device_range(const void* pointer, std::size_t bytes, bool written, const char* name) {
  if (bytes > 0 && device_of(pointer, bytes) < 0) {
    throw Fault(cudaErrorIllegalAddress, std::string(name) + " is not within one device allocation");
  }
  if (written && checking()) {
    const Cell* cells = device_cells();
    each_word(offset_from(arena().base, pointer), bytes, [&](std::size_t word, std::uint8_t mask) {
      if ((cells[word].unwritten_mask & mask) != 0) {
        throw Fault(cudaErrorLaunchFailure, std::string("uninitialised read of ") + name);
      }
    });
  }
}

}  // namespace emulator

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming,cppcoreguidelines-macro-usage)
#define PROXFLOCK_HOOK(name, write, bytes)                                        \
  void __tsan_##name##bytes(void* pointer) {                                      \
    if (emulator::watch.on) [[unlikely]] {                                        \
      emulator::check_scalar<write, bytes>(pointer, __builtin_return_address(0)); \
    }                                                                             \
  }

#pragma GCC visibility push(hidden)
extern "C" {
PROXFLOCK_HOOK(read, false, 1)
PROXFLOCK_HOOK(read, false, 2)
PROXFLOCK_HOOK(read, false, 4)
PROXFLOCK_HOOK(read, false, 8)
PROXFLOCK_HOOK(write, true, 1)
PROXFLOCK_HOOK(write, true, 2)
PROXFLOCK_HOOK(write, true, 4)
PROXFLOCK_HOOK(write, true, 8)
void __tsan_read_range(void* pointer, std::size_t bytes) {
  emulator::check_range<false>(pointer, bytes, __builtin_return_address(0));
}
void __tsan_write_range(void* pointer, std::size_t bytes) {
  emulator::check_range<true>(pointer, bytes, __builtin_return_address(0));
}
void __tsan_read16(void* pointer) { emulator::check_range<false>(pointer, 16, __builtin_return_address(0)); }
void __tsan_write16(void* pointer) { emulator::check_range<true>(pointer, 16, __builtin_return_address(0)); }
void __tsan_init() {}
void __tsan_vptr_update(void* /*slot*/, void* /*table*/) {}
}
#pragma GCC visibility pop
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming,cppcoreguidelines-macro-usage)
