// What the checks of P forgive. `precision` is that of the caller's type where it is coarser than a double's,
// and otherwise zero.
#pragma once

#include "kernels/core/target.hpp"

namespace proxflock::kernels {

/// Data of a low precision is taken to be off by this many of its roundings.
inline constexpr double kBlur = 8;

/// `usual`, or so many roundings if that is more. In half precision they would forgive anything.
PROXFLOCK_SHARED_INLINE double leeway(double precision, double usual, double roundings) {
  constexpr double kMost = 4e-3;
  const double wanted = roundings * precision < kMost ? roundings * precision : kMost + kBlur * precision;
  return wanted > usual ? wanted : usual;
}

/// P(i, j) and P(j, i) may differ by this much of the larger of them and of sqrt(P(i, i) P(j, j)). An inverse
/// is asymmetric by about its condition number.
PROXFLOCK_SHARED_INLINE double allowed_asymmetry(double precision) { return leeway(precision, 1e-6, 3e4); }

/// P is convex where P + allowed_indefiniteness * diag(P) + cost_noise * max |P| I is definite. The first
/// term lets through a Gram matrix in any units, and the second a diagonal entry that is rounding noise.
PROXFLOCK_SHARED_INLINE double allowed_indefiniteness(double precision) {
  return leeway(precision, 1e-5, 1e3);
}
PROXFLOCK_SHARED_INLINE double cost_noise(double precision) { return leeway(precision, 1e-14, 1); }

}  // namespace proxflock::kernels
