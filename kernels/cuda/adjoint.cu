// The whole backward pass of a tile, in one launch. Nothing of its workspace outlasts the kernel.
#include "kernels/adjoint/adjoint.hpp"
#include "kernels/cuda/block_tile.cuh"

namespace proxflock::cuda {

PROXFLOCK_TILE_KERNEL differentiate(const __grid_constant__ AdjointArguments arguments) {
  const TileArguments& given = arguments.tile;
  const Window& window = given.window;
  const int slot = own_slot(window.shape);
  const bool occupied = slot < window.slots;
  const BlockTeam team(window.shape, occupied ? slot : 0, occupied);
  Strided own = workspace_of(window, given.plan.layout.size, slot);
  if (window.shape.in_shared) {
    own.first = shared_memory() + window.shape.scratch() + team.lane_index();
  }
  kernels::adjoint::differentiate(
      kernels::make_tile(team, given.plan, given.job, given.stage, {}, own, Strided{window.common, 1}),
      arguments.adjoint);
}

cudaError_t launch_adjoint(const AdjointArguments& arguments, cudaStream_t stream) {
  return launch(differentiate, tile_grid(arguments.tile, stream), arguments);
}

}  // namespace proxflock::cuda
