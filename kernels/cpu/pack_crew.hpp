// The CPU's crew: one thread, whose pack is a vector of floats or doubles. See core/crew.hpp.
#pragma once

#include "kernels/core/crew.hpp"
#include "kernels/core/lanes.hpp"
#include "kernels/core/search_layout.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Pack>
inline constexpr int kEntries = static_cast<int>(sizeof(Pack)) / static_cast<int>(sizeof(Pack{}[0]));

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

template <class T>
struct PackCrew : OneThread {
  using Entry = T;
  using Pack [[gnu::vector_size(sizeof(RawLanes))]] = T;
  using Array = Pack*;
  using Flushed = FlushedSubnormals;
  static constexpr int kSize = static_cast<int>(sizeof(RawLanes) / sizeof(T));

  PROXFLOCK_INLINE static Array view(void* memory) { return static_cast<Array>(memory); }
  PROXFLOCK_INLINE static T& at(Array array, int i) { return reinterpret_cast<T*>(array)[i]; }
  PROXFLOCK_INLINE static T sum(Pack pack) {
    return folded(pack, [](Pack a, Pack b) { return a + b; })[0];
  }
  PROXFLOCK_INLINE static T max(Pack pack) {
    return folded(pack, [](Pack a, Pack b) { return larger(a, b); })[0];
  }

  PROXFLOCK_INLINE static unsigned at_least(Pack pack, T least) {
    if constexpr (sizeof(T) == sizeof(double)) {
      return lane_bits(Lanes(pack) >= least);
    } else {
      return folded((pack >= least) & (1 << indices()), [](auto a, auto b) { return a | b; })[0];
    }
  }

  /// The index rides in the lowest bits.
  template <class Term>
  PROXFLOCK_INLINE static int leading(int packs, Term term) {
    const int low = index_bits(packs * kSize);
    auto index = indices();
    decltype(index) most{};
    for_count(packs, [&](int p) {
      most = larger((__builtin_bit_cast(decltype(index), term(p)) & ~low) | index, most);
      index += kSize;
    });
    const auto key = folded(most, [](auto a, auto b) { return larger(a, b); })[0];
    return key > low ? static_cast<int>(key & low) : -1;
  }

  PROXFLOCK_INLINE static Pack roots(Pack pack) {
    if constexpr (sizeof(T) == sizeof(double)) {
      return sqrt(Lanes(pack)).raw;
    } else {
#if defined(__AVX512F__)
      return _mm512_maskz_sqrt_ps(0xffff, pack);
#elif defined(__AVX2__)
      return _mm256_sqrt_ps(pack);
#else
      unrolled<kSize>([&](int k) { pack[k] = __builtin_sqrtf(pack[k]); });
      return pack;
#endif
    }
  }

  /// Stores a Real's doubles as so many entries.
  PROXFLOCK_INLINE static void store(T* to, Lanes value) {
    using Converted [[gnu::vector_size(kLanes * sizeof(T)), gnu::aligned(sizeof(T))]] = T;
    *reinterpret_cast<Converted*>(to) = __builtin_convertvector(value.raw, Converted);
  }
  PROXFLOCK_INLINE static void store(T* to, double value) { *to = static_cast<T>(value); }

 private:
  PROXFLOCK_INLINE static auto indices() {
    return []<int... Index>(Indices<Index...>) {
      return decltype(Pack{} < Pack{}){Index...};
    }(indices_below<kSize>());
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
