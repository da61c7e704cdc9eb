// The interior method's first point: from a warm start, or from one least-squares solve.
#pragma once

#include "kernels/terms/barrier.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace interior {

/// Scalar::phase: the next step is the least-squares solve, or a predictor-corrector step.
inline constexpr double kStarting = 0.0;
inline constexpr double kStepping = 1.0;

/// The first rho and delta. Without pivoting their product must stay well above the rounding of double
/// precision.
inline constexpr double kFirstRegularisation = 1e-9;

/// A warm start's mu is this much of its residual, within the two limits.
inline constexpr double kWarmCentring = 0.01;
inline constexpr double kLeastWarmMu = 1e-8;
inline constexpr double kMostWarmMu = 0.1;

/// A cold start takes no slack for larger than the first, and none for smaller than the second.
inline constexpr double kFarBound = 1e8;
inline constexpr double kLeastColdSize = 1e-6;

/// The natural residual of a warm start: how far it is from a solution.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real warm_residual(const Tile<Team>& tile) {
  const auto y = tile[Vector::multiplier];
  const auto bound = tile[Vector::bound];
  Real primal = 0.0;
  Real dual = 0.0;
  Real y_size = 1.0;
  tile.team.each(tile.plan.constraints, [&](int c) {
    const Real at = tile[Vector::value][tile.node_of(c)];
    const Real outside = at + y[c] - clip(at + y[c], bound[c], bound[tile.plan.constraints + c]);
    const RowTerm<Real> term = term_of(tile, c);
    const Real push = term.push(term.piece(abs(outside), 1.0), abs(outside), 1.0, 1.0).multiplier;
    primal = max(abs(select(outside > 0.0, push, -push) - y[c]), primal);
    y_size = max(abs(y[c]), y_size);
    if (c < tile.plan.n) {
      dual = max(abs(tile[Vector::residual][c]), dual);
    }
  });
  primal = tile.team.max(primal);
  dual = tile.team.max(dual);
  return max(primal, dual / tile.team.max(y_size));
}

/// Sets the barrier's variables. It changes the multipliers of the `warm` instances.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void start(const Tile<Team>& tile, MaskOf<Real> warm) {
  using Mask = MaskOf<Real>;
  const Barrier<Team> barrier{tile};
  const auto y = tile[Vector::multiplier];
  const bool any_warm = tile.team.any(warm);
  const Real mu = any_warm ? clip(kWarmCentring * warm_residual(tile), kLeastWarmMu, kMostWarmMu) : Real(1.0);
  Real count = 0.0;
  tile.team.each(barrier.constraints, [&](int c) {
    const auto sides = tile.sides(c);
    for_sides(sides, c, barrier.constraints, [&](int side, double sign, Mask live) {
      // These make the first solve a least-squares fit in which a far bound pulls no harder than a near one.
      const Real past = barrier.distance(c, side, sign);
      barrier.s[side] = max(-past, 1.0);
      barrier.z[side] = 1.0;
      count += only(live, 1.0);
      if (barrier.soft) {
        barrier.t[side] = 1.0;
        barrier.nu[side] = 1.0;
        count += only(live && barrier.is_paired(term_of(tile, c)), 1.0);
      }
      if (some(warm)) {
        barrier.centre(c, side, past, sign * y[c], mu, 1.0, warm);
      }
    });
    if (some(warm)) {
      y[c] = select(warm && !sides.equal, barrier.proposed_multiplier(c, sides), y[c]);
    }
  });
  tile.set(Scalar::side_count, max(tile.team.sum(count), 1.0));
  tile.set(Scalar::phase, only(warm, kStepping));
  tile.set(Scalar::rho, kFirstRegularisation);
  tile.set(Scalar::delta, kFirstRegularisation);
  tile.set(Scalar::least_product, 0.0);
  tile.set(Scalar::least_primal, kInfinity);
  tile.set(Scalar::least_dual, kInfinity);
  tile.set(Scalar::least_mu, kInfinity);
  tile.set(Scalar::primal_size, kInfinity);
  tile.set(Scalar::dual_size, kInfinity);
  tile.set(Scalar::idle_steps, 0.0);
}

/// The change in an equality's multiplier. A row's comes from the solve, and a fixed variable's from its
/// step.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real equality_change(const Tile<Team>& tile, int c) {
  const int node = tile.node_of(c);
  return node >= tile.plan.n ? tile[Vector::row_change][node - tile.plan.n]
                             : tile[Vector::weight][c] * tile[Vector::step][node] + tile[Vector::shift][c];
}

/// Moves the `starting` instances to the least-squares point in `step`, and centres their sides there.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void finish_cold_start(const Tile<Team>& tile, MaskOf<Real> starting) {
  using Mask = MaskOf<Real>;
  const Barrier<Team> barrier{tile};
  const auto step = tile[Vector::step];
  const auto y = tile[Vector::multiplier];
  const auto past_of = [&](int c, int side, double sign) {
    return sign * (step[tile.node_of(c)] - barrier.bound[side]);
  };
  Real violation = 0.0;
  Real roots = 0.0;
  Real push = 0.0;
  tile.team.each(barrier.constraints, [&](int c) {
    for_sides(tile.sides(c), c, barrier.constraints, [&](int side, double sign, Mask live) {
      const Real past = only(live, past_of(c, side, sign));
      violation = max(past, violation);
      roots += sqrt(min(abs(past), kFarBound));
      push += only(live, abs(past) / barrier.s[side]);
    });
  });
  violation = tile.team.max(violation);
  roots = tile.team.sum(roots) / tile.get(Scalar::side_count);
  // The usual sizes of a slack and of a multiplier. A mean of roots is little moved by a few far bounds.
  const Real least = max(violation, kLeastColdSize);
  const Real primal_size = max(roots * roots, least);
  const Real dual_size = max(tile.team.sum(push) / tile.get(Scalar::side_count), least);
  tile.team.each(barrier.constraints, [&](int c) {
    const auto sides = tile.sides(c);
    for_sides(sides, c, barrier.constraints, [&](int side, double sign, Mask /*live*/) {
      const Real past = past_of(c, side, sign);
      barrier.centre(c, side, past, past, primal_size * dual_size, primal_size / dual_size, starting);
    });
    const Real multiplier = barrier.proposed_multiplier(c, sides);
    y[c] = select(starting,
                  some(sides.equal) ? select(sides.equal, equality_change(tile, c), multiplier) : multiplier,
                  y[c]);
    if (c < tile.plan.n) {
      barrier.value[c] = select(starting, step[c], barrier.value[c]);
    }
  });
  tile.set(Scalar::phase, starting, kStepping);
}

}  // namespace interior
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
