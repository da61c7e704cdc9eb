// The CPU back end: vector lanes on OpenMP threads.
#pragma once

#include "host/device/backend.hpp"
#include "host/device/device.hpp"

namespace proxflock {

[[nodiscard]] std::unique_ptr<Backend> make_cpu_backend(const Data& data, const Options& options, Use use);
[[nodiscard]] std::unique_ptr<Device> make_cpu_device(int threads);

}  // namespace proxflock
