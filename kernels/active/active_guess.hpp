// What the two active-set stages take from a warm start: which side of each constraint is active.
#pragma once

#include "kernels/load/load.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// A start without multipliers is taken to be active where it is this close to a bound.
inline constexpr double kNearBound = 1e-5;

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void guess_from_point(const Tile<Team>& tile) {
  const auto x = tile[Vector::value];
  const auto lower = tile[Vector::bound];
  const auto upper = lower + tile.plan.constraints;
  const auto warm = load_start(tile);
  multiply_a(tile, x, x + tile.plan.n);
  tile.team.each(tile.plan.constraints, [&](int c) {
    tile[Vector::side_dual][c] =
        only(warm && x[c] > upper[c] - kNearBound, 1.0) - only(warm && x[c] < lower[c] + kNearBound, 1.0);
  });
}

/// It reads no more of the start than it needs: a wrong guess only costs steps.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void guess_from_multipliers(const Tile<Team>& tile, int count) {
  const WarmStart& start = tile.job.start;
  const int n = tile.plan.n;
  const auto guess = tile[Vector::side_dual];
  read_source(tile, start.x, 1, tile[Vector::value]);
  read_source(tile, start.z, n, guess);
  read_source(tile, start.y, count - n, guess + n);
  const auto warm = has_solution(tile, start) && is_finite(tile[Vector::value][0]);
  tile.team.each(count, [&](int c) {
    const auto sides = tile.sides(c);
    guess[c] =
        only(warm && sides.upper && guess[c] > 0.0, 1.0) - only(warm && sides.lower && guess[c] < 0.0, 1.0);
  });
}

/// Puts the guess in `side_dual`, 1 for an upper side and -1 for a lower one, and starts at the origin, where
/// the products are known.
template <class Team>
PROXFLOCK_PASS void guess_active_set(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  const WarmStart& start = tile.job.start;
  const ReductionTables& tables = plan.reduction;
  const bool bounds_alone = tile.stage.algorithm == Algorithm::reduction &&
                            (tables.count == 0 || tables.inequalities[tables.count - 1] < plan.n);
  const int count = bounds_alone ? plan.n : plan.constraints;
  if (start.x.data == nullptr) {
    clear(tile, tile[Vector::side_dual], count);
  } else if (start.y.data == nullptr && start.z.data == nullptr) {
    guess_from_point(tile);
  } else {
    guess_from_multipliers(tile, count);
  }
  clear(tile, tile[Vector::value], plan.n);
  clear(tile, tile[Vector::multiplier], plan.constraints);
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
