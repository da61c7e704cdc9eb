// The passes of Mehrotra's predictor-corrector over the sides. See barrier.hpp for the equations.
#pragma once

#include "kernels/methods/interior_start.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace interior {

/// How far the iterate is from the end of the central path, in scaled units.
template <class Real>
struct Progress {
  Real primal;
  Real dual;
  Real mu;
};

/// Fills the KKT system's weights, and the predictor's shifts.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Progress<Real> linearise(const Tile<Team>& tile) {
  using Mask = MaskOf<Real>;
  const Barrier<Team> barrier{tile};
  const Real delta = tile.get(Scalar::delta);
  const Real stiffness = 1.0 / delta;
  const Mask stepping = tile.get(Scalar::phase) == kStepping;
  Progress<Real> progress{0.0, 0.0, 0.0};
  tile.team.each(barrier.constraints, [&](int c) {
    const auto sides = tile.sides(c);
    Real weight = 0.0;
    Real shift = 0.0;
    if (some(sides.equal)) {
      const Real violation = only(sides.equal, barrier.distance(c, c, 1.0));
      weight = only(sides.equal, stiffness);
      shift += violation * stiffness;
      progress.primal = max(abs(violation), progress.primal);
    }
    for_sides(sides, c, barrier.constraints, [&](int side, double sign, Mask live) {
      const Real s = barrier.s[side];
      const Real z = barrier.z[side];
      Real reach = barrier.distance(c, side, sign);
      Real violation = reach + s;
      Real give = delta;
      if (barrier.soft) {
        const Excess<Real> extra = barrier.excess(c, side, live && stepping);
        give += extra.give;
        reach += extra.give * extra.lag - extra.t;
        violation -= extra.t;
        progress.mu += extra.t * extra.nu;
      }
      const Real damping = 1.0 / (s + give * z);
      barrier.damping[side] = damping;
      weight += only(live, damping * z);
      shift += only(live, sign * (damping * z) * reach);
      progress.mu += only(live, s * z);
      progress.primal = max(only(live, abs(violation)), progress.primal);
    });
    if (barrier.soft) {  // `residual` is that of the proposed multiplier.
      shift += only(stepping && !sides.equal, barrier.net_multiplier(c, sides) - tile[Vector::multiplier][c]);
    }
    tile[Vector::weight][c] = weight;
    tile[Vector::shift][c] = shift;
    if (c < tile.plan.n) {
      progress.dual = max(abs(tile[Vector::residual][c]), progress.dual);
    }
  });
  return {tile.team.max(progress.primal), tile.team.max(progress.dual),
          tile.team.sum(progress.mu) / tile.get(Scalar::side_count)};
}

template <class Real>
struct StepLengths {
  Real primal;
  Real dual;
};

/// What the predictor would achieve.
template <class Real>
struct Prediction {
  StepLengths<Real> length;
  Real mu;
};

/// Follows the predictor in `step`, and keeps its second-order terms. On each pair the relative changes of
/// the primal and the dual variable add up to -1, so one of them gives the other, with no division.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Prediction<Real> predict(const Tile<Team>& tile) {
  using Mask = MaskOf<Real>;
  const Barrier<Team> barrier{tile};
  const auto step = tile[Vector::step];
  Real primal_fall = 1.0;
  Real dual_fall = 1.0;
  Real first_order = 0.0;
  Real second_order = 0.0;
  const auto follow = [&](Real product, Real dual_rate, Mask live) {
    const Real rate = select(live, dual_rate, Real(-0.5));
    const Real both = only(live, product * rate * (-1.0 - rate));
    primal_fall = max(1.0 + rate, primal_fall);
    dual_fall = max(-rate, dual_fall);
    first_order += only(live, product * rate);
    second_order += both;
    return both;
  };
  tile.team.each(barrier.constraints, [&](int c) {
    for_sides(tile.sides(c), c, barrier.constraints, [&](int side, double sign, Mask live) {
      const Real rate =
          barrier.damping[side] * (sign * step[tile.node_of(c)] + barrier.reach(c, side, sign, live));
      barrier.correction[side] = follow(barrier.s[side] * barrier.z[side], rate, live);
      if (barrier.soft) {
        const Excess<Real> extra = barrier.excess(c, side, live);
        const Real dt = extra.give * (rate * barrier.z[side] - extra.lag);
        barrier.soft_correction[side] = follow(extra.t * extra.nu, -1.0 - dt / extra.t, extra.paired);
      }
    });
  });
  const Real primal = 1.0 / tile.team.max(primal_fall);
  const Real dual = 1.0 / tile.team.max(dual_fall);
  first_order = tile.team.sum(first_order);
  const Real change = (dual - primal) * first_order + primal * dual * tile.team.sum(second_order);
  return {{primal, dual}, (1.0 - primal) * tile.get(Scalar::mu) + change / tile.get(Scalar::side_count)};
}

/// Turns the predictor's shifts into the corrector's, which aims at `target` and trusts the second-order
/// terms by the factor `trust`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void correct(const Tile<Team>& tile, Real target, Real trust) {
  using Mask = MaskOf<Real>;
  const Barrier<Team> barrier{tile};
  const auto shift = tile[Vector::shift];
  tile.team.each(barrier.constraints, [&](int c) {
    for_sides(tile.sides(c), c, barrier.constraints, [&](int side, double sign, Mask live) {
      Real correction = trust * barrier.correction[side] - target;
      if (barrier.soft) {  // The second pair's correction adds to the lag.
        const Excess<Real> extra = barrier.excess(c, side, live);
        const Real more_lag = only(extra.paired, (trust * barrier.soft_correction[side] - target) / extra.t);
        barrier.soft_correction[side] = more_lag;
        correction -= barrier.z[side] * extra.give * more_lag;
      }
      barrier.correction[side] = correction;
      shift[c] -= only(live, sign * barrier.damping[side] * correction);
    });
  });
}

/// Turns `step` into the changes of the barrier's variables. Returns the steps to the boundary, which are NaN
/// where the direction is not finite.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS StepLengths<Real> complete_direction(const Tile<Team>& tile) {
  using Mask = MaskOf<Real>;
  const Barrier<Team> barrier{tile};
  const Real delta = tile.get(Scalar::delta);
  Real primal_fall = 0.0;
  Real dual_fall = 0.0;
  Real poison = 0.0;
  const auto limit = [&](Real primal, Real primal_change, Real dual, Real dual_change, Mask live) {
    const Real inverse = -1.0 / (primal * dual);
    primal_fall = max(only(live, primal_change * dual * inverse), primal_fall);
    dual_fall = max(only(live, dual_change * primal * inverse), dual_fall);
  };
  tile.team.each(barrier.constraints, [&](int c) {
    const Real change = tile[Vector::step][tile.node_of(c)];
    poison += 0.0 * change;
    for_sides(tile.sides(c), c, barrier.constraints, [&](int side, double sign, Mask live) {
      const Real s = barrier.s[side];
      const Real z = barrier.z[side];
      const Real dz = barrier.damping[side] *
                      (z * (sign * change + barrier.reach(c, side, sign, live)) - barrier.correction[side]);
      Real ds = delta * dz - (barrier.distance(c, side, sign) + s) - sign * change;
      if (barrier.soft) {
        const Excess<Real> extra = barrier.excess(c, side, live);
        const Real more_lag = barrier.soft_correction[side];
        const Real dt = extra.give * (dz - extra.lag - more_lag);
        const Real dnu = only(extra.paired, -extra.nu - more_lag - extra.nu * dt / extra.t);
        ds += extra.t + dt;
        barrier.soft_correction[side] = only(extra.paired, dt);
        barrier.nu_change[side] = dnu;
        limit(extra.t, dt, extra.nu, dnu, extra.paired);
      }
      barrier.damping[side] = dz;
      barrier.correction[side] = ds;
      limit(s, ds, z, dz, live);
    });
  });
  poison = tile.team.sum(poison);
  return {1.0 / tile.team.max(primal_fall) + poison, 1.0 / tile.team.max(dual_fall) + poison};
}

/// Returns the largest min(s, z): how far the least settled side is from being either active or not.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Real take_step(const Tile<Team>& tile, StepLengths<Real> length, MaskOf<Real> moving) {
  using Mask = MaskOf<Real>;
  const Barrier<Team> barrier{tile};
  const auto y = tile[Vector::multiplier];
  Real ambiguity = 0.0;
  const auto move = [&](Real& variable, Real by, Real change) {
    variable = select(moving, variable + by * change, variable);
  };
  tile.team.each(barrier.constraints, [&](int c) {
    const auto sides = tile.sides(c);
    for_sides(sides, c, barrier.constraints, [&](int side, double /*sign*/, Mask live) {
      move(barrier.s[side], length.primal, barrier.correction[side]);
      move(barrier.z[side], length.dual, barrier.damping[side]);
      ambiguity = max(only(live, min(barrier.s[side], barrier.z[side])), ambiguity);
      if (barrier.soft) {
        move(barrier.t[side], length.primal, barrier.soft_correction[side]);
        move(barrier.nu[side], length.dual, barrier.nu_change[side]);
        ambiguity =
            max(only(live && barrier.is_paired(term_of(tile, c)), min(barrier.t[side], barrier.nu[side])),
                ambiguity);
      }
    });
    if (some(sides.lower || sides.upper)) {
      y[c] = select(moving && !sides.equal, barrier.proposed_multiplier(c, sides), y[c]);
    }
    if (some(sides.equal)) {
      y[c] = select(moving && sides.equal, y[c] + length.dual * equality_change(tile, c), y[c]);
    }
    if (c < tile.plan.n) {
      move(barrier.value[c], length.primal, tile[Vector::step][c]);
    }
  });
  return tile.team.max(ambiguity);
}

}  // namespace interior
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
