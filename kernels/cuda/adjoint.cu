// The whole backward pass, in one launch. Its instances take about as long as each other, and need no queue.
#include "kernels/adjoint/adjoint.hpp"
#include "kernels/cuda/block_team.cuh"

namespace proxflock::cuda {

PROXFLOCK_BLOCK_KERNEL differentiate(const __grid_constant__ AdjointArguments arguments) {
  constexpr kernels::Stage kStage = kernels::kAdjointStage;
  const BlockTile& tile = open_desk<BlockTeam>(arguments.station, own_slab(arguments.station));
  set_stage<BlockTeam>(kStage, {});
  BlockTeam::join_convoy(arguments.station.convoys);
  for (auto instance = static_cast<int>(blockIdx.x); instance < arguments.count;
       instance += static_cast<int>(gridDim.x)) {
    BlockTeam::begin_leg(kernels::Leg::first);
    tile.put(desk().instances, instance);
    kernels::adjoint::differentiate(tile, arguments.adjoint);
  }
  BlockTeam::leave_convoy();
}

cudaError_t launch_adjoint(const AdjointArguments& arguments, const Grid& grid) {
  return launch(differentiate, grid, arguments);
}

}  // namespace proxflock::cuda
