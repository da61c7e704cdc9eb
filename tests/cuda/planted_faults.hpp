// Two small kernels that do right, or do wrong in a chosen way.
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
  // Those of `keep_odd`.
  plain_increment,
  reads_the_counter,
  divergent_ballot,
  missing_syncwarp,
  syncwarp_for_barrier,
};

/// Each block reverses its part of `in` through shared memory, and adds the sum over each warp.
cudaError_t reverse(const proxflock::cuda::Grid& grid, const double* in, double* out, Fault fault);

/// Each warp gathers its odd values of `in` through shared memory, and appends them to the `count` in `out`.
cudaError_t keep_odd(const proxflock::cuda::Grid& grid, const double* in, double* out, int* count,
                     Fault fault);

}  // namespace planted
