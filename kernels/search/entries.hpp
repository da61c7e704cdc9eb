// For searches that take one instance at a time, where a Real's lanes hold neighbouring entries and not
// instances.
#pragma once

#include "kernels/core/fixed.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// How the search for one instance's active set ends.
enum class SearchEnd : std::uint8_t { solved, infeasible, abandoned };

/// Entry i of an array whose Reals hold neighbouring entries of one instance.
template <class Real, class Array>
PROXFLOCK_INLINE decltype(auto) entry(Array array, int i) {
  if constexpr (kWidth<Real> == 1) {
    return array[i];
  } else {
    return lane_of(*const_cast<Real*>(array), i);  // NOLINT(*-const-cast): callers that pass const only read.
  }
}

PROXFLOCK_INLINE int lowest_bit(unsigned bits) {
#ifdef __CUDA_ARCH__
  return __ffs(static_cast<int>(bits)) - 1;
#else
  return __builtin_ctz(bits);
#endif
}

/// Turns Reals that hold one entry of every instance into Reals that hold neighbouring entries of one:
/// sink(lane, the entries `value(k)` of that lane).
template <class Real, class Value, class Sink>
PROXFLOCK_INLINE void spread(Value value, Sink sink) {
  Real block[kWidth<Real>];
  unrolled<kWidth<Real>>([&](int k) { block[k] = value(k); });
  transpose(block);
  unrolled<kWidth<Real>>([&](int lane) { sink(lane, block[lane]); });
}

/// visit(first, bits) for each run of `packs` that fills a word, while it returns true. Each pack has `Width`
/// bits, which are marked(pack). A loop over a word mispredicts far less often than a test of each pack.
template <int Width, class Marked, class Visit>
PROXFLOCK_INLINE void for_words(int packs, Marked marked, Visit visit) {
  constexpr int kRun = 32 / Width;
  for (int first = 0; first < packs; first += kRun) {
    unsigned bits = 0;
    for_count(packs - first < kRun ? packs - first : kRun,
              [&](int p) { bits |= marked(first + p) << (p * Width); });
    if (!visit(first * Width, bits)) {
      return;
    }
  }
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
