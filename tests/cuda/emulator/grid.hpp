// Runs a grid, one block at a time. Each thread is a fiber, which gives way at barriers and shuffles.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <cstdint>
#include <string>

#include "tests/cuda/emulator/intrinsics.hpp"

namespace emulator {

inline constexpr unsigned kWarpSize = 32;
inline constexpr unsigned kMostThreads = 1024;
/// The limit on a kernel's parameters that holds on every device.
inline constexpr std::size_t kMostArgumentBytes = 4096;
/// The odd part staggers the fibers' stacks over the sets of the cache.
inline constexpr std::size_t kStackBytes = (std::size_t{128} << 10) + 1088;

/// The thread that runs now.
struct Running {
  std::uint16_t thread = 0;
  unsigned block = 0;
  unsigned threads = 0;
  unsigned blocks = 0;
  std::byte* stacks = nullptr;
};
[[gnu::visibility("hidden")]] extern Running running;

inline bool on_fiber_stack(const void* pointer) {
  return reinterpret_cast<std::uintptr_t>(pointer) - reinterpret_cast<std::uintptr_t>(running.stacks) <
         kMostThreads * kStackBytes;
}

/// The unqualified name of a kernel.
std::string kernel_name(const void* kernel);
/// Throws a Fault where the kernel does wrong.
void run_grid(const std::string& name, const cudaLaunchConfig_t& config, const Call& call);
/// Ends the launch with a Fault, from within a thread. `site` is the code at fault.
[[noreturn]] void abandon_launch(cudaError_t code, const char* what, const void* site);

}  // namespace emulator
