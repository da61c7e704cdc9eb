// The tile kernel that iterates, where nearly all of the time goes.
#define PROXFLOCK_INLINE_PASSES

#include "kernels/cuda/square_matrix.cuh"
#include "kernels/methods/steps.hpp"

namespace proxflock::cuda {

using Proposal = kernels::Proposal<double>;
static_assert(sizeof(Proposal) <= kProposalBytes);

/// Runs the phases of one iteration that `arguments` asks for.
PROXFLOCK_INLINE void run_phases(const BlockTile& tile, const TileArguments& arguments) {
  const Window& window = arguments.window;
  const auto has = [&](Phase phase) { return (arguments.phases & phase) != 0; };
  const auto kept = [&] { return static_cast<Proposal*>(window.proposals) + own_slot(window.shape); };
  bool sound = true;
  if (has(kPrepare)) {
    kernels::prepare(tile);
    if (!tile.team.any(tile.running())) {
      return;
    }
  }
  if (has(kFactor)) {
    sound = kernels::factor(tile);
  } else if (has(kPrepare)) {
    export_system(tile, window);
    return;
  } else if (has(kAdvance)) {
    sound = import_factor(tile, window);
  }
  const Proposal proposal = has(kAdvance) ? kernels::propose(tile, sound) : *kept();
  if (has(kJudge)) {
    kernels::conclude(tile, proposal, has(kAdvance) ? kernels::Products::wanted : kernels::Products::given);
  } else if (tile.team.leader()) {
    *kept() = proposal;
  }
}

PROXFLOCK_TILE_KERNEL iterate(const __grid_constant__ TileArguments arguments) {
  run_tile(arguments, [&](const BlockTile& tile) __attribute__((always_inline)) {
#pragma unroll 1
    for (int k = 0; k < arguments.iterations && tile.team.any(tile.running()); ++k) {
      run_phases(tile, arguments);
      kernels::store(tile);
    }
  });
}

cudaError_t launch_iterate(const TileArguments& arguments, cudaStream_t stream) {
  return launch(iterate, tile_grid(arguments, stream), arguments);
}

}  // namespace proxflock::cuda
