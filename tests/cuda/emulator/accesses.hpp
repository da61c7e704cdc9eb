// Checks of every load and store. Kernels are compiled with -fsanitize=thread, and accesses.cpp defines the
// hooks that this calls, in place of libtsan.
#pragma once

#include <cstddef>

namespace emulator {

/// The most dynamic shared memory that a block of any device has.
inline constexpr std::size_t kMostSharedBytes = std::size_t{228} << 10;

/// The order of events: accesses conflict unless a launch, or a barrier of their own block or warp, lies
/// between. Atomics do not conflict with each other.
void begin_launch();
void begin_block(std::size_t shared_bytes);
void pass_barrier();
void pass_warp_barrier(unsigned warp);
void check_atomic(const int* target, const void* site);
/// Turns the checks on or off for the code that runs on fibers.
void watch_accesses(bool on);

/// Says whether a range of device memory holds values.
void mark_written(const void* pointer, std::size_t bytes, bool written);
/// Forgets all history, so that everything counts as written.
void forget_accesses();
/// Throws a Fault unless the range is allocated device memory and, where `written`, holds values.
void require_device_range(const void* pointer, std::size_t bytes, bool written, const char* name);

}  // namespace emulator
