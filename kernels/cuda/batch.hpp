// The launch of an operation over a batch.
#pragma once

#include "kernels/batch/operation.hpp"
#include "kernels/cuda/launch.hpp"

namespace proxflock::cuda {

cudaError_t launch_operation(const batch::Operation& operation, cudaStream_t stream);

}  // namespace proxflock::cuda
