// The second kernel of an iteration: the method's solves, its step length and its update.
#define PROXFLOCK_INLINE_PASSES

#include "kernels/cuda/square_matrix.cuh"
#include "kernels/stage/steps.hpp"

namespace proxflock::cuda {

using Proposal = kernels::Proposal<double>;
static_assert(sizeof(Proposal) <= kProposalBytes);

/// Each method has its own, which holds no other's code or registers.
template <class Method>
PROXFLOCK_TILE_KERNEL advance(const __grid_constant__ TileArguments arguments) {
  constexpr kernels::Needs kNeeds = Method::kNeeds;
  run_tile(arguments, kNeeds, Slots::kept, [&](const BlockTile& tile) __attribute__((always_inline)) {
    const Window& window = arguments.window;
    const bool sound = tile.needs.factor != kernels::Factor::own ||
                       (arguments.with_cusolver ? import_factor(tile, window)
                                                : window.failures[own_slot(window.shape)] == 0);
    const Proposal proposal =
        tile.team.any(tile.running()) ? kernels::propose(Method{}, tile, sound) : Proposal{};
    if (tile.team.leader()) {
      static_cast<Proposal*>(window.proposals)[own_slot(window.shape)] = proposal;
    }
  });
}

cudaError_t launch_advance(const TileArguments& arguments, cudaStream_t stream) {
  cudaError_t error = cudaErrorNotSupported;
  kernels::with_method<BlockTeam>(arguments.stage.algorithm, [&](auto method) {
    error = launch(advance<decltype(method)>, tile_grid(arguments, stream), arguments);
  });
  return error;
}

}  // namespace proxflock::cuda
