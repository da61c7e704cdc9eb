// Sizes that the compiler knows, so that it unrolls their loops and keeps their arrays in registers.
#pragma once

#include "kernels/core/plan.hpp"
#include "kernels/core/team.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <int N>
struct Fixed {
  static constexpr int kValue = N;
  PROXFLOCK_INLINE constexpr operator int() const { return N; }  // NOLINT(*-explicit-*)
};

template <int N, class Body>
PROXFLOCK_INLINE void unrolled(Body body) {
  PROXFLOCK_UNROLL
  for (int i = 0; i < N; ++i) {
    body(i);
  }
}

/// body(i) for i < count, by one thread. Unrolled, it would cost a GPU more in fetching than it spares.
template <class Body>
PROXFLOCK_INLINE void for_count(int count, Body body) {
  PROXFLOCK_ROLLED
  for (int i = 0; i < count; ++i) {
    body(i);
  }
}

template <int N, class Body>
PROXFLOCK_INLINE void for_count(Fixed<N> /*count*/, Body body) {
  unrolled<N>(body);
}

/// body(Fixed<width>) for a width from 1 to `Most`, or else body(Fixed<Most>).
template <int Most = kPanelWidth, class Body>
PROXFLOCK_INLINE void with_width(int width, Body body) {
  if constexpr (Most > 1) {
    if (width < Most) {
      return with_width<Most - 1>(width, body);
    }
  }
  body(Fixed<Most>{});
}

/// body(Fixed<n>) where n is tiny, and the team gains by it. Returns whether it did.
template <class Team, class Body>
PROXFLOCK_INLINE bool with_tiny_size(int n, Body body) {
  static_assert(kLeastTinySize == 2 && kMostTinySize == 8);
  if constexpr (Team::kTiny) {
    switch (n) {  // clang-format off
      case 2: body(Fixed<2>{}); return true;
      case 3: body(Fixed<3>{}); return true;
      case 4: body(Fixed<4>{}); return true;
      case 5: body(Fixed<5>{}); return true;
      case 6: body(Fixed<6>{}); return true;
      case 7: body(Fixed<7>{}); return true;
      case 8: body(Fixed<8>{}); return true;
      default: break;
    }  // clang-format on
  }
  return false;
}

/// body(n), with n fixed where it is tiny.
template <class Team, class Body>
PROXFLOCK_INLINE void with_size(int n, Body body) {
  if (!with_tiny_size<Team>(n, body)) {
    body(n);
  }
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
