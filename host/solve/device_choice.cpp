#include "host/solve/device_choice.hpp"

#include <algorithm>
#include <charconv>
#include <map>
#include <mutex>
#include <stdexcept>

#include "host/cpu/backend.hpp"
#include "host/solve/self_test.hpp"
#include "proxflock/solver.hpp"

namespace proxflock {
namespace {

// From host arrays, an H100 overtakes 16 cores at about this many instances times the square of their size.
// Small instances take it longer to copy than the CPU to solve, and few leave most of it idle.
constexpr double kLeastWork = 1e8;
constexpr Index kLeastInstances = 256;

std::int32_t index_in(const std::string& name) {
  constexpr std::string_view kPrefix = "cuda:";
  std::int32_t index = -1;
  const char* end = name.data() + name.size();
  if (!name.starts_with(kPrefix) || std::from_chars(name.data() + kPrefix.size(), end, index).ptr != end ||
      index < 0) {
    throw std::invalid_argument(R"(device: expected "cpu", "cuda", "cuda:N" or "auto", got ")" + name + '"');
  }
  return index;
}

/// Empty where the device passed. It is checked once in a process.
std::string failure_of(const cuda::Gpu& gpu) {
  static std::mutex mutex;
  // Outlives a thread that still solves at exit.
  static auto& known = *new std::map<std::pair<const cuda::LoadedPlugin*, std::int32_t>, std::string>;
  const std::scoped_lock lock(mutex);
  const auto key = std::pair(gpu.plugin, gpu.index);
  if (!known.contains(key)) {
    known.emplace(key, cuda::quick_check(gpu));
  }
  return known.at(key);
}

DeviceChoice choose_automatically(Index count, Index size) {
  const double square = static_cast<double>(size) * static_cast<double>(size);
  if (count < kLeastInstances || static_cast<double>(count) * square < kLeastWork) {
    return {.reason = "the batch is too small to gain from a GPU"};
  }
  try {
    const cuda::Gpu gpu = cuda::open_gpu(0);
    if (const std::string failure = failure_of(gpu); !failure.empty()) {
      return {.reason =
                  gpu.name() + " failed a check against the CPU (" + failure + "); run `proxflock selftest`"};
    }
    return {.gpu = gpu,
            .reason = "the batch is large, and " + gpu.name() + " passed a check against the CPU"};
  } catch (const std::runtime_error& error) {
    return {.reason = error.what()};
  }
}

}  // namespace

DeviceChoice choose_device(const std::string& wanted, const void* device_data, Index count, Index size) {
  const bool automatic = wanted == "auto";
  if (device_data != nullptr && (wanted.empty() || wanted == "cuda" || automatic)) {
    cuda::count_gpus();  // Its error says more than that of a look-up.
    return {.gpu = cuda::open_gpu(std::max(cuda::device_of(device_data), 0)),
            .reason = automatic ? "the arrays are in its memory" : ""};
  }
  if (wanted.empty() || wanted == "cpu") {
    return {};
  }
  return automatic ? choose_automatically(count, size)
                   : DeviceChoice{.gpu = cuda::open_gpu(wanted == "cuda" ? 0 : index_in(wanted))};
}

std::unique_ptr<Device> open_device(const Options& options, Index count) {
  // The problem has yet to be formulated. With this size, a controller goes to a GPU from 1,000 scenarios.
  constexpr Index kControlSize = 317;
  const DeviceChoice choice = choose_device(options.device, nullptr, count, kControlSize);
  std::unique_ptr<Device> device;
  if (choice.gpu) {
    device = std::make_unique<cuda::GpuDevice>(*choice.gpu, options.stream);
  } else {
    device = make_cpu_device(options.threads);
  }
  device->set_reason(choice.reason);
  return device;
}

std::string device_holding(const void* data) {
  cuda::count_gpus();  // Its error says more than that of a look-up.
  const std::int32_t index = cuda::device_of(data);
  return index < 0 ? "the host" : "cuda:" + std::to_string(index);
}

std::unique_ptr<Device> open_device_holding(const void* data, const Options& options) {
  return std::make_unique<cuda::GpuDevice>(*choose_device("cuda", data, 1, 1).gpu, options.stream);
}

}  // namespace proxflock
