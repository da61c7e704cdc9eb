// The part of the self-test that `device = "auto"` runs before it trusts a GPU.
#pragma once

#include <string>

#include "host/cuda/gpu.hpp"

namespace proxflock::cuda {

/// Solves a few tiny batches on the device and on the CPU. Returns what went wrong, or nothing.
[[nodiscard]] std::string quick_check(const Gpu& gpu);

}  // namespace proxflock::cuda
