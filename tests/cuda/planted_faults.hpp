// One small kernel that does right, or does wrong in a chosen way.
#pragma once

#include "kernels/cuda/launch.hpp"

namespace planted {

enum class Fault : int {
  none,
  missing_barrier,
  barrier_too_few_for_reuse,
  two_writers,
  race_between_blocks,
  device_overrun,
  shared_overrun,
  uninitialised_shared,
  misaligned,
  divergent_barrier,
  early_exit,
  divergent_shuffle,
  strided,  ///< Valid, but not coalesced.
};

/// Each block reverses its part of `in` through shared memory, and adds the sum over each warp.
cudaError_t reverse(const proxflock::cuda::Grid& grid, const double* in, double* out, Fault fault);

}  // namespace planted
