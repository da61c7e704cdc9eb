// The tile kernels: the steps of methods/steps.hpp, each on a block for each tile.
#include "kernels/cuda/square_matrix.cuh"
#include "kernels/methods/steps.hpp"

#define PROXFLOCK_TILE_KERNEL __global__ __launch_bounds__(kMostThreads, kLeastResidentBlocks) void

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

/// Whether this thread's share of an array differs from the copy, which it renews.
PROXFLOCK_INLINE bool renew(const BlockTeam& team, const kernels::Source& source, int count, double* copy,
                            bool first) {
  bool changed = first;
  team.each(count, [&](int k) {
    const double value = source.data == nullptr ? source.fill : source.data[k];
    changed = changed || kernels::to_bits(value) != kernels::to_bits(copy[k]);
    copy[k] = value;
  });
  return changed;
}

/// The host cannot tell whether a caller's device array has changed, so the kernel looks for itself.
PROXFLOCK_TILE_KERNEL prepare_common(const __grid_constant__ CommonArguments arguments) {
  const TileArguments& given = arguments.tile;
  const BlockTeam team(given.window.shape, 0, true);
  const int p_count = given.plan.p_placement.count;
  const int a_count = given.plan.shared_matrices ? given.plan.a_placement.count : 0;
  const bool new_p = renew(team, given.job.inputs.p, p_count, arguments.prepared, arguments.first);
  const bool new_a = renew(team, given.job.inputs.a, a_count, arguments.prepared + p_count, arguments.first);
  if (team.any(new_p || new_a)) {
    const Strided common{given.window.common, 1};
    kernels::prepare_common(kernels::make_tile(team, given.plan, given.job, given.stage, common, common));
  }
}

PROXFLOCK_TILE_KERNEL begin(const __grid_constant__ TileArguments arguments) {
  run_tile(arguments, [](const BlockTile& tile) {
    kernels::begin(tile);
    kernels::store(tile);
  });
}

PROXFLOCK_TILE_KERNEL iterate(const __grid_constant__ TileArguments arguments) {
  run_tile(arguments, [&](const BlockTile& tile) {
#pragma unroll 1
    for (int k = 0; k < arguments.iterations && tile.team.any(tile.running()); ++k) {
      run_phases(tile, arguments);
      kernels::store(tile);
    }
  });
}

PROXFLOCK_TILE_KERNEL interrupt(const __grid_constant__ TileArguments arguments) {
  run_tile(arguments, [](const BlockTile& tile) {
    kernels::interrupt(tile);
    kernels::store(tile);
  });
}

cudaError_t launch_prepare_common(const CommonArguments& arguments, cudaStream_t stream) {
  return launch(prepare_common, tile_grid(arguments.tile, stream), arguments);
}

cudaError_t launch_begin(const TileArguments& arguments, cudaStream_t stream) {
  return launch(begin, tile_grid(arguments, stream), arguments);
}

cudaError_t launch_iterate(const TileArguments& arguments, cudaStream_t stream) {
  return launch(iterate, tile_grid(arguments, stream), arguments);
}

cudaError_t launch_interrupt(const TileArguments& arguments, cudaStream_t stream) {
  return launch(interrupt, tile_grid(arguments, stream), arguments);
}

}  // namespace proxflock::cuda
