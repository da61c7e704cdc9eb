// What the threads of a whole warp compute together. All get the same bits.
#pragma once

#include <cstdint>

#include "kernels/core/real.hpp"
#include "kernels/cuda/kernel.cuh"
#include "kernels/cuda/station.hpp"

namespace proxflock::cuda {

inline constexpr unsigned kWholeWarp = ~0U;

/// These two give back what the whole warp holds, in a form by which ptxas knows that it does. What such a
/// value guards can use the warp's uniform registers, and needs no code to bring its threads together again.
PROXFLOCK_INLINE bool uniform(bool mask) { return __any_sync(kWholeWarp, mask) != 0; }
PROXFLOCK_INLINE int uniform(int value) { return __shfl_sync(kWholeWarp, value, 0); }

template <class T>
PROXFLOCK_INLINE T warp_sum(T value) {
  PROXFLOCK_UNROLL
  for (int distance = 1; distance < kWarpSize; distance *= 2) {
    value += __shfl_xor_sync(kWholeWarp, value, distance);
  }
  return value;
}

PROXFLOCK_INLINE unsigned warp_max(unsigned value) {
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ < 800
  for (int distance = 1; distance < kWarpSize; distance *= 2) {
    const unsigned other = __shfl_xor_sync(kWholeWarp, value, distance);
    value = other > value ? other : value;
  }
  return value;
#else
  return __reduce_max_sync(kWholeWarp, value);
#endif
}

/// Integers in the order of the numbers, with NaN above them all.
template <class Key, class T>
PROXFLOCK_INLINE Key ordered_key(T value) {
  constexpr Key kSign = Key{1} << (8 * sizeof(Key) - 1);
  const auto bits = __builtin_bit_cast(Key, value);
  return __builtin_isnan(value) ? ~Key{} : ((bits & kSign) != 0 ? ~bits : bits | kSign);
}

template <class T, class Key>
PROXFLOCK_INLINE T value_of_key(Key key) {
  constexpr Key kSign = Key{1} << (8 * sizeof(Key) - 1);
  return __builtin_bit_cast(T, (key & kSign) != 0 ? key ^ kSign : ~key);
}

/// These two give NaN where any value is.
PROXFLOCK_INLINE float warp_max(float value) {
  return value_of_key<float>(warp_max(ordered_key<unsigned>(value)));
}

PROXFLOCK_INLINE double warp_max(double value) {
  const auto key = ordered_key<std::uint64_t>(value);
  const auto own = static_cast<unsigned>(key >> 32U);
  const unsigned high = warp_max(own);
  const unsigned low = warp_max(own == high ? static_cast<unsigned>(key) : 0U);
  return value_of_key<double>(std::uint64_t{high} << 32U | low);
}

/// Every kWarpSize-th entry, from the one that is this thread's. It serves a block of one warp.
template <class T>
struct ByLane {
  T* first;

  PROXFLOCK_INLINE T& operator[](long index) const { return (first + threadIdx.x)[index * kWarpSize]; }
  PROXFLOCK_INLINE ByLane operator+(long more) const { return {first + (more * kWarpSize)}; }
};

}  // namespace proxflock::cuda
