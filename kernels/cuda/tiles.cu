// The tile kernels that run once in a stage or less: steps of methods/steps.hpp, on a block for each tile.
#include "kernels/cuda/block_tile.cuh"
#include "kernels/methods/steps.hpp"

namespace proxflock::cuda {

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
  run_tile(arguments, Slots::freed, [](const BlockTile& tile) {
    kernels::begin(tile);
    kernels::store(tile);
  });
}

PROXFLOCK_TILE_KERNEL interrupt(const __grid_constant__ TileArguments arguments) {
  run_tile(arguments, Slots::freed, [](const BlockTile& tile) {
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

cudaError_t launch_interrupt(const TileArguments& arguments, cudaStream_t stream) {
  return launch(interrupt, tile_grid(arguments, stream), arguments);
}

}  // namespace proxflock::cuda
