// The tile kernels that run once in a stage or less: steps of stage/steps.hpp, on a block for each tile.
#include "kernels/cuda/block_tile.cuh"
#include "kernels/stage/steps.hpp"

namespace proxflock::cuda {

PROXFLOCK_TILE_KERNEL begin(const __grid_constant__ TileArguments arguments) {
  run_tile(
      arguments, kernels::needs_of<BlockTeam>(arguments.stage), Slots::freed,
      [](const BlockTile& tile) {
        kernels::begin(tile);
        kernels::store(tile);
      },
      true);
}

PROXFLOCK_TILE_KERNEL interrupt(const __grid_constant__ TileArguments arguments) {
  run_tile(arguments, kernels::needs_of<BlockTeam>(arguments.stage), Slots::freed, [](const BlockTile& tile) {
    kernels::interrupt(tile);
    kernels::store(tile);
  });
}

cudaError_t launch_begin(const TileArguments& arguments, cudaStream_t stream) {
  return launch(begin, tile_grid(arguments, stream), arguments);
}

cudaError_t launch_interrupt(const TileArguments& arguments, cudaStream_t stream) {
  return launch(interrupt, tile_grid(arguments, stream), arguments);
}

}  // namespace proxflock::cuda
