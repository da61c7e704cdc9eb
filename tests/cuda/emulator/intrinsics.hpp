// What device code and its launches call in the emulator.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <cstdint>

#pragma GCC visibility push(hidden)
namespace emulator {

// `const` holds within one fiber, which is all that a kernel sees.
[[gnu::const]] unsigned thread_index() noexcept;
[[gnu::const]] unsigned block_index() noexcept;
[[gnu::const]] unsigned block_size() noexcept;
[[gnu::const]] unsigned grid_size() noexcept;

/// Waits for the block, and returns how many of its threads voted.
int barrier(bool vote, int line) noexcept;

/// What a whole warp does together. Only `sync` orders its threads' accesses.
enum class Collective : std::uint8_t { shuffle, ballot, largest, sync };
/// A shuffle gives the `value` of the lane `source`.
std::uint64_t join_warp(Collective what, unsigned members, std::uint64_t value, unsigned source,
                        int line) noexcept;
int atomic_add(int* target, int amount) noexcept;
int atomic_replace(int* target, int expected, int wanted) noexcept;

/// 1 where it points into shared memory.
[[gnu::const]] unsigned is_shared(const void* pointer) noexcept;
/// Null where it does not, so that an access through it faults.
inline void* as_shared(const void* pointer) noexcept {
  return is_shared(pointer) != 0 ? const_cast<void*>(pointer) : nullptr;
}

struct Call {
  const void* kernel;
  const void* argument;
  std::size_t argument_bytes;
  void (*invoke)(const void* kernel, const void* argument);
};

cudaError_t launch_call(const cudaLaunchConfig_t& config, const Call& launched);

}  // namespace emulator
#pragma GCC visibility pop
