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
std::uint64_t shuffle_bits(unsigned members, std::uint64_t value, unsigned lane_mask, int line) noexcept;

struct Call {
  const void* kernel;
  const void* argument;
  std::size_t argument_bytes;
  void (*invoke)(const void* kernel, const void* argument);
};

cudaError_t launch_call(const cudaLaunchConfig_t& config, const Call& launched);

}  // namespace emulator
#pragma GCC visibility pop
