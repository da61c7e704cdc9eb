#include "kernels/cuda/persistent.cuh"
#include "kernels/cuda/thread_team.cuh"

namespace proxflock::cuda {

__global__ __launch_bounds__(kWarpSize, kMostWarpsOfThreads) void cones_in_threads(
    const __grid_constant__ SolveArguments arguments) {
  Persistent<ThreadTeam>::run(arguments);
}

cudaError_t launch_cones_in_threads(const SolveArguments& arguments, const Grid& grid) {
  return launch(cones_in_threads, grid, arguments);
}

}  // namespace proxflock::cuda
