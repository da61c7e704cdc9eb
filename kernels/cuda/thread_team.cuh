// A team of one thread, for a tiny instance. A block is one warp, whose workspaces are interleaved, and whose
// threads wait for each other only between stages. See core/team.hpp.
#pragma once

#include "kernels/core/crew.hpp"
#include "kernels/cuda/desk.cuh"

namespace proxflock::cuda {

struct ThreadTeam : DeskTeam<ThreadTeam> {
  using Array = ByLane<double>;
  static constexpr bool kWarps = false;
  static constexpr bool kTiny = true;
  static constexpr int kInstances = kWarpSize;

  PROXFLOCK_INLINE static int lane_of_instance() { return static_cast<int>(threadIdx.x); }
  PROXFLOCK_INLINE static int member() { return 0; }
  PROXFLOCK_INLINE static int members() { return 1; }
  PROXFLOCK_INLINE static Array place(kernels::Vector vector) {
    return {desk().places[static_cast<int>(vector)]};
  }

  /// A warp's 32 instances already share its instructions.
  PROXFLOCK_INLINE static void join_convoy(const Convoys& /*convoys*/) {}
  PROXFLOCK_INLINE static void leave_convoy() {}

  PROXFLOCK_INLINE static void sync() {}
  PROXFLOCK_INLINE static bool any(bool mask) { return mask; }
  PROXFLOCK_INLINE static double sum(double value) { return value; }
  PROXFLOCK_INLINE static double max(double value) { return value; }
};

}  // namespace proxflock::cuda
