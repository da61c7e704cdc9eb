// One GPU, as the library sees it.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "host/cuda/loader.hpp"
#include "host/device.hpp"

namespace proxflock::cuda {

struct Gpu {
  const LoadedPlugin* plugin = nullptr;
  std::int32_t index = 0;
  Properties properties{};

  [[nodiscard]] std::string name() const { return "cuda:" + std::to_string(index); }
  [[nodiscard]] const Functions& functions() const { return plugin->functions; }
};

/// Each throws DeviceError where there is no such device, and says why.
std::int32_t count_gpus();
[[nodiscard]] Gpu open_gpu(std::int32_t index);
/// The index of the device whose memory this is, or -1 for the host's.
[[nodiscard]] std::int32_t device_of(const void* pointer);

[[nodiscard]] std::unique_ptr<Device> make_device(const Gpu& gpu, void* stream);

}  // namespace proxflock::cuda
