// Whole iterations in one kernel, for a tile that lies in shared memory and would otherwise be copied in and
// out three times in each.
#define PROXFLOCK_INLINE_PASSES

#include "kernels/cuda/block_tile.cuh"
#include "kernels/methods/steps.hpp"

namespace proxflock::cuda {

template <kernels::Algorithm kAlgorithm>
PROXFLOCK_TILE_KERNEL iterate(const __grid_constant__ TileArguments arguments) {
  run_tile(arguments, stage_of<kAlgorithm>(arguments), Slots::freed,
           [&](const BlockTile& tile) __attribute__((always_inline)) {
             PROXFLOCK_ROLLED
             for (int k = 0; k < arguments.iterations && tile.team.any(tile.running()); ++k) {
               kernels::iterate(tile);
             }
             kernels::store(tile);
           });
}

cudaError_t launch_iterate(const TileArguments& arguments, cudaStream_t stream) {
  if (arguments.stage.algorithm == kernels::Algorithm::full_steps) {
    return launch(iterate<kernels::Algorithm::full_steps>, tile_grid(arguments, stream), arguments);
  }
  return launch(iterate<kernels::Algorithm::interior>, tile_grid(arguments, stream), arguments);
}

}  // namespace proxflock::cuda
