// Which device `Options::device` stands for.
#pragma once

#include <optional>
#include <string>

#include "host/cuda/gpu.hpp"

namespace proxflock::cuda {

struct DeviceChoice {
  std::optional<Gpu> gpu{};  ///< None means the CPU.
  std::string reason{};      ///< Why "auto" chose so.
};

/// `device_data` is one of the batch's arrays that lie on a device, or null. `values` counts the variables,
/// rows and matrix entries of one instance. Throws DeviceError where a device that was asked for is absent.
[[nodiscard]] DeviceChoice choose_device(const std::string& wanted, const void* device_data, Index count,
                                         Index values);

}  // namespace proxflock::cuda
