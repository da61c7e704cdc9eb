// The launches of the small kernels that the host loop needs between the tile kernels.
#pragma once

#include "kernels/cuda/window.hpp"

namespace proxflock::cuda {

/// Moves the running instances into the first `running` slots.
struct Packing {
  kernels::WorkspaceLayout layout;
  Window window;
  int running;
  const int* running_slots;  ///< Ascending.
  const int* empty_slots;    ///< Ascending.
};
cudaError_t launch_pack(const Packing& packing, cudaStream_t stream);

/// Gives a status and an answer to the instances that the stages have left without.
struct Leftovers {
  kernels::Job job;
  int n;
  int m;
  int count;
  bool stopped;
};
cudaError_t launch_settle(const Leftovers& leftovers, cudaStream_t stream);

}  // namespace proxflock::cuda
