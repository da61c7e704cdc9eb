#include "kernels/core/leftovers.hpp"
#include "kernels/cuda/block_tile.cuh"
#include "kernels/cuda/bookkeeping.hpp"

namespace proxflock::cuda {

/// There are as many empty slots among the first `running` as running ones after them. Block k moves the k-th
/// last of those to the k-th of these.
__global__ void pack(const __grid_constant__ Packing packing) {
  const Window& window = packing.window;
  const int to = packing.empty_slots[blockIdx.x];
  if (to >= packing.running) {
    return;
  }
  const int from = packing.running_slots[packing.running - 1 - static_cast<int>(blockIdx.x)];
  const int size = packing.layout.size;
  const Strided source = workspace_of(window, size, from);
  const Strided target = workspace_of(window, size, to);
  for (int k = static_cast<int>(threadIdx.x); k < size; k += static_cast<int>(blockDim.x)) {
    if (is_state(packing.layout, k)) {
      target[k] = source[k];
    }
  }
  if (threadIdx.x == 0) {
    window.instances[to] = window.instances[from];
    window.instances[from] = kEmptySlot;
    source[static_cast<int>(kernels::Scalar::status)] = kernels::kIdle;
  }
}

__global__ void settle(const __grid_constant__ Leftovers leftovers) {
  each_item(leftovers.count, [&](std::int64_t instance) {
    kernels::settle_leftover(leftovers.job, leftovers.n, leftovers.m, instance, leftovers.stopped);
  });
}

cudaError_t launch_pack(const Packing& packing, cudaStream_t stream) {
  constexpr unsigned kThreads = 64;
  const int empty = packing.window.slots - packing.running;
  const int most_moves = empty < packing.running ? empty : packing.running;
  return launch(pack, {.blocks = static_cast<unsigned>(most_moves), .threads = kThreads, .stream = stream},
                packing);
}

cudaError_t launch_settle(const Leftovers& leftovers, cudaStream_t stream) {
  return launch(settle, grid_for(leftovers.count, stream), leftovers);
}

}  // namespace proxflock::cuda
