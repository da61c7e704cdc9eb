// The library's side of a solve on a GPU.
#pragma once

#include "host/cuda/gpu.hpp"
#include "host/device/backend.hpp"

namespace proxflock::cuda {

[[nodiscard]] std::unique_ptr<Backend> make_gpu_backend(const Gpu& gpu, const Data& data,
                                                        const Options& options, Use use);

}  // namespace proxflock::cuda
