// The instances that a GPU works on at one time, and the launches of the tile kernels on them.
#pragma once

#include <cstdint>

#include "kernels/core/adjoint_job.hpp"
#include "kernels/core/plan.hpp"
#include "kernels/cuda/launch.hpp"

namespace proxflock::cuda {

inline constexpr int kWarpSize = 32;
/// The largest block. Two of them on a multiprocessor leave each thread 128 registers.
inline constexpr int kMostThreads = 256;
inline constexpr int kLeastResidentBlocks = 2;

/// A block is a whole number of warps, and a warp holds every lane.
struct TileShape {
  int lane_bits;   ///< A tile has 2^lane_bits instances.
  int members;     ///< The threads that share an instance.
  bool in_shared;  ///< A kernel works on a copy of the tile's workspace in shared memory.

  [[nodiscard]] PROXFLOCK_SHARED_INLINE int lanes() const { return 1 << lane_bits; }
  [[nodiscard]] PROXFLOCK_SHARED_INLINE int threads() const { return members << lane_bits; }
  /// The doubles of shared memory that the team's sums use.
  [[nodiscard]] PROXFLOCK_SHARED_INLINE int scratch() const { return (threads() / kWarpSize) << lane_bits; }

  [[nodiscard]] int tiles(int slots) const { return (slots + lanes() - 1) / lanes(); }
  [[nodiscard]] std::size_t shared_bytes(int workspace) const {
    return sizeof(double) * (scratch() + (in_shared ? static_cast<std::size_t>(workspace) * lanes() : 0));
  }
};

/// The slot of an instance that has been stored.
inline constexpr int kEmptySlot = -1;
/// Room for what a method proposes.
inline constexpr std::size_t kProposalBytes = 32;

/// Slot s is lane s % lanes of tile s / lanes. Every pointer is to device memory.
struct Window {
  TileShape shape;
  int slots;          ///< How many are in use.
  int* instances;     ///< By slot: an index into the job's arrays, or kEmptySlot.
  double* workspace;  ///< Tile after tile, each with its lanes interleaved.
  double* common;     ///< The common workspace, of one lane.
  void* proposals;    ///< By slot: from `advance` to `judge`.
  double* matrices;   ///< By slot, where cuSOLVER is used: the dense solver's H, square and column-major.
  int* failures;      ///< By slot: zero where the factorisation is sound.
};

struct TileArguments {
  kernels::Plan plan;
  kernels::Job job;
  kernels::Stage stage;
  Window window;
  bool with_cusolver;  ///< `factorise` leaves H in `matrices`, and `advance` finds its factor there.
};

/// The window's tiles have one lane. The shared reduction's columns are shared out among its slots.
struct CommonArguments {
  TileArguments tile;
  double* prepared;  ///< The caller's shared values of P and A, as they were last prepared.
  bool first;        ///< Nothing has been prepared yet.
  int* changed;      ///< For the shared reduction: whether P or A has, since they were last prepared.
};

/// stage/steps.hpp describes the steps. An iteration is three kernels: a library's call can go between
/// two, and one kernel of them all spills registers and takes nvcc minutes.
cudaError_t launch_prepare_common(const CommonArguments& arguments, cudaStream_t stream);
cudaError_t launch_begin(const TileArguments& arguments, cudaStream_t stream);
/// Whether the stage's iterations have a system of their own to factor.
[[nodiscard]] bool factorises(const kernels::Stage& stage);
cudaError_t launch_factorise(const TileArguments& arguments, cudaStream_t stream);
cudaError_t launch_advance(const TileArguments& arguments, cudaStream_t stream);
cudaError_t launch_judge(const TileArguments& arguments, cudaStream_t stream);
cudaError_t launch_interrupt(const TileArguments& arguments, cudaStream_t stream);

/// Slot s of the window is instance s of the job.
struct AdjointArguments {
  TileArguments tile;
  kernels::AdjointJob adjoint;
};
cudaError_t launch_adjoint(const AdjointArguments& arguments, cudaStream_t stream);

}  // namespace proxflock::cuda
