// The second kernel of an iteration: the method's solves, its step length and its update.
#define PROXFLOCK_INLINE_PASSES

#include "kernels/cuda/square_matrix.cuh"
#include "kernels/methods/steps.hpp"

namespace proxflock::cuda {

using Proposal = kernels::Proposal<double>;
static_assert(sizeof(Proposal) <= kProposalBytes);

template <kernels::Algorithm kAlgorithm, int kBlocks>
PF_KERNEL advance(const __grid_constant__ TileArguments arguments) {
  run_tile(arguments, stage_of<kAlgorithm>(arguments), Slots::kept,
           [&](const BlockTile& tile) __attribute__((always_inline)) {
             const Window& window = arguments.window;
             const bool sound = kAlgorithm == kernels::Algorithm::reduction ||
                                (arguments.with_cusolver ? import_factor(tile, window)
                                                         : window.failures[own_slot(window.shape)] == 0);
             const Proposal proposal =
                 tile.team.any(tile.running()) ? kernels::propose(tile, sound) : Proposal{};
             if (tile.team.leader()) {
               static_cast<Proposal*>(window.proposals)[own_slot(window.shape)] = proposal;
             }
           });
}

cudaError_t launch_advance(const TileArguments& arguments, cudaStream_t stream) {
  return with_algorithm(arguments.stage, [&](auto algorithm) {
    return with_blocks("PF_A", [&](auto blocks) {
      return launch(advance<decltype(algorithm)::value, decltype(blocks)::value>,
                    tile_grid(arguments, stream), arguments);
    });
  });
}

}  // namespace proxflock::cuda
