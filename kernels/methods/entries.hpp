// Access to one instance's entries, where a Real's lanes hold neighbouring entries and not instances.
#pragma once

#include "kernels/core/fixed.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Entry i of an array whose Reals hold neighbouring entries of one instance.
template <class Real, class Array>
PROXFLOCK_INLINE decltype(auto) entry(Array array, int i) {
  if constexpr (kWidth<Real> == 1) {
    return array[i];
  } else {
    return lane_of(*const_cast<Real*>(array), i);  // NOLINT(*-const-cast): callers that pass const only read.
  }
}

/// The lowest lane whose bit is set.
template <class Real>
PROXFLOCK_INLINE int first_lane(unsigned bits) {
  if constexpr (kWidth<Real> == 1) {
    return 0;
  } else {
    return __builtin_ctz(bits);
  }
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

/// body(first, Fixed<width>) over `packs` Reals, a few at a time.
template <class Body>
PROXFLOCK_INLINE void for_pack_blocks(int packs, Body body) {
  int first = 0;
  for (; first + 2 * kPanelWidth <= packs; first += 2 * kPanelWidth) {
    body(first, Fixed<2 * kPanelWidth>{});
  }
  for (; first < packs; first += kPanelWidth) {
    with_width(packs - first, [&](auto width) { body(first, width); });
  }
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
