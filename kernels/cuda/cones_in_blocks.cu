#include "kernels/cuda/block_team.cuh"
#include "kernels/cuda/persistent.cuh"

namespace proxflock::cuda {

PROXFLOCK_BLOCK_KERNEL cones_in_blocks(const __grid_constant__ SolveArguments arguments) {
  Persistent<BlockTeam>::run(arguments);
}

cudaError_t launch_cones_in_blocks(const SolveArguments& arguments, const Grid& grid) {
  return launch(cones_in_blocks, grid, arguments);
}

}  // namespace proxflock::cuda
