// The devices that a solve can run on, and a check of a GPU against the CPU.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

namespace proxflock {

struct GpuDescription {
  std::string device{};  ///< As `Options::device` names it: "cuda:0".
  std::string name{};
  int architecture = 0;  ///< 80 for sm_80.
  int multiprocessors = 0;
  std::int64_t memory = 0;         ///< Bytes.
  std::int64_t shared_memory = 0;  ///< Bytes for each multiprocessor.
  std::string driver_version{};    ///< The newest CUDA that the driver supports: "13.0".
  std::string runtime_version{};
};

struct Devices {
  std::string instruction_set{};  ///< The CPU's.
  int threads = 0;
  std::string plugin{};  ///< The path of the CUDA plug-in, where one is loaded.
  std::vector<GpuDescription> gpus{};
  std::string problem{};  ///< Why there is no GPU, or why one is left out.
};

[[nodiscard]] Devices list_devices();

/// One built-in batch, solved on a device and on the CPU.
struct SelfTestCase {
  std::string name{};
  std::string variant{};  ///< The kernels that ran.
  double difference = 0;  ///< The largest in x, over the instances that have one.
  std::string failure{};  ///< Empty where the case passed.
  std::int64_t instances = 0;
};

/// Solves a built-in set that reaches every kernel variant, the widest tiles and several chunks, and calls
/// `report` with each case as it ends. Returns whether all passed. Throws DeviceError where the device is
/// absent.
bool self_test(const std::string& device, const std::function<void(const SelfTestCase&)>& report);
/// Without `chunks` it leaves out the one very large batch, for a run under a slow checker.
bool self_test(const std::string& device, const std::function<void(const SelfTestCase&)>& report,
               bool chunks);

}  // namespace proxflock
