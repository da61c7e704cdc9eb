// The launch of the adjoint's tile kernel.
#pragma once

#include "kernels/core/adjoint_job.hpp"
#include "kernels/cuda/window.hpp"

namespace proxflock::cuda {

/// Slot s of the window is instance s of the job.
struct AdjointArguments {
  TileArguments tile;
  kernels::AdjointJob adjoint;
  int workspace_size;  ///< An instance's doubles, the adjoint's own among them.
};

cudaError_t launch_adjoint(const AdjointArguments& arguments, cudaStream_t stream);

}  // namespace proxflock::cuda
