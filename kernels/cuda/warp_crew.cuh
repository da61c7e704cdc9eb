// The GPU's crew: a block's first warp, whose pack is an entry in each thread. See core/crew.hpp.
#pragma once

#include "kernels/core/crew.hpp"
#include "kernels/core/search_layout.hpp"
#include "kernels/cuda/warp.cuh"

namespace proxflock::cuda {

/// An array whose packs have an entry for each thread. Those in one memory share its pointer, and so cost a
/// search one register each: with two, its many arrays spill.
template <class T>
struct WarpArray {
  T* memory;
  int start = 0;

  [[nodiscard]] PROXFLOCK_INLINE T& at(int i) const { return memory[start + i]; }
  PROXFLOCK_INLINE T& operator[](long pack) const { return (*this + pack).at(static_cast<int>(threadIdx.x)); }
  PROXFLOCK_INLINE WarpArray operator+(long packs) const {
    return {memory, start + (static_cast<int>(packs) * kWarpSize)};
  }
};

template <class T>
struct WarpCrew {
  using Entry = T;
  using Pack = T;
  using Array = WarpArray<T>;
  struct Flushed {};  ///< Subnormal numbers cost a GPU nothing.
  static constexpr int kSize = kWarpSize;

  PROXFLOCK_INLINE static Array view(T* memory) { return {memory}; }
  PROXFLOCK_INLINE static T& at(Array array, int i) { return array.at(i); }

  template <class Body>
  PROXFLOCK_INLINE static void each(int count, Body body) {
    sync();
    PROXFLOCK_ROLLED
    for (int i = 0; i < count; ++i) {
      body(i);
    }
    sync();
  }

  template <class Body>
  PROXFLOCK_INLINE static void spread(int count, Body body) {
    sync();
    PROXFLOCK_ROLLED
    for (auto i = static_cast<int>(threadIdx.x); i < count; i += kSize) {
      body(i);
    }
    sync();
  }

  PROXFLOCK_INLINE static void sync() { __syncwarp(); }
  PROXFLOCK_INLINE static bool agreed(bool condition) { return uniform(condition); }
  PROXFLOCK_INLINE static T sum(T pack) { return warp_sum(pack); }
  PROXFLOCK_INLINE static T max(T pack) { return warp_max(pack); }
  PROXFLOCK_INLINE static unsigned at_least(T pack, T least) {
    return __ballot_sync(kWholeWarp, pack >= least);
  }

  /// The index rides in the lowest bits.
  template <class Term>
  PROXFLOCK_INLINE static int leading(int packs, Term term) {
    const int low = kernels::index_bits(packs * kSize);
    int most = 0;
    kernels::for_count(packs, [&](int p) {
      const int index = (p * kSize) + static_cast<int>(threadIdx.x);
      most = kernels::larger((__builtin_bit_cast(int, term(p)) & ~low) | index, most);
    });
    const auto key = static_cast<int>(warp_max(static_cast<unsigned>(most)));
    return key > low ? key & low : -1;
  }

  PROXFLOCK_INLINE static float roots(float pack) { return __builtin_sqrtf(pack); }
  PROXFLOCK_INLINE static void store(T* to, double value) { *to = static_cast<T>(value); }
};

}  // namespace proxflock::cuda
