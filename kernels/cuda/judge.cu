// The last kernel of an iteration: the verdict, and the storing of the instances that end.
#define PROXFLOCK_INLINE_PASSES

#include "kernels/cuda/block_tile.cuh"
#include "kernels/stage/steps.hpp"

namespace proxflock::cuda {

PROXFLOCK_TILE_KERNEL judge(const __grid_constant__ TileArguments arguments) {
  run_tile(arguments, kernels::needs_of<BlockTeam>(arguments.stage), Slots::freed,
           [&](const BlockTile& tile) __attribute__((always_inline)) {
             const auto* proposals =
                 static_cast<const kernels::Proposal<double>*>(arguments.window.proposals);
             kernels::conclude(tile, proposals[own_slot(arguments.window.shape)]);
             kernels::store(tile);
           });
}

cudaError_t launch_judge(const TileArguments& arguments, cudaStream_t stream) {
  return launch(judge, tile_grid(arguments, stream), arguments);
}

}  // namespace proxflock::cuda
