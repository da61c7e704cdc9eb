// What the rounding of data of a low precision leaves open. Where P is singular but for that rounding, its
// small eigenvalues have either sign, and x would follow them far away.
#pragma once

#include "kernels/kkt/products.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// The first proximal term is this many times the rounding of P.
inline constexpr double kBlurMargin = 8;
/// But it is at most this, past which the methods would crawl.
inline constexpr double kMostSteadying = 1e-4;
/// In scaled units. A larger x earns no looser tolerance, or any ray would end in a solution.
inline constexpr double kSensibleSize = 64;

/// The share of P that is rounding, where its precision is low and it may be singular. Elsewhere, zero.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real cost_blur(const Tile<Team>& tile) {
  return only(tile.get(MatrixScalar::firmness) == 0.0, kBlur * tile.job.p_precision);
}

/// The curvature that this rounding may give or take.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real blurred_curvature(const Tile<Team>& tile) {
  return cost_blur(tile) * tile.get(Scalar::weight) * tile.get(MatrixScalar::mean_p);
}

/// A method's first proximal term is at least this.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real steady_rho(const Tile<Team>& tile) {
  return min(max(kBlurMargin * blurred_curvature(tile), tile.blur()), kMostSteadying);
}

/// A coarse stage never takes its proximal terms below these. Constraints that conflict by rounding would
/// drive the multipliers away as P does x.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real least_rho(const Tile<Team>& tile) {
  return tile.stage.coarse ? min(blurred_curvature(tile), kMostSteadying) : Real(0.0);
}

template <class Team>
PROXFLOCK_INLINE double least_delta(const Tile<Team>& tile) {
  return min(kBlurMargin * tile.blur(), kMostSteadying);
}

/// The force that a coarse stage forgives, in scaled units.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real blurred_force(const Tile<Team>& tile, Real x_size) {
  return tile.stage.coarse ? blurred_curvature(tile) * min(x_size, kSensibleSize) : Real(0.0);
}

// The next two sums have loops of their own: within the certificates' loops they spill a GPU's registers.

/// |y|'|A||x|, of which the rounding of A may give a share to a conflict. Zero at full precision.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real blurred_rows(const Tile<Team>& tile, ArrayOf<Team> y) {
  if (tile.job.precision == 0) {
    return 0.0;
  }
  Real terms = 0.0;
  tile.team.each(tile.plan.n, [&](int j) {
    terms += list_magnitude<Real>(tile.plan.a_columns, j, tile[Vector::a], y) *
             min(abs(tile[Vector::value][j]), kSensibleSize);
  });
  return tile.team.sum(terms);
}

/// The costs of the variables that a ray d moves, however slowly: the rounding of A may be all that moves
/// one. Zero at full precision.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real blurred_costs(const Tile<Team>& tile, ArrayOf<Team> d) {
  if (tile.job.precision == 0) {
    return 0.0;
  }
  Real costs = 0.0;
  tile.team.each(tile.plan.n, [&](int j) { costs += only(d[j] != 0.0, abs(tile[Vector::q][j])); });
  return tile.get(Scalar::weight) * tile.team.sum(costs);
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
