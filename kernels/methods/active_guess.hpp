// What the two active-set stages take from a warm start: which side of each constraint is active.
#pragma once

#include "kernels/kkt/products.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// A start without multipliers is taken to be active where it is this close to a bound.
inline constexpr double kNearBound = 1e-5;

/// Keeps the guess in `side_dual`, positive for an upper side and negative for a lower one, and moves the
/// running instances to the origin, where the products are known.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void guess_active_set(const Tile<Team>& tile, MaskOf<Real> warm) {
  const Plan& plan = tile.plan;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto guess = tile[Vector::side_dual];
  const auto lower = tile[Vector::bound];
  const auto upper = lower + plan.constraints;
  const auto ended = !tile.running();
  const bool any_warm = tile.team.any(warm);
  const bool from_x = any_warm && tile.job.start.y.data == nullptr && tile.job.start.z.data == nullptr;
  if (from_x) {
    multiply_a(tile, x, x + plan.n);
  }
  tile.team.each(plan.n + plan.m, [&](int c) {
    guess[c] = from_x ? only(warm && x[c] > upper[c] - kNearBound, 1.0) -
                            only(warm && x[c] < lower[c] + kNearBound, 1.0)
                      : y[c];
    if (any_warm) {
      x[c] = 0.0;
      y[c] = only(ended, y[c]);
    }
  });
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
