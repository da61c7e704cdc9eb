// The first kernel of an iteration: it fills the KKT system, and factors it or hands it to cuSOLVER.
#define PROXFLOCK_INLINE_PASSES

#include "kernels/cuda/square_matrix.cuh"
#include "kernels/stage/steps.hpp"

namespace proxflock::cuda {

PROXFLOCK_TILE_KERNEL factorise(const __grid_constant__ TileArguments arguments) {
  run_tile(arguments, kernels::needs_of<BlockTeam>(arguments.stage), Slots::kept,
           [&](const BlockTile& tile) __attribute__((always_inline)) {
             kernels::with_method<BlockTeam>(arguments.stage.algorithm,
                                             [&](auto method) { method.prepare(tile); });
             if (arguments.with_cusolver) {
               export_system(tile, arguments.window);
               return;
             }
             const bool sound = tile.team.any(tile.running()) && kernels::factor(tile);
             if (tile.team.leader()) {
               arguments.window.failures[own_slot(arguments.window.shape)] = sound ? 0 : 1;
             }
           });
}

bool factorises(const kernels::Stage& stage) {
  return kernels::needs_of<BlockTeam>(stage).factor == kernels::Factor::own;
}

cudaError_t launch_factorise(const TileArguments& arguments, cudaStream_t stream) {
  return launch(factorise, tile_grid(arguments, stream), arguments);
}

}  // namespace proxflock::cuda
