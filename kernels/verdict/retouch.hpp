// A small move of a converged x, which the verdict then checks afresh.
#pragma once

#include "kernels/verdict/residuals.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Where the objective is so large that one unit in its last place exceeds the tolerance, rounding x and y
/// leaves a gap that no step removes. This cancels it with the steepest variable whose own last place is fine
/// enough.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void round_away_gap(const Tile<Team>& tile, MaskOf<Real> where, Real gap, Real tolerance) {
  const auto x = tile[Vector::value];
  const Real w = tile.get(Scalar::weight);
  const auto slope = [&](int j) {
    const Real value = w * (2.0 * tile[Vector::px][j] + tile[Vector::q][j]);
    const auto inside = bounds_of(tile).is_inside(j, x[j] - gap / value);
    return only(inside && kEpsilon * abs(value * x[j]) < 0.25 * tolerance, value);
  };
  Real steepest = 0.0;
  tile.team.each(tile.plan.n, [&](int j) { steepest = max(abs(slope(j)), steepest); });
  steepest = tile.team.max(steepest);
  Real last = 0.0;
  tile.team.each(tile.plan.n, [&](int j) { last = max(only(abs(slope(j)) == steepest, j), last); });
  last = tile.team.max(last);
  tile.team.each(tile.plan.n, [&](int j) {
    x[j] = select(where && steepest > 0.0 && last == static_cast<double>(j), x[j] - gap / slope(j), x[j]);
  });
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
