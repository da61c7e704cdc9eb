// The kernels that prepare what a batch shares. Each does nothing unless P or A has changed.
#include "kernels/cuda/block_team.cuh"
#include "kernels/stage/steps.hpp"

namespace proxflock::cuda {

/// Whether this thread's share of an array differs from the copy, which it renews.
PROXFLOCK_INLINE bool renew(const kernels::Source& source, int count, double* copy, bool first) {
  bool changed = first;
  BlockTeam::each(count, [&](int k) {
    const double value = source.data == nullptr ? source.fill : source.data[k];
    if (first || kernels::to_bits(value) != kernels::to_bits(copy[k])) {
      changed = true;
      copy[k] = value;
    }
  });
  return changed;
}

/// The host cannot tell whether a caller's device array has changed, so the kernel looks for itself.
PROXFLOCK_BLOCK_KERNEL prepare_common(const __grid_constant__ CommonArguments arguments) {
  const Station& given = arguments.station;
  const int p_count = given.plan.p_placement.count;
  const int a_count = given.plan.shared_matrices ? given.plan.a_placement.count : 0;
  const bool new_p = renew(given.job.inputs.p, p_count, arguments.prepared, arguments.first);
  const bool new_a = renew(given.job.inputs.a, a_count, arguments.prepared + p_count, arguments.first);
  const int g_count = given.plan.shared_matrices ? given.plan.g_placement.count : 0;
  const bool new_g =
      renew(given.job.inputs.g, g_count, arguments.prepared + p_count + a_count, arguments.first);
  const bool changed = BlockTeam::any(new_p || new_a || new_g);
  if (given.plan.reduced && BlockTeam::leader()) {
    *arguments.changed = changed ? 1 : 0;
  }
  if (changed) {
    const BlockTile& tile = open_desk<BlockTeam>(given, given.common);
    set_stage<BlockTeam>({}, {});
    kernels::prepare_common(tile);
  }
}

/// work(tile) on the block's own workspace, where there is a new factorisation for the shared reduction.
template <class Work>
PROXFLOCK_INLINE void with_new_reduction(const CommonArguments& arguments, Work work) {
  if (*arguments.changed != 0) {
    const BlockTile& tile = open_desk<BlockTeam>(arguments.station, own_slab(arguments.station));
    set_stage<BlockTeam>({}, {.factor = kernels::Factor::common});
    if (kernels::reduction::is_usable(tile)) {
      work(tile);
    }
  }
}

PROXFLOCK_BLOCK_KERNEL form_columns(const __grid_constant__ CommonArguments arguments) {
  with_new_reduction(arguments, [](const BlockTile& tile) {
    for (auto column = static_cast<int>(blockIdx.x); column < tile.plan.reduction.count;
         column += static_cast<int>(gridDim.x)) {
      kernels::reduction::form_columns(tile, column);
    }
    const int stored = tile.plan.reduction.few > 0 ? tile.plan.n + tile.plan.m : 0;
    for (auto index = static_cast<int>(blockIdx.x); index < stored; index += static_cast<int>(gridDim.x)) {
      kernels::reduction::store_solve(tile, index);
    }
  });
}

PROXFLOCK_BLOCK_KERNEL normalise_matrix(const __grid_constant__ CommonArguments arguments) {
  with_new_reduction(arguments, [](const BlockTile& tile) { kernels::reduction::normalise_matrix(tile); });
}

cudaError_t launch_prepare_common(const CommonArguments& arguments, const Grid& grid) {
  // One block works in the common workspace, all of which is in global memory.
  const kernels::Plan& plan = arguments.station.plan;
  const int warps = ((plan.n + plan.m) / kWarpSize) + 1;
  CommonArguments alone = arguments;
  alone.station.shape = {.threads = warps < kMostWarps ? warps * kWarpSize : kMostThreads,
                         .instances = 1,
                         .shared_size = kFrameSize};
  const Grid single = grid_of(alone.station, 1, grid.stream);
  cudaError_t error = launch(prepare_common, single, alone);
  if (plan.reduced) {
    error = error != cudaSuccess ? error : launch(form_columns, grid, arguments);
    error = error != cudaSuccess ? error : launch(normalise_matrix, single, alone);
  }
  return error;
}

}  // namespace proxflock::cuda
