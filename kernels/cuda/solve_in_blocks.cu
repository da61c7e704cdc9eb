#include "kernels/cuda/block_team.cuh"
#include "kernels/cuda/persistent.cuh"

namespace proxflock::cuda {

PROXFLOCK_BLOCK_KERNEL solve_in_blocks(const __grid_constant__ SolveArguments arguments) {
  Persistent<Flat<BlockTeam>>::run(arguments);
}

cudaError_t launch_solve_in_blocks(const SolveArguments& arguments, const Grid& grid) {
  return launch(solve_in_blocks, grid, arguments);
}

}  // namespace proxflock::cuda
