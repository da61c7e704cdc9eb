// The second kernel of an iteration: the method's solves, its step length and its update.
#define PROXFLOCK_INLINE_PASSES

#include "kernels/cuda/square_matrix.cuh"
#include "kernels/stage/steps.hpp"

namespace proxflock::cuda {

using kernels::Algorithm;
using Proposal = kernels::Proposal<double>;
static_assert(sizeof(Proposal) <= kProposalBytes);

/// Each method has its own, which holds no other's code or registers.
template <Algorithm kAlgorithm>
PROXFLOCK_TILE_KERNEL advance(const __grid_constant__ TileArguments arguments) {
  kernels::Stage stage = arguments.stage;
  stage.algorithm = kAlgorithm;
  run_tile(arguments, stage, Slots::kept, [&](const BlockTile& tile) __attribute__((always_inline)) {
    const Window& window = arguments.window;
    const bool sound = kAlgorithm == Algorithm::reduction ||
                       (arguments.with_cusolver ? import_factor(tile, window)
                                                : window.failures[own_slot(window.shape)] == 0);
    const Proposal proposal = tile.team.any(tile.running()) ? kernels::propose(tile, sound) : Proposal{};
    if (tile.team.leader()) {
      static_cast<Proposal*>(window.proposals)[own_slot(window.shape)] = proposal;
    }
  });
}

cudaError_t launch_advance(const TileArguments& arguments, cudaStream_t stream) {
  const Grid grid = tile_grid(arguments, stream);
  switch (arguments.stage.algorithm) {  // clang-format off
    case Algorithm::interior: return launch(advance<Algorithm::interior>, grid, arguments);
    case Algorithm::newton: return launch(advance<Algorithm::newton>, grid, arguments);
    case Algorithm::pvm: return launch(advance<Algorithm::pvm>, grid, arguments);
    case Algorithm::reduction: return launch(advance<Algorithm::reduction>, grid, arguments);
    case Algorithm::full_steps: return launch(advance<Algorithm::full_steps>, grid, arguments);
    case Algorithm::kept_set: return launch(advance<Algorithm::kept_set>, grid, arguments);
    default: return cudaErrorNotSupported;
  }  // clang-format on
}

}  // namespace proxflock::cuda
