#include "host/cuda/choice.hpp"

#include <algorithm>
#include <charconv>
#include <map>
#include <mutex>
#include <stdexcept>

#include "host/cuda/self_test.hpp"
#include "proxflock/solver.hpp"

namespace proxflock::cuda {
namespace {

// Estimates, for want of a GPU to measure. Fewer instances leave most of a device idle, and the CPU solves
// fewer values in the few milliseconds that a GPU's set-up, launches and copies take.
constexpr Index kLeastInstances = 256;
constexpr double kLeastValues = 250'000;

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
std::string failure_of(const Gpu& gpu) {
  static std::mutex mutex;
  static std::map<std::pair<const LoadedPlugin*, std::int32_t>, std::string> known;
  const std::scoped_lock lock(mutex);
  const auto key = std::pair(gpu.plugin, gpu.index);
  if (!known.contains(key)) {
    known.emplace(key, quick_check(gpu));
  }
  return known.at(key);
}

DeviceChoice choose_automatically(Index count, Index values) {
  if (count < kLeastInstances || static_cast<double>(count) * static_cast<double>(values) < kLeastValues) {
    return {.reason = "the batch is too small to gain from a GPU"};
  }
  try {
    const Gpu gpu = open_gpu(0);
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

DeviceChoice choose_device(const std::string& wanted, const void* device_data, Index count, Index values) {
  const bool automatic = wanted == "auto";
  if (device_data != nullptr && (wanted.empty() || wanted == "cuda" || automatic)) {
    count_gpus();  // Its error says more than that of a look-up.
    return {.gpu = open_gpu(std::max(device_of(device_data), 0)),
            .reason = automatic ? "the arrays are in its memory" : ""};
  }
  if (wanted.empty() || wanted == "cpu") {
    return {};
  }
  return automatic ? choose_automatically(count, values)
                   : DeviceChoice{.gpu = open_gpu(wanted == "cuda" ? 0 : index_in(wanted))};
}

}  // namespace proxflock::cuda
