// Arithmetic that is the same for every Real.
#pragma once

#include <cstdint>

#include "kernels/core/real.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

inline constexpr std::int64_t kExponentBits = 0x7ffLL << 52;
inline constexpr std::int64_t kBitsOfOne = 0x3ffLL << 52;

template <class Real>
PROXFLOCK_INLINE Real clip(Real value, decltype(value) lower, decltype(value) upper) {
  return min(max(value, lower), upper);
}

template <class Real>
PROXFLOCK_INLINE MaskOf<Real> is_finite(Real value) {
  return abs(value) < kInfinity;
}

/// A uniform condition as a mask.
template <class Real>
PROXFLOCK_INLINE MaskOf<Real> everywhere(bool condition) {
  return Real(0.0) < Real(condition ? 1.0 : 0.0);
}

/// 1 / 2^floor(log2 value), for a positive normal value. Exact for a power of two, and cheaper than a
/// division.
template <class Real>
PROXFLOCK_INLINE Real inverse_power(Real value) {
  return __builtin_bit_cast(Real, 2 * kBitsOfOne - (to_bits(value) & kExponentBits));
}

/// The power of two whose square brings a positive normal value into [1/2, 2).
template <class Real>
PROXFLOCK_INLINE Real inverse_root_power(Real value) {
  return __builtin_bit_cast(Real, kBitsOfOne + (0x1ffLL << 52) - ((to_bits(value) >> 1) & kExponentBits));
}

/// log2 of a positive value, to within 0.09.
template <class Real>
PROXFLOCK_INLINE Real rough_log(Real value) {
  return 2048.0 * __builtin_bit_cast(Real, kBitsOfOne | (to_bits(value) >> 11)) - 3071.0;
}

/// The power of two nearest to 2^exponent, for a moderate exponent.
template <class Real>
PROXFLOCK_INLINE Real nearest_power(Real exponent) {
  return __builtin_bit_cast(Real, (to_bits(exponent + (0x1p52 + 1023.0)) & 0x7ff) << 52);
}

/// Entry k of a vector in no special direction, between -1 and 1.
PROXFLOCK_INLINE double arbitrary_entry(int k) {
  const std::uint32_t hash = static_cast<std::uint32_t>(k + 1) * 2654435761U;
  return static_cast<double>(hash * (hash >> 16U)) * 0x1p-31 - 1.0;
}

/// A sum of products, as accurate as if it were formed in twice the precision.
template <class Real>
struct CompensatedSum {
  Real high = 0.0;
  Real low = 0.0;

  PROXFLOCK_INLINE void add(Real term) {
    const Real sum = high + term;
    const Real part = sum - high;
    low += (high - (sum - part)) + (term - part);
    high = sum;
  }

  PROXFLOCK_INLINE void add(Real a, Real b) {
    const Real product = rounded_product(a, b);
    low += fused(a, b, -product);
    add(product);
  }

  [[nodiscard]] PROXFLOCK_INLINE Real value() const { return high + low; }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
