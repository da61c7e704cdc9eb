// Runs a grid, one block at a time. Each thread is a fiber, which gives way at barriers and at a
// warp's collectives.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <random>
#include <string>
#include <vector>

#include "tests/cuda/emulator/intrinsics.hpp"
#include "tests/cuda/emulator/settings.hpp"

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

/// A kernel on its way through a grid. One that has paused runs to its end when another starts.
class [[gnu::visibility("hidden")]] Launch {
 public:
  Launch(std::string name, const cudaLaunchConfig_t& config, const Call& call);
  Launch(const Launch&) = delete;
  Launch(Launch&&) = delete;
  Launch& operator=(const Launch&) = delete;
  Launch& operator=(Launch&&) = delete;
  ~Launch();

  /// Returns whether it has finished. Throws a Fault where the kernel does wrong.
  bool run(bool may_pause);

 private:
  void start();
  void advance(std::int64_t turns);

  std::string name_;
  cudaLaunchConfig_t config_;
  Call call_;
  std::vector<std::byte> argument_;
  std::minstd_rand random_;
  std::vector<unsigned> blocks_;  ///< Those that have yet to finish. The last one runs.
  bool started_ = false;
  bool in_block_ = false;
  std::optional<Fault> fault_;
};

/// Ends the launch with a Fault, from within a thread. `site` is the code at fault.
[[noreturn]] void abandon_launch(cudaError_t code, const char* what, const void* site);

}  // namespace emulator
