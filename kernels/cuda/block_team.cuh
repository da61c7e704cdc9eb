// A team that is a block of whole warps, which share one instance's rows and columns. See core/team.hpp.
#pragma once

#include "kernels/cuda/convoy.hpp"
#include "kernels/cuda/desk.cuh"
#include "kernels/cuda/warp_crew.cuh"
#include "kernels/kkt/entries.hpp"

#define PROXFLOCK_BLOCK_KERNEL __global__ __launch_bounds__(kMostThreads, 1) void

namespace proxflock::cuda {

/// See convoy.hpp.
struct GlobalWord {
  static constexpr unsigned kPauseNanoseconds = 200;

  int* word;

  PROXFLOCK_INLINE int add(int amount) const { return atomicAdd(word, amount); }  // NOLINT(*-nodiscard)
  [[nodiscard]] PROXFLOCK_INLINE int replace(int expected, int wanted) const {
    return atomicCAS(word, expected, wanted);
  }
  [[nodiscard]] PROXFLOCK_INLINE int read() const {
    __nanosleep(kPauseNanoseconds);
    return *static_cast<volatile int*>(word);
  }
};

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

  /// Every member adds the same parts in the same order, so that all hold the same bits.
  PROXFLOCK_PASS static double sum(double value) {
    return over_warps(
        value, [](double own) { return warp_sum(own); },
        [](const double* parts) {
          const auto four = [&](int k) { return (parts[k] + parts[k + 1]) + (parts[k + 2] + parts[k + 3]); };
          const double eight = four(0) + four(4);
          return warps() > 8 ? eight + (four(8) + four(12)) : eight;
        });
  }
  PROXFLOCK_PASS static double max(double value) {
    return over_warps(
        value, [](double own) { return warp_max(own); },
        [](const double* parts) { return warp_max(parts[lane() < warps() ? lane() : 0]); });
  }

  /// These three are collective.
  PROXFLOCK_INLINE static void join_convoy(const Convoys& convoys) {
    if (convoys.words != nullptr && leader()) {
      desk().convoy = convoys.words + (multiprocessor() / convoys.span % convoys.count * Convoys::kStride);
      convoy().join();
    }
    sync();
  }
  PROXFLOCK_INLINE static void leave_convoy() {
    if (leader() && desk().convoy != nullptr) {
      convoy().leave();
    }
  }
  PROXFLOCK_INLINE static void begin_leg(kernels::Leg leg) {
    if (uniform(desk().convoy != nullptr)) {
      wait_for_convoy(leg);
    }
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
  template <int N>
  PROXFLOCK_INLINE static void add_neighbours(double (&values)[N], int bits) {
    PROXFLOCK_ROLLED
    for (int distance = 1; distance < 1 << bits; distance *= 2) {
      kernels::unrolled<N>([&](int k) { values[k] += __shfl_xor_sync(kWholeWarp, values[k], distance); });
    }
  }
  PROXFLOCK_INLINE static double sum_of_neighbours(double value, int bits) {
    double values[] = {value};
    add_neighbours(values, bits);
    return values[0];
  }
  template <class Body, class... T>
  PROXFLOCK_INLINE static void with_places(Body body, T*... arrays) {
    if ((is_on_chip(arrays) && ...)) {
      body(kernels::OnChip<T>{on_chip(arrays)}...);
    } else {
      body(arrays...);
    }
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
  PROXFLOCK_INLINE static Convoy<GlobalWord> convoy() { return Convoy(GlobalWord{desk().convoy}); }
  PROXFLOCK_PASS static void wait_for_convoy(kernels::Leg leg) {
    if (leader()) {
      convoy().begin(leg);
    }
    sync();
  }

  /// The desk's two lists of parts take turns, so that one barrier is enough. Those of absent warps are zero.
  template <class InWarp, class Combine>
  PROXFLOCK_INLINE static double over_warps(double value, InWarp in_warp, Combine combine) {
    if (warps() == 1) {
      sync();
      return in_warp(value);
    }
    const int turn = desk().turns[warp()];
    double* parts = desk().parts[turn];
    value = in_warp(value);
    sync_warp();
    if (lane() == 0) {
      parts[warp()] = value;
      desk().turns[warp()] = static_cast<std::uint8_t>(1 - turn);
    }
    sync();
    return combine(parts);
  }
};

using BlockTile = kernels::Tile<BlockTeam>;

}  // namespace proxflock::cuda
