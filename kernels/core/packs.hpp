// A pack is a CPU vector of neighbouring entries of one instance, in single or double precision.
#pragma once

#include "kernels/core/fixed.hpp"
#include "kernels/core/lanes.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class T>
struct PackTypes;

template <>
struct PackTypes<double> {
  using Pack = RawLanes;
  using Bits = RawBits;
  using Converted [[gnu::vector_size(sizeof(RawLanes)), gnu::aligned(sizeof(double))]] = double;
};

template <>
struct PackTypes<float> {
  using Pack [[gnu::vector_size(sizeof(RawLanes))]] = float;
  using Bits [[gnu::vector_size(sizeof(RawLanes))]] = std::int32_t;
  using Converted [[gnu::vector_size(sizeof(RawLanes) / 2), gnu::aligned(sizeof(float))]] = float;
};

template <class T>
using PackOf = typename PackTypes<T>::Pack;

template <class Pack>
inline constexpr int kEntries = static_cast<int>(sizeof(Pack)) / static_cast<int>(sizeof(Pack{}[0]));

template <class T>
inline constexpr int kPackSize = kEntries<PackOf<T>>;

/// Stores a Real's doubles as so many T.
template <class T>
PROXFLOCK_INLINE void store_as(T* to, Lanes value) {
  using Converted = typename PackTypes<T>::Converted;
  *reinterpret_cast<Converted*>(to) = __builtin_convertvector(value.raw, Converted);
}

template <class T>
PROXFLOCK_INLINE void store_as(T* to, double value) {
  *to = static_cast<T>(value);
}

template <class Pack>
PROXFLOCK_INLINE Pack roots(Pack pack) {
  if constexpr (sizeof(pack[0]) == sizeof(double)) {
    return sqrt(Lanes(pack)).raw;
  } else {
#if defined(__AVX512F__)
    return _mm512_maskz_sqrt_ps(0xffff, pack);
#elif defined(__AVX2__)
    return _mm256_sqrt_ps(pack);
#else
    unrolled<kPackSize<float>>([&](int k) { pack[k] = __builtin_sqrtf(pack[k]); });
    return pack;
#endif
  }
}

/// It gives `b` where either is NaN.
template <class Pack>
PROXFLOCK_INLINE Pack larger(Pack a, Pack b) {
  return a > b ? a : b;
}

template <int... Index>
struct Indices {};

template <int Count, int... Index>
PROXFLOCK_INLINE auto indices_below() {
  if constexpr (Count == 0) {
    return Indices<Index...>{};
  } else {
    return indices_below<Count - 1, Count - 1, Index...>();
  }
}

/// Every entry becomes the combination of them all.
template <class Pack, class Combine, int Distance = kEntries<Pack> / 2>
PROXFLOCK_INLINE Pack folded(Pack pack, Combine combine) {
  if constexpr (Distance == 0) {
    return pack;
  } else {
    const auto partners = [&]<int... Index>(Indices<Index...>) {
      return __builtin_shufflevector(pack, pack, (Index ^ Distance)...);
    };
    return folded<Pack, Combine, Distance / 2>(combine(pack, partners(indices_below<kEntries<Pack>>())),
                                               combine);
  }
}

/// The largest entry of term(p) for p < packs, or zero.
template <class T, class Term>
PROXFLOCK_INLINE T largest_entry(int packs, Term term) {
  PackOf<T> most{};
  for_count(packs, [&](int p) { most = larger(term(p), most); });
  return folded(most, [](auto a, auto b) { return larger(a, b); })[0];
}

/// `leading_entry` tells this many entries apart.
inline constexpr int kMostLeadingEntries = 1024;

/// Where term(p) is largest, to four digits; -1 where none is positive. The index rides in the lowest bits.
template <class T, class Term>
PROXFLOCK_INLINE int leading_entry(int packs, Term term) {
  using Bits = typename PackTypes<T>::Bits;
  constexpr int kIndexBits = kMostLeadingEntries - 1;
  Bits index = []<int... Index>(Indices<Index...>) { return Bits{Index...}; }(indices_below<kPackSize<T>>());
  Bits most{};
  for_count(packs, [&](int p) {
    most = larger((__builtin_bit_cast(Bits, term(p)) & ~kIndexBits) | index, most);
    index += kPackSize<T>;
  });
  const auto key = folded(most, [](auto a, auto b) { return larger(a, b); })[0];
  return key > kIndexBits ? static_cast<int>(key & kIndexBits) : -1;
}

/// body(first, Fixed<width>) over `packs`, in blocks of at most `Most` that are about equal.
template <int Most, class Body>
PROXFLOCK_INLINE void for_even_blocks(int packs, Body body) {
  for (int first = 0; first < packs;) {
    const int left = packs - first;
    const int width = left <= Most ? left : (left < 2 * Most ? (left + 1) / 2 : Most);
    [&]<int... Index>(Indices<Index...>) {
      static_cast<void>(((width == Index + 1 && (body(first, Fixed<Index + 1>{}), true)) || ...));
    }(indices_below<Most>());
    first += width;
  }
}

/// While it lives, subnormal numbers are zero. Some processors take a hundred times as long over them.
class FlushedSubnormals {
 public:
  FlushedSubnormals(const FlushedSubnormals&) = delete;
  FlushedSubnormals& operator=(const FlushedSubnormals&) = delete;
#ifdef __SSE2__
  FlushedSubnormals() { _mm_setcsr(saved_ | kFlushInputsAndResults); }
  ~FlushedSubnormals() { _mm_setcsr(saved_); }

 private:
  static constexpr unsigned kFlushInputsAndResults = 0x8040;
  unsigned saved_ = _mm_getcsr();
#else
  FlushedSubnormals() {}  // NOLINT(*-use-equals-default): so that a variable of this type counts as used.
  ~FlushedSubnormals() = default;
#endif
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
