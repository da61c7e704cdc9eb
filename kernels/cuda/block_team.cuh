// A team that is a block of whole warps, which share one instance's rows and columns. See core/team.hpp.
#pragma once

#include "kernels/cuda/desk.cuh"
#include "kernels/cuda/warp_crew.cuh"

#define PROXFLOCK_BLOCK_KERNEL __global__ __launch_bounds__(kMostThreads, 1) void

namespace proxflock::cuda {

struct BlockTeam : DeskTeam<BlockTeam> {
  using Array = double*;
  template <class T>
  using CrewOf = WarpCrew<T>;
  using Crew = CrewOf<double>;
  static constexpr bool kWarps = true;
  static constexpr bool kTiny = false;
  static constexpr int kInstances = 1;

  PROXFLOCK_INLINE static int lane_of_instance() { return 0; }
  PROXFLOCK_INLINE static int member() { return static_cast<int>(threadIdx.x); }
  PROXFLOCK_INLINE static int members() { return static_cast<int>(blockDim.x); }
  PROXFLOCK_INLINE static Array place(kernels::Vector vector) {
    return desk().places[static_cast<int>(vector)];
  }

  PROXFLOCK_INLINE static void sync() { __syncthreads(); }
  PROXFLOCK_INLINE static bool any(bool mask) { return uniform(__syncthreads_or(mask) != 0); }

  PROXFLOCK_PASS static double sum(double value) {
    return over_warps(warp_sum(value), 0.0, [](double a, double b) { return a + b; });
  }
  PROXFLOCK_PASS static double max(double value) {
    return over_warps(warp_max(value), -kernels::kInfinity,
                      [](double a, double b) { return a > b || a != a ? a : b; });
  }

  template <class Body>
  PROXFLOCK_INLINE static void each_instance(bool where, Body body) {
    if (uniform(where && member() < kWarpSize)) {
      body(Crew{}, 0);
    }
    sync();
  }

  template <class Body>
  PROXFLOCK_INLINE static void each_lane(bool where, Body body) {
    if (uniform(where)) {
      body(0, [](int count, auto one) { each(count, one); });
    }
  }

  // See kkt/sliced_sums.hpp.
  PROXFLOCK_INLINE static int lane() { return static_cast<int>(threadIdx.x % kWarpSize); }
  PROXFLOCK_INLINE static double shuffle(double value, unsigned lane) {
    return __shfl_sync(kWholeWarp, value, static_cast<int>(lane));
  }
  PROXFLOCK_INLINE static double sum_of_neighbours(double value, int bits) {
    PROXFLOCK_ROLLED
    for (int distance = 1; distance < 1 << bits; distance *= 2) {
      value += __shfl_xor_sync(kWholeWarp, value, distance);
    }
    return value;
  }
  PROXFLOCK_INLINE static void sync_warp() { __syncwarp(); }
  PROXFLOCK_INLINE static int in_step(int value) { return uniform(value); }
  template <class T>
  PROXFLOCK_INLINE static const T* in_global_memory(const T* table) {
#ifdef __CUDA_ARCH__
    __builtin_assume(__isGlobal(table));
#endif
    return table;
  }
  PROXFLOCK_INLINE static int warp() { return static_cast<int>(threadIdx.x / kWarpSize); }
  PROXFLOCK_INLINE static int warps() { return static_cast<int>(blockDim.x / kWarpSize); }
  static_assert(kMostWarps <= kernels::SliceTables::kLookAhead);

 private:
  /// Every member combines the same parts in the same order, so that all hold the same bits. The desk's two
  /// lists of parts take turns, so that one barrier is enough.
  template <class Combine>
  PROXFLOCK_INLINE static double over_warps(double value, double absent, Combine combine) {
    if (warps() == 1) {
      sync();
      return value;
    }
    const int turn = __shfl_sync(kWholeWarp, lane() == 0 ? desk().turns[warp()] ^= 1 : 0, 0);
    double* parts = desk().parts[turn];
    if (lane() == 0) {
      parts[warp()] = value;
    }
    sync();
    const auto four = [&](int first) {
      const auto part = [&](int k) { return first + k < warps() ? parts[first + k] : absent; };
      return combine(combine(part(0), part(1)), combine(part(2), part(3)));
    };
    value = combine(four(0), four(4));
    return warps() > 8 ? combine(value, combine(four(8), four(12))) : value;
  }
};

using BlockTile = kernels::Tile<BlockTeam>;

}  // namespace proxflock::cuda
