// The emulator's settings, counts and faults.
#pragma once

#include <driver_types.h>

#include <cstdint>
#include <mutex>
#include <stdexcept>
#include <string>

namespace emulator {

/// The default device is one multiprocessor of an A100, so that small batches fill tiles and need chunks.
struct Settings {
  std::int64_t checks = 0;        ///< Checks every load and store of a kernel, at some cost in time.
  std::int64_t sectors = 0;       ///< Counts the sectors of each warp request; implies `checks`.
  std::int64_t eager_copies = 0;  ///< Copies run as early as their stream allows, not as late.
  std::int64_t seed = 1;          ///< Of the order in which blocks and threads run.
  std::int64_t driver = 1;        ///< Zero stands for a machine without a driver.
  std::int64_t machine_code = 1;  ///< Zero stands for a build of PTX alone, on a driver older than nvcc.
  std::int64_t libraries = 1;     ///< Zero stands for a machine without cuSOLVER and cuSPARSE.
  std::int64_t devices = 1;
  std::int64_t architecture = 80;
  std::int64_t multiprocessors = 1;
  std::int64_t shared_memory = std::int64_t{164} << 10;  ///< Bytes for each multiprocessor.
  std::int64_t memory = std::int64_t{2} << 30;           ///< Bytes.
  // Countdowns: n makes the n-th such event from now fail, once.
  std::int64_t fail_call = 0;
  std::int64_t fail_allocation = 0;
  std::int64_t fail_launch = 0;
  std::int64_t corrupt_download = 0;  ///< From the n-th download on, the device returns wrong numbers.
};

/// What a call or a kernel did wrong, and the code that CUDA would give.
class Fault : public std::runtime_error {
 public:
  Fault(cudaError_t code, const std::string& message) : std::runtime_error(message), code_(code) {}
  [[nodiscard]] cudaError_t code() const { return code_; }

 private:
  cudaError_t code_;
};

inline void require(bool condition, cudaError_t code, const char* message) {
  if (!condition) {
    throw Fault(code, message);
  }
}

/// One host thread at a time is inside the emulator. Everything else here needs this lock.
std::recursive_mutex& big_lock();
Settings& settings();
void count(const std::string& name, std::int64_t amount = 1);

/// Steps a countdown, and says whether it just ran out.
inline bool expires(std::int64_t& countdown) {
  const bool last = countdown == 1;
  countdown -= countdown > 0 ? 1 : 0;
  return last;
}

inline bool checking() { return settings().checks != 0 || settings().sectors != 0; }

}  // namespace emulator
