// What every tile kernel does around its step: find the block's instances and their workspace.
#pragma once

#include "kernels/core/tile.hpp"
#include "kernels/cuda/block_team.cuh"

#define PROXFLOCK_TILE_KERNEL __global__ __launch_bounds__(kMostThreads, kLeastResidentBlocks) void

namespace proxflock::cuda {

using BlockTile = kernels::Tile<BlockTeam>;

PROXFLOCK_INLINE int own_slot(const TileShape& shape) {
  return static_cast<int>((blockIdx.x << shape.lane_bits) + (threadIdx.x & (shape.lanes() - 1)));
}

/// A slot's workspace in global memory.
PROXFLOCK_INLINE Strided workspace_of(const Window& window, int size, int slot) {
  const int lanes = window.shape.lanes();
  const int lane = slot & (lanes - 1);
  return {window.workspace + (std::int64_t{slot - lane} * size) + lane, static_cast<unsigned>(lanes)};
}

/// Whether an offset belongs to what an instance keeps between iterations.
PROXFLOCK_INLINE bool is_state(const kernels::WorkspaceLayout& layout, int offset) {
  return offset < layout.at(kernels::Vector::shift) || offset >= layout.at(kernels::Vector::matrix_scalars);
}

/// What becomes of the slots of the instances that have ended. A step that frees them must store them.
enum class Slots : std::uint8_t { kept, freed };

/// Runs `step(tile)`, unless the tile is empty. A `fresh` one has yet to be loaded.
template <class Step>
PROXFLOCK_INLINE void run_tile(const TileArguments& arguments, kernels::Needs needs, Slots slots, Step step,
                               bool fresh = false) {
  const Window& window = arguments.window;
  const kernels::WorkspaceLayout& layout = arguments.plan.layout;
  const int slot = own_slot(window.shape);
  const int instance = slot < window.slots ? window.instances[slot] : kEmptySlot;
  const int first = window.instances[blockIdx.x << window.shape.lane_bits];
  const bool occupied = instance != kEmptySlot;
  const BlockTeam team(window.shape, occupied ? instance : (first != kEmptySlot ? first : 0), occupied,
                       !occupied && !fresh && !window.shape.in_shared);
  if (!team.any(occupied)) {
    return;
  }

  Strided own = workspace_of(window, layout.size, slot);
  if (window.shape.in_shared) {
    const Strided home = own;
    own.first = shared_memory() + window.shape.scratch() + team.lane_index();
    team.each(layout.size, [&](int k) { own[k] = home[k]; });
  }
  const BlockTile tile = kernels::make_tile(team, arguments.plan, arguments.job, arguments.stage, needs, own,
                                            Strided{window.common, 1});
  step(tile);

  if (window.shape.in_shared) {
    const Strided home = workspace_of(window, layout.size, own_slot(window.shape));
    team.each(layout.size, [&](int k) { home[k] = own[k]; });
  }
  if (slots == Slots::freed && team.leader() && !tile.running()) {
    window.instances[own_slot(window.shape)] = kEmptySlot;
  }
}

inline Grid tile_grid(const TileArguments& arguments, cudaStream_t stream) {
  const Window& window = arguments.window;
  return {.blocks = static_cast<unsigned>(window.shape.tiles(window.slots)),
          .threads = static_cast<unsigned>(window.shape.threads()),
          .shared_bytes = window.shape.shared_bytes(arguments.plan.layout.size),
          .stream = stream};
}

}  // namespace proxflock::cuda
