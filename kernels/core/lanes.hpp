// The CPU's `Real`: a vector of doubles, one instance in each lane. real.hpp describes the operations.
#pragma once

#include <cstdint>

#include "kernels/core/real.hpp"

#ifdef __SSE2__
#include <immintrin.h>
#endif

// NOLINTBEGIN(portability-simd-intrinsics): of the kernels, this file and cpu/pack_crew.hpp alone have them.
namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

#if defined(__AVX512F__)
inline constexpr int kLanes = 8;
#elif defined(__AVX2__)
inline constexpr int kLanes = 4;
#else
inline constexpr int kLanes = 2;
#endif

using RawLanes [[gnu::vector_size(kLanes * sizeof(double))]] = double;
using RawBits [[gnu::vector_size(kLanes * sizeof(double))]] = std::int64_t;

struct Lanes {
  RawLanes raw;

  Lanes() = default;
  PROXFLOCK_INLINE Lanes(double value) : raw(value - RawLanes{}) {}  // NOLINT(*-explicit-*)
  PROXFLOCK_INLINE Lanes(RawLanes value) : raw(value) {}             // NOLINT(*-explicit-*)
};

PROXFLOCK_INLINE Lanes operator+(Lanes a, Lanes b) { return a.raw + b.raw; }
PROXFLOCK_INLINE Lanes operator-(Lanes a, Lanes b) { return a.raw - b.raw; }
PROXFLOCK_INLINE Lanes operator*(Lanes a, Lanes b) { return a.raw * b.raw; }
PROXFLOCK_INLINE Lanes operator/(Lanes a, Lanes b) { return a.raw / b.raw; }
PROXFLOCK_INLINE Lanes operator-(Lanes a) { return -a.raw; }
PROXFLOCK_INLINE Lanes& operator+=(Lanes& a, Lanes b) { return a = a + b; }
PROXFLOCK_INLINE Lanes& operator-=(Lanes& a, Lanes b) { return a = a - b; }
PROXFLOCK_INLINE Lanes& operator*=(Lanes& a, Lanes b) { return a = a * b; }

PROXFLOCK_INLINE RawBits to_bits(Lanes a) { return __builtin_bit_cast(RawBits, a.raw); }
PROXFLOCK_INLINE Lanes from_bits(RawBits bits) { return __builtin_bit_cast(RawLanes, bits); }
PROXFLOCK_INLINE Lanes abs(Lanes a) { return from_bits(to_bits(a) & INT64_MAX); }

#ifdef __AVX512F__

struct LaneMask {
  __mmask8 raw;
};

PROXFLOCK_INLINE LaneMask operator<(Lanes a, Lanes b) {
  return {_mm512_cmp_pd_mask(a.raw, b.raw, _CMP_LT_OQ)};
}
PROXFLOCK_INLINE LaneMask operator<=(Lanes a, Lanes b) {
  return {_mm512_cmp_pd_mask(a.raw, b.raw, _CMP_LE_OQ)};
}
PROXFLOCK_INLINE LaneMask operator==(Lanes a, Lanes b) {
  return {_mm512_cmp_pd_mask(a.raw, b.raw, _CMP_EQ_OQ)};
}
PROXFLOCK_INLINE LaneMask operator!=(Lanes a, Lanes b) {
  return {_mm512_cmp_pd_mask(a.raw, b.raw, _CMP_NEQ_UQ)};
}
PROXFLOCK_INLINE LaneMask mask_from_bits(unsigned bits) { return {static_cast<__mmask8>(bits)}; }
PROXFLOCK_INLINE unsigned lane_bits(LaneMask mask) { return mask.raw; }
PROXFLOCK_INLINE Lanes select(LaneMask mask, Lanes yes, Lanes no) {
  return RawLanes(_mm512_mask_blend_pd(mask.raw, no.raw, yes.raw));
}
PROXFLOCK_INLINE Lanes only(LaneMask mask, Lanes value) {
  return RawLanes(_mm512_maskz_mov_pd(mask.raw, value.raw));
}
// The unmasked forms of these three make GCC 12 warn of an uninitialised value.
PROXFLOCK_INLINE Lanes max(Lanes a, Lanes b) { return RawLanes(_mm512_maskz_max_pd(0xff, a.raw, b.raw)); }
PROXFLOCK_INLINE Lanes min(Lanes a, Lanes b) { return RawLanes(_mm512_maskz_min_pd(0xff, a.raw, b.raw)); }
PROXFLOCK_INLINE Lanes sqrt(Lanes a) { return RawLanes(_mm512_maskz_sqrt_pd(0xff, a.raw)); }
PROXFLOCK_INLINE Lanes fused(Lanes a, Lanes b, Lanes c) {
  return RawLanes(_mm512_fmadd_pd(a.raw, b.raw, c.raw));
}

/// The first `count` doubles, and zeros after them.
PROXFLOCK_INLINE Lanes load_first(const double* from, int count) {
  return RawLanes(_mm512_maskz_loadu_pd(static_cast<__mmask8>((1U << count) - 1), from));
}
PROXFLOCK_INLINE void store_first(double* to, int count, Lanes value) {
  _mm512_mask_storeu_pd(to, static_cast<__mmask8>((1U << count) - 1), value.raw);
}

#else

struct LaneMask {
  RawBits raw;
};

PROXFLOCK_INLINE Lanes only(LaneMask mask, Lanes value) { return from_bits(mask.raw & to_bits(value)); }

#ifdef __AVX2__
// GCC turns the negation of a plain comparison into a blend.
template <int Predicate>
PROXFLOCK_INLINE LaneMask compared(Lanes a, Lanes b) {
  return {to_bits(RawLanes(_mm256_cmp_pd(a.raw, b.raw, Predicate)))};
}
PROXFLOCK_INLINE LaneMask operator<(Lanes a, Lanes b) { return compared<_CMP_LT_OQ>(a, b); }
PROXFLOCK_INLINE LaneMask operator<=(Lanes a, Lanes b) { return compared<_CMP_LE_OQ>(a, b); }
PROXFLOCK_INLINE LaneMask operator==(Lanes a, Lanes b) { return compared<_CMP_EQ_OQ>(a, b); }
PROXFLOCK_INLINE LaneMask operator!=(Lanes a, Lanes b) { return compared<_CMP_NEQ_UQ>(a, b); }
PROXFLOCK_INLINE LaneMask mask_from_bits(unsigned bits) {
  static constexpr RawBits kMasks[] = {{0, 0, 0, 0},   {-1, 0, 0, 0},   {0, -1, 0, 0},   {-1, -1, 0, 0},
                                       {0, 0, -1, 0},  {-1, 0, -1, 0},  {0, -1, -1, 0},  {-1, -1, -1, 0},
                                       {0, 0, 0, -1},  {-1, 0, 0, -1},  {0, -1, 0, -1},  {-1, -1, 0, -1},
                                       {0, 0, -1, -1}, {-1, 0, -1, -1}, {0, -1, -1, -1}, {-1, -1, -1, -1}};
  return {kMasks[bits & 15U]};
}
PROXFLOCK_INLINE unsigned lane_bits(LaneMask mask) {
  return static_cast<unsigned>(_mm256_movemask_pd(from_bits(mask.raw).raw));
}
PROXFLOCK_INLINE Lanes select(LaneMask mask, Lanes yes, Lanes no) {
  return RawLanes(_mm256_blendv_pd(no.raw, yes.raw, from_bits(mask.raw).raw));
}
PROXFLOCK_INLINE Lanes max(Lanes a, Lanes b) { return RawLanes(_mm256_max_pd(a.raw, b.raw)); }
PROXFLOCK_INLINE Lanes min(Lanes a, Lanes b) { return RawLanes(_mm256_min_pd(a.raw, b.raw)); }
PROXFLOCK_INLINE Lanes sqrt(Lanes a) { return RawLanes(_mm256_sqrt_pd(a.raw)); }
PROXFLOCK_INLINE Lanes fused(Lanes a, Lanes b, Lanes c) {
  return RawLanes(_mm256_fmadd_pd(a.raw, b.raw, c.raw));
}
#else
PROXFLOCK_INLINE LaneMask operator<(Lanes a, Lanes b) { return {a.raw < b.raw}; }
PROXFLOCK_INLINE LaneMask operator<=(Lanes a, Lanes b) { return {a.raw <= b.raw}; }
PROXFLOCK_INLINE LaneMask operator==(Lanes a, Lanes b) { return {a.raw == b.raw}; }
PROXFLOCK_INLINE LaneMask operator!=(Lanes a, Lanes b) { return {a.raw != b.raw}; }
PROXFLOCK_INLINE LaneMask mask_from_bits(unsigned bits) { return {-RawBits{bits & 1U, (bits >> 1U) & 1U}}; }
PROXFLOCK_INLINE unsigned lane_bits(LaneMask mask) {
  return static_cast<unsigned>((mask.raw[0] & 1) | (mask.raw[1] & 2));
}
PROXFLOCK_INLINE Lanes select(LaneMask mask, Lanes yes, Lanes no) {
  return from_bits((mask.raw & to_bits(yes)) | (~mask.raw & to_bits(no)));
}
PROXFLOCK_INLINE Lanes max(Lanes a, Lanes b) { return select(b < a, a, b); }
PROXFLOCK_INLINE Lanes min(Lanes a, Lanes b) { return select(a < b, a, b); }
PROXFLOCK_INLINE Lanes sqrt(Lanes a) { return RawLanes{sqrt(a.raw[0]), sqrt(a.raw[1])}; }
PROXFLOCK_INLINE Lanes fused(Lanes a, Lanes b, Lanes c) {
  return RawLanes{fused(a.raw[0], b.raw[0], c.raw[0]), fused(a.raw[1], b.raw[1], c.raw[1])};
}
#endif

PROXFLOCK_INLINE Lanes load_first(const double* from, int count) {
  RawLanes value{};
  if (count == kLanes) {
    __builtin_memcpy(&value, from, sizeof value);
    return value;
  }
  PROXFLOCK_UNROLL
  for (int lane = 0; lane < kLanes - 1; ++lane) {
    value[lane] = lane < count ? from[lane] : 0.0;
  }
  return value;
}

PROXFLOCK_INLINE void store_first(double* to, int count, Lanes value) {
  if (count == kLanes) {
    __builtin_memcpy(to, &value, sizeof value);
    return;
  }
  PROXFLOCK_UNROLL
  for (int lane = 0; lane < kLanes - 1; ++lane) {
    if (lane < count) {
      to[lane] = value.raw[lane];
    }
  }
}

#endif

using RawMask = decltype(LaneMask::raw);

PROXFLOCK_INLINE LaneMask operator&&(LaneMask a, LaneMask b) { return {static_cast<RawMask>(a.raw & b.raw)}; }
PROXFLOCK_INLINE LaneMask operator||(LaneMask a, LaneMask b) { return {static_cast<RawMask>(a.raw | b.raw)}; }
PROXFLOCK_INLINE LaneMask operator!(LaneMask a) { return {static_cast<RawMask>(~a.raw)}; }
PROXFLOCK_INLINE LaneMask operator>(Lanes a, Lanes b) { return b < a; }
PROXFLOCK_INLINE LaneMask operator>=(Lanes a, Lanes b) { return b <= a; }
PROXFLOCK_INLINE bool some(LaneMask mask) { return lane_bits(mask) != 0; }

PROXFLOCK_INLINE Lanes rounded_product(Lanes a, Lanes b) {
  const volatile RawLanes product = a.raw * b.raw;
  return RawLanes(product);
}

PROXFLOCK_INLINE double& lane_of(Lanes& value, int lane) { return reinterpret_cast<double*>(&value)[lane]; }

/// Lane i of the result is the lane that the bits of lane i of `origin` name.
PROXFLOCK_INLINE Lanes permuted(Lanes a, Lanes origin) {
#ifdef __clang__
  return RawLanes(__builtin_shufflevector(a.raw, to_bits(origin)));
#else
  return __builtin_shuffle(a.raw, to_bits(origin));
#endif
}

/// Lane i of the result is lane i ^ Distance.
template <int Distance>
PROXFLOCK_INLINE Lanes swapped(Lanes a) {
#if defined(__AVX512F__)
  return RawLanes(__builtin_shufflevector(a.raw, a.raw, 0 ^ Distance, 1 ^ Distance, 2 ^ Distance,
                                          3 ^ Distance, 4 ^ Distance, 5 ^ Distance, 6 ^ Distance,
                                          7 ^ Distance));
#elif defined(__AVX2__)
  return RawLanes(
      __builtin_shufflevector(a.raw, a.raw, 0 ^ Distance, 1 ^ Distance, 2 ^ Distance, 3 ^ Distance));
#else
  return RawLanes(__builtin_shufflevector(a.raw, a.raw, 1, 0));
#endif
}

template <int Distance = kLanes / 2>
PROXFLOCK_INLINE double sum_of_lanes(Lanes a) {
  if constexpr (Distance == 0) {
    return a.raw[0];
  } else {
    return sum_of_lanes<Distance / 2>(a + swapped<Distance>(a));
  }
}

template <int Distance = kLanes / 2>
PROXFLOCK_INLINE double max_of_lanes(Lanes a) {
  if constexpr (Distance == 0) {
    return a.raw[0];
  } else {
    return max_of_lanes<Distance / 2>(max(a, swapped<Distance>(a)));
  }
}

/// One level of a transposition: lane i of the result, for the lower (Half = 0) or upper row of a pair.
template <int Distance, int Half>
PROXFLOCK_INLINE Lanes interleaved(Lanes a, Lanes b) {
  constexpr auto at = [](int i) {
    return ((i & Distance) != 0 ? kLanes + i - Distance : i) + Half * Distance;
  };
#if defined(__AVX512F__)
  return RawLanes(
      __builtin_shufflevector(a.raw, b.raw, at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7)));
#elif defined(__AVX2__)
  return RawLanes(__builtin_shufflevector(a.raw, b.raw, at(0), at(1), at(2), at(3)));
#else
  return RawLanes(__builtin_shufflevector(a.raw, b.raw, at(0), at(1)));
#endif
}

template <int Distance = 1>
PROXFLOCK_INLINE void transpose(Lanes (&block)[kLanes]) {
  if constexpr (Distance < kLanes) {
    PROXFLOCK_UNROLL
    for (int i = 0; i < kLanes; ++i) {
      if ((i & Distance) == 0) {
        const Lanes first = block[i];
        block[i] = interleaved<Distance, 0>(first, block[i | Distance]);
        block[i | Distance] = interleaved<Distance, 1>(first, block[i | Distance]);
      }
    }
    transpose<2 * Distance>(block);
  }
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
// NOLINTEND(portability-simd-intrinsics)
