// The kernels that prepare what a batch shares. Each does nothing unless P or A has changed.
#include "kernels/cuda/block_tile.cuh"
#include "kernels/stage/steps.hpp"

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
  const bool changed = team.any(new_p || new_a);
  if (given.plan.reduced && team.leader()) {
    *arguments.changed = changed ? 1 : 0;
  }
  if (changed) {
    const Strided common{given.window.common, 1};
    kernels::prepare_common(kernels::make_tile(team, given.plan, given.job, given.stage, {}, common, common));
  }
}

/// work(tile) on the block's own workspace, where there is a new factorisation for the shared reduction.
template <class Work>
PROXFLOCK_INLINE void with_new_reduction(const CommonArguments& arguments, Work work) {
  const TileArguments& given = arguments.tile;
  const BlockTeam team(given.window.shape, 0, true);
  const Strided own = workspace_of(given.window, given.plan.layout.size, static_cast<int>(blockIdx.x));
  const BlockTile tile =
      kernels::make_tile(team, given.plan, given.job, given.stage, {.factor = kernels::Factor::common}, own,
                         Strided{given.window.common, 1});
  if (*arguments.changed != 0 && kernels::reduction::is_usable(tile)) {
    work(tile);
  }
}

PROXFLOCK_TILE_KERNEL form_columns(const __grid_constant__ CommonArguments arguments) {
  with_new_reduction(arguments, [](const BlockTile& tile) {
    for (auto column = static_cast<int>(blockIdx.x); column < tile.plan.reduction.count;
         column += static_cast<int>(gridDim.x)) {
      kernels::reduction::form_columns(tile, column);
    }
  });
}

PROXFLOCK_TILE_KERNEL normalise_matrix(const __grid_constant__ CommonArguments arguments) {
  with_new_reduction(arguments, [](const BlockTile& tile) { kernels::reduction::normalise_matrix(tile); });
}

cudaError_t launch_prepare_common(const CommonArguments& arguments, cudaStream_t stream) {
  const Grid spread = tile_grid(arguments.tile, stream);
  Grid single = spread;
  single.blocks = 1;
  cudaError_t error = launch(prepare_common, single, arguments);
  if (arguments.tile.plan.reduced) {
    error = error != cudaSuccess ? error : launch(form_columns, spread, arguments);
    error = error != cudaSuccess ? error : launch(normalise_matrix, single, arguments);
  }
  return error;
}

}  // namespace proxflock::cuda
