// Which device `Options::device` stands for.
#pragma once

#include <optional>
#include <string>

#include "host/cuda/gpu.hpp"
#include "host/device/backend.hpp"

namespace proxflock {

struct DeviceChoice {
  std::optional<cuda::Gpu> gpu{};  ///< None means the CPU.
  std::string reason{};            ///< Why "auto" chose so.
};

/// `device_data` is one of the batch's arrays that lie on a device, or null. `size` counts the variables
/// and rows of one instance. Throws DeviceError where a device that was asked for is absent.
[[nodiscard]] DeviceChoice choose_device(const std::string& wanted, const void* device_data, Index count,
                                         Index size);

/// Chooses the device, and plans for it. `on_device` is some device memory that a request will have beside
/// the batch.
[[nodiscard]] std::unique_ptr<Backend> make_backend(const Data& data, const Options& options, Use use,
                                                    const void* on_device = nullptr);

/// Opens `options.device`, where empty means the CPU. "auto" chooses for a batch of `count` instances.
[[nodiscard]] std::unique_ptr<Device> open_device(const Options& options, Index count);
/// Opens the GPU in whose memory `data` lies.
[[nodiscard]] std::unique_ptr<Device> open_device_holding(const void* data, const Options& options);
/// "cuda:N", or "the host".
[[nodiscard]] std::string device_holding(const void* data);

}  // namespace proxflock
