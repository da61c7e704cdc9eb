// The operations on a `Real`, for a plain double. lanes.hpp has the same ones for a vector of doubles.
#pragma once

#include <cstdint>

#include "kernels/core/target.hpp"

namespace proxflock::kernels {

inline constexpr double kInfinity = __builtin_huge_val();
inline constexpr double kNaN = __builtin_nan("");
inline constexpr double kEpsilon = 0x1p-52;
/// A bound of this magnitude is no bound.
inline constexpr double kNoBound = 1e20;

inline namespace PROXFLOCK_TARGET {

/// The doubles in a Real.
template <class Real>
inline constexpr int kWidth = static_cast<int>(sizeof(Real)) / static_cast<int>(sizeof(double));

template <class Real>
using MaskOf = decltype(Real{} < Real{});

PROXFLOCK_INLINE double select(bool mask, double yes, double no) { return mask ? yes : no; }
/// Zero where the mask is false, even for a NaN.
PROXFLOCK_INLINE double only(bool mask, double value) { return mask ? value : 0.0; }
/// True in some lane. Unlike `team.any` it is no collective, and so serves inside a loop body.
PROXFLOCK_INLINE bool some(bool mask) { return mask; }
/// `max` and `min` give their second argument where either is NaN.
PROXFLOCK_INLINE double max(double a, double b) { return a > b ? a : b; }
PROXFLOCK_INLINE double min(double a, double b) { return a < b ? a : b; }
PROXFLOCK_INLINE double abs(double a) { return __builtin_fabs(a); }
PROXFLOCK_INLINE double sqrt(double a) { return __builtin_sqrt(a); }
/// a * b + c, rounded once.
PROXFLOCK_INLINE double fused(double a, double b, double c) { return __builtin_fma(a, b, c); }

/// a * b, which the compiler may not fuse into a later sum.
PROXFLOCK_INLINE double rounded_product(double a, double b) {
#ifdef __CUDA_ARCH__
  return __dmul_rn(a, b);
#else
  const volatile double product = a * b;
  return product;
#endif
}

PROXFLOCK_INLINE std::int64_t to_bits(double a) { return __builtin_bit_cast(std::int64_t, a); }
PROXFLOCK_INLINE double from_bits(std::int64_t bits) { return __builtin_bit_cast(double, bits); }

PROXFLOCK_INLINE double& lane_of(double& value, int /*lane*/) { return value; }
PROXFLOCK_INLINE double permuted(double value, double /*origin*/) { return value; }
PROXFLOCK_INLINE void transpose(double (& /*block*/)[1]) {}
PROXFLOCK_INLINE double sum_of_lanes(double value) { return value; }
PROXFLOCK_INLINE double max_of_lanes(double value) { return value; }
/// Bit i is lane i.
PROXFLOCK_INLINE unsigned lane_bits(bool mask) { return mask ? 1U : 0U; }

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
