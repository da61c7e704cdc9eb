#include "proxflock/devices.hpp"

#include "host/cpu/dispatch.hpp"
#include "host/cpu/threads.hpp"
#include "host/cuda/gpu.hpp"
#include "proxflock/solver.hpp"

namespace proxflock {
namespace {

std::string version_text(int version) {
  return std::to_string(version / 1000) + "." + std::to_string(version % 1000 / 10);
}

GpuDescription describe(const cuda::Gpu& gpu) {
  const cuda::Properties& properties = gpu.properties;
  return {.device = gpu.name(),
          .name = properties.name.data(),
          .architecture = properties.architecture,
          .multiprocessors = properties.multiprocessors,
          .memory = static_cast<std::int64_t>(properties.memory),
          .shared_memory = static_cast<std::int64_t>(properties.shared_for_multiprocessor),
          .driver_version = version_text(properties.driver_version),
          .runtime_version = version_text(properties.runtime_version)};
}

}  // namespace

void clear_cache() {
  drop_plans();
  cuda::forget_gpus();
}

Devices list_devices() {
  Devices devices{.instruction_set = std::string(choose_instruction_set().name),
                  .threads = allowed_threads(0)};
  const auto attempt = [&](auto work) {
    try {
      work();
    } catch (const DeviceError& error) {
      devices.problem = error.what();
    }
  };
  attempt([&] {
    devices.plugin = cuda::load_plugin().path;
    for (std::int32_t index = 0, count = cuda::count_gpus(); index < count; ++index) {
      attempt([&] { devices.gpus.push_back(describe(cuda::open_gpu(index))); });
    }
  });
  return devices;
}

}  // namespace proxflock
