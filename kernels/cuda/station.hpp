// What the host tells the kernels that work on instances, and their launches. Every pointer is to device
// memory.
#pragma once

#include <cstdint>

#include "kernels/core/adjoint_job.hpp"
#include "kernels/core/plan.hpp"
#include "kernels/cuda/launch.hpp"

namespace proxflock::cuda {

using kernels::kWarpSize;
/// The largest block, and all that a multiprocessor holds: each thread has 128 registers.
inline constexpr int kMostThreads = 512;
inline constexpr int kMostWarps = kMostThreads / kWarpSize;
/// The warps of lone threads that a multiprocessor holds: each thread has 255 registers.
inline constexpr int kMostWarpsOfThreads = 8;
/// The doubles at the start of a block's shared memory that hold its Desk and its Tile.
inline constexpr int kFrameSize = 280;

/// A workspace's parts are the instance's own vectors, then all of the factorisation, then all of the
/// matrices.
inline constexpr int kOwnVectors = static_cast<int>(kernels::Vector::weight);
inline constexpr int kFactorsPart = kOwnVectors;
inline constexpr int kMatricesPart = kOwnVectors + 1;
inline constexpr int kParts = kOwnVectors + 2;

/// How the blocks of a launch look, and what they keep on the chip.
struct BlockShape {
  static constexpr int kInSlab = 0;

  int threads;
  int instances;     ///< One, or one for each thread.
  int shared_size;   ///< In doubles, with the frame.
  int seat[kParts];  ///< An offset into shared memory, or kInSlab.
};

/// A word for each multiprocessor, in a line of the cache of its own; see convoy.hpp.
struct Convoys {
  static constexpr int kStride = 32;

  int* words;  ///< Null where blocks go their own ways.
  int count;
  int span;  ///< So many neighbouring multiprocessors share a word.
};

struct Station {
  kernels::Plan plan;
  kernels::Job job;
  BlockShape shape;
  double* slabs;  ///< For each block, a whole workspace for each of its instances.
  std::int64_t slab_size;
  double* common;
  Convoys convoys;
};

inline Grid grid_of(const Station& station, int blocks, cudaStream_t stream) {
  return {.blocks = static_cast<unsigned>(blocks),
          .threads = static_cast<unsigned>(station.shape.threads),
          .shared_bytes = sizeof(double) * station.shape.shared_size,
          .stream = stream};
}

/// A launch's own counts, which start at zero.
struct Tally {
  int tickets;  ///< Those taken after each block's first.
  int handed_on;
};

/// Where a block stopped, to let cuSOLVER factor its matrix.
struct Bookmark {
  int ticket;
  int stage;  ///< kFinished where the block has no more work.
};
inline constexpr int kFinished = -1;

/// By block. Without `matrices` the kernel factors for itself, and never stops.
struct LibraryFactors {
  double* matrices;  ///< The dense solver's H, square and column-major.
  int* failures;     ///< Zero where the factorisation is sound.
  Bookmark* bookmarks;
  bool resumes;
};

/// A launch takes each instance through the stages from `first_stage` to `end_stage`. It hands the instance
/// on where a later stage takes it, and otherwise settles it.
struct SolveArguments {
  Station station;
  kernels::Stage stages[kernels::kMostStages];
  int stage_count;
  int first_stage;
  int end_stage;
  int count;         ///< The job's instances, which the first launch takes.
  const int* given;  ///< For a later one, what the launch before it handed on. Its tally is `tally[-1]`.
  int* handed_on;
  Tally* tally;
  const int* stop;  ///< Not zero once time is up.
  LibraryFactors library;
};

cudaError_t launch_solve_in_blocks(const SolveArguments& arguments, const Grid& grid);
cudaError_t launch_solve_in_threads(const SolveArguments& arguments, const Grid& grid);
/// The same kernels, compiled for problems that have cones.
cudaError_t launch_cones_in_blocks(const SolveArguments& arguments, const Grid& grid);
cudaError_t launch_cones_in_threads(const SolveArguments& arguments, const Grid& grid);

struct CommonArguments {
  Station station;
  double* prepared;  ///< The caller's shared values of P and A, as they were last prepared.
  bool first;        ///< Nothing has been prepared yet.
  int* changed;      ///< For the shared reduction: whether P or A has, since they were last prepared.
};

/// The shared reduction's columns are shared out among the grid's blocks.
cudaError_t launch_prepare_common(const CommonArguments& arguments, const Grid& grid);

struct AdjointArguments {
  Station station;
  kernels::AdjointJob adjoint;
  int count;
};

cudaError_t launch_adjoint(const AdjointArguments& arguments, const Grid& grid);

}  // namespace proxflock::cuda
