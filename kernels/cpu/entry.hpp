// The kernels as the host calls them. entry.cpp is compiled for each instruction set, with and without lanes.
#pragma once

#include <cstdint>

#include "kernels/core/job.hpp"
#include "kernels/core/plan.hpp"

namespace proxflock::kernels {

struct AdjointJob;

inline constexpr int kMostLanes = 8;

struct CpuTile {
  const Plan* plan;
  const Job* job;
  const Stage* stage;
  void* workspace;
  void* common;
  std::int64_t instance[kMostLanes];  ///< An empty lane repeats some instance.
  unsigned occupied;                  ///< Bit i is lane i.
  bool (*cancelled)(void* watcher);   ///< Polled in long factorisations; may be null.
  void* watcher;
  bool follows_a_sound_tile;  ///< See core/team.hpp.
};

/// stage/steps.hpp describes the steps. Those that return a number give the running lanes, as bits.
struct CpuKernels {
  int lanes;
  void (*prepare_common)(const CpuTile& tile);
  /// Under the shared reduction these follow: the first for each vector of inequalities, on any thread.
  void (*form_columns)(const CpuTile& tile, int first);
  void (*normalise_matrix)(const CpuTile& tile);
  unsigned (*begin)(const CpuTile& tile);
  unsigned (*iterate)(const CpuTile& tile);
  void (*interrupt)(const CpuTile& tile);
  void (*store)(const CpuTile& tile);
  /// Moves the instances in the lanes `which` of `from` into free lanes of `to`, which must have enough.
  void (*move)(CpuTile& from, unsigned which, CpuTile& to);
  /// Readies a tile that `move` has filled.
  void (*resume)(const CpuTile& tile);
  /// The KKT solver alone, on the system of the tile's last iteration, for benchmarks.
  void (*factor)(const CpuTile& tile);
  void (*solve)(const CpuTile& tile);
  /// See adjoint/adjoint.hpp.
  void (*differentiate)(const CpuTile& tile, const AdjointJob& job);
};

}  // namespace proxflock::kernels
