// The caller's level: PVM's hint, or the cap on the cost where any feasible point below it will do.
#pragma once

#include "kernels/core/source.hpp"
#include "kernels/kkt/products.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// The cost's constant less the level, in the units of a cost that has no weight.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real constant_over_level(const Tile<Team>& tile) {
  const Real reach = tile.get(Scalar::reach);
  return (tile.get(Scalar::constant) - tile.get(Scalar::level)) * inverse_power(reach * reach);
}

/// Moves the feasible point of an unbounded instance along its ray, which lies in z, to just below the
/// level.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void slide_below_level(const Tile<Team>& tile, MaskOf<Real> where) {
  const int n = tile.plan.n;
  const auto x = tile[Vector::value];
  const auto q = tile[Vector::q];
  const auto ray = tile[Vector::spare_step];
  tile.team.read(tile.job.outputs.z, n, n, ray);
  multiply_p(tile, x, tile[Vector::px]);
  Real cost = 0.0;
  Real descent = 0.0;
  tile.team.each(n, [&](int j) {
    ray[j] *= inverse_power(tile[Vector::unit][j]);
    cost += x[j] * (0.5 * tile[Vector::px][j] + q[j]);
    descent -= q[j] * ray[j];
  });
  constexpr double kOvershoot = 1.0 + 1e-6;
  const Real excess = tile.team.sum(cost) + constant_over_level(tile);
  const Real length = kOvershoot * max(excess, 0.0) / tile.team.sum(descent);
  tile.end(where && !is_finite(length), kIdle);
  tile.team.each(n, [&](int j) { x[j] = select(where, x[j] + length * ray[j], x[j]); });
  tile.team.each(tile.plan.constraints,
                 [&](int c) { tile[Vector::multiplier][c] = only(!where, tile[Vector::multiplier][c]); });
}

/// Runs once the problem and the start are loaded. A NaN is no hint, and is invalid as a cap.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void load_level(const Tile<Team>& tile) {
  if (!tile.job.capped && !tile.needs.has_level) {
    return;
  }
  read_source(tile, tile.job.inputs.level, 1, tile[Vector::scalars] + static_cast<int>(Scalar::level));
  if (tile.job.capped) {
    tile.end(!(tile.get(Scalar::level) <= kInfinity), kInvalidData);
    if (const auto unbounded = tile.get(Scalar::arrival) == double{kUnbounded}; tile.team.any(unbounded)) {
      slide_below_level(tile, unbounded);
    }
  }
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
