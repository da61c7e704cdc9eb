// The intervals' `barrier`: the passes of the interior method over the sides. barrier_side.hpp has the
// equations.
#pragma once

#include "kernels/kkt/kkt.hpp"
#include "kernels/terms/barrier_side.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Scalar::phase: the next step is the least-squares solve, or a predictor-corrector step.
inline constexpr double kStarting = 0.0;
inline constexpr double kStepping = 1.0;
/// A cold start takes no slack for larger than this.
inline constexpr double kFarBound = 1e8;

/// How far a constraint gives way to a change of its multiplier.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real yield_of(const Tile<Team>& tile) {
  return tile.separates() ? tile.get(Scalar::delta) + kIntervalGive : tile.get(Scalar::delta);
}

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>, class Array = ArrayOf<Team>>
struct Barrier {
  const Tile<Team>& tile;
  BarrierSides<Team> barrier{tile};
  Array step = tile[Vector::step];
  Array y = tile[Vector::multiplier];

  /// The largest change that a prox of unit length would make in a multiplier.
  PROXFLOCK_INLINE void natural_residual(Real& primal) const {
    tile.team.each(tile.plan.constraints, [&](int c) {
      if (tile.is_cone_row(c)) {
        return;
      }
      const Real at = tile[Vector::value][tile.node_of(c)];
      const Real outside =
          at + y[c] - clip(at + y[c], barrier.bound[c], barrier.bound[barrier.constraints + c]);
      const RowTerm<Real> term = term_of(tile, c);
      const Real push = term.push(term.piece(abs(outside), 1.0), abs(outside), 1.0, 1.0).multiplier;
      primal = max(abs(select(outside > 0.0, push, -push) - y[c]), primal);
    });
  }

  /// Sets the variables, and counts their pairs. It centres the `warm` instances at mu.
  PROXFLOCK_INLINE void start(Mask warm, Real mu, Real& count) const {
    tile.team.each(barrier.constraints, [&](int c) {
      const auto sides = tile.sides(c);
      for_sides(sides, c, barrier.constraints, [&](int side, double sign, Mask live) {
        // These make the first solve a least-squares fit in which a far bound pulls no harder than a near
        // one.
        const Real past = barrier.distance(c, side, sign);
        barrier.s[side] = select(-past > tile.get(Scalar::offset), max(-past, 1.0), Real(1.0));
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
      if (some(warm) && !tile.is_cone_row(c)) {
        y[c] = select(warm && !sides.equal, barrier.proposed_multiplier(c, sides), y[c]);
      }
    });
  }

  /// For a cold start, whose least-squares point is in `step`.
  [[nodiscard]] PROXFLOCK_INLINE Real past_of(int c, int side, double sign) const {
    return sign * (step[tile.node_of(c)] - barrier.bound[side]);
  }

  PROXFLOCK_INLINE void survey(Distances<Real>& sums) const {
    tile.team.each(barrier.constraints, [&](int c) {
      for_sides(tile.sides(c), c, barrier.constraints, [&](int side, double sign, Mask live) {
        const Real past = only(live, past_of(c, side, sign));
        sums.violation = max(past, sums.violation);
        sums.roots += sqrt(min(abs(past), kFarBound));
        sums.push += only(live, abs(past) / barrier.s[side]);
      });
    });
  }

  /// Centres the `starting` instances there, with slacks and multipliers of about these sizes.
  PROXFLOCK_INLINE void centre(Mask starting, PrimalDual<Real> size) const {
    tile.team.each(barrier.constraints, [&](int c) {
      const auto sides = tile.sides(c);
      for_sides(sides, c, barrier.constraints, [&](int side, double sign, Mask /*live*/) {
        const Real past = past_of(c, side, sign);
        barrier.centre(c, side, past, past, size.primal * size.dual, size.primal / size.dual, starting);
      });
      const Real multiplier = barrier.proposed_multiplier(c, sides);
      y[c] = select(
          starting,
          some(sides.equal) ? select(sides.equal, kkt::equality_change(tile, c), multiplier) : multiplier,
          y[c]);
    });
  }

  /// Centres the `jammed` instances where they are, likewise.
  PROXFLOCK_INLINE void widen(Mask jammed, PrimalDual<Real> size) const {
    tile.team.each(barrier.constraints, [&](int c) {
      const auto sides = tile.sides(c);
      for_sides(sides, c, barrier.constraints, [&](int side, double sign, Mask /*live*/) {
        barrier.centre(c, side, barrier.distance(c, side, sign), sign * y[c], size.primal * size.dual,
                       size.primal / size.dual, jammed);
      });
      y[c] = select(jammed && !sides.equal, barrier.proposed_multiplier(c, sides), y[c]);
    });
  }

  /// Fills the KKT system's weights and the predictor's shifts. Finds the largest violation, and the sum of
  /// the pairs' products.
  PROXFLOCK_INLINE void linearise(Real& primal, Real& products) const {
    const Real delta = yield_of(tile);
    const Real stiffness = 1.0 / delta;
    const Mask stepping = tile.get(Scalar::phase) == kStepping;
    tile.team.each(barrier.constraints, [&](int c) {
      const auto sides = tile.sides(c);
      Real weight = 0.0;
      Real shift = 0.0;
      if (some(sides.equal)) {
        const Real distance = barrier.distance(c, c, 1.0);
        const Real violation =
            only(sides.equal, barrier.separates ? distance - kIntervalGive * y[c] : distance);
        weight = only(sides.equal, stiffness);
        shift += violation * stiffness;
        primal = max(abs(violation), primal);
      }
      for_sides(sides, c, barrier.constraints, [&](int side, double sign, Mask live) {
        const Real s = barrier.s[side];
        const Real z = barrier.z[side];
        Real reach = barrier.eased(c, side, sign);
        Real violation = reach + s;
        Real give = delta;
        if (barrier.soft) {
          const Excess<Real> extra = barrier.excess(c, side, live && stepping);
          give += extra.give;
          reach += extra.give * extra.lag - extra.t;
          violation -= extra.t;
          products += extra.t * extra.nu;
        }
        const Real damping = 1.0 / (s + give * z);
        barrier.damping[side] = damping;
        weight += only(live, damping * z);
        shift += only(live, sign * (damping * z) * reach);
        products += only(live, s * z);
        primal = max(only(live, abs(violation)), primal);
      });
      if (barrier.soft) {  // `residual` is that of the proposed multiplier.
        shift += only(stepping && !sides.equal, barrier.net_multiplier(c, sides) - y[c]);
      }
      tile[Vector::weight][c] = weight;
      tile[Vector::shift][c] = shift;
    });
  }

  /// Follows the predictor in `step`, and keeps its second-order terms. On each pair the relative changes of
  /// the primal and the dual variable add up to -1, so one of them gives the other, with no division.
  PROXFLOCK_INLINE void predict(Prediction<Real>& sums) const {
    const auto follow = [&](Real product, Real dual_rate, Mask live) {
      const Real rate = select(live, dual_rate, Real(-0.5));
      const Real both = only(live, product * rate * (-1.0 - rate));
      sums.fall = {max(1.0 + rate, sums.fall.primal), max(-rate, sums.fall.dual)};
      sums.first_order += only(live, product * rate);
      sums.second_order += both;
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
  }

  /// Turns the predictor's shifts into the corrector's, which aims at `target` and trusts the second-order
  /// terms by the factor `trust`.
  PROXFLOCK_INLINE void correct(Real target, Real trust) const {
    const auto shift = tile[Vector::shift];
    tile.team.each(barrier.constraints, [&](int c) {
      for_sides(tile.sides(c), c, barrier.constraints, [&](int side, double sign, Mask live) {
        Real correction = trust * barrier.correction[side] - target;
        if (barrier.soft) {  // The second pair's correction adds to the lag.
          const Excess<Real> extra = barrier.excess(c, side, live);
          const Real more_lag =
              only(extra.paired, (trust * barrier.soft_correction[side] - target) / extra.t);
          barrier.more_lag[side] = more_lag;
          correction -= barrier.z[side] * extra.give * more_lag;
        }
        barrier.correction[side] = correction;
        shift[c] -= only(live, sign * barrier.damping[side] * correction);
      });
    });
  }

  /// Turns `step` into the changes of the variables, and finds their fastest relative falls.
  PROXFLOCK_INLINE void reach(PrimalDual<Real>& fall) const {
    const Real delta = yield_of(tile);
    const auto limit = [&](Real primal, Real primal_change, Real dual, Real dual_change, Mask live) {
      const Real inverse = -1.0 / (primal * dual);
      fall = {max(only(live, primal_change * dual * inverse), fall.primal),
              max(only(live, dual_change * primal * inverse), fall.dual)};
    };
    tile.team.each(barrier.constraints, [&](int c) {
      const Real change = step[tile.node_of(c)];
      for_sides(tile.sides(c), c, barrier.constraints, [&](int side, double sign, Mask live) {
        const Real s = barrier.s[side];
        const Real z = barrier.z[side];
        const Real dz = barrier.damping[side] *
                        (z * (sign * change + barrier.reach(c, side, sign, live)) - barrier.correction[side]);
        Real correction = barrier.correction[side];
        Real ds = delta * dz - (barrier.eased(c, side, sign) + s) - sign * change;
        if (barrier.soft) {
          const Excess<Real> extra = barrier.excess(c, side, live);
          const Real more_lag = barrier.more_lag[side];
          const Real dt = extra.give * (dz - extra.lag - more_lag);
          const Real dnu = only(extra.paired, -extra.nu - more_lag - extra.nu * dt / extra.t);
          ds += extra.t + dt;
          correction += z * extra.give * more_lag;
          barrier.dt[side] = only(extra.paired, dt);
          barrier.dnu[side] = dnu;
          limit(extra.t, dt, extra.nu, dnu, extra.paired);
        }
        if (some(tile.flag(Scalar::passed))) {  // The distance's rounding would drown a vanishing slack.
          ds = select(tile.flag(Scalar::passed) && z > s, -s - (correction + s * dz) / z, ds);
        }
        barrier.dz[side] = dz;
        barrier.ds[side] = ds;
        limit(s, ds, z, dz, live);
      });
    });
  }

  PROXFLOCK_INLINE void move(PrimalDual<Real> length, Mask moving) const {
    const auto add = [&](Real& variable, Real by, Real change) {
      variable = select(moving, variable + by * change, variable);
    };
    tile.team.each(barrier.constraints, [&](int c) {
      const auto sides = tile.sides(c);
      for_sides(sides, c, barrier.constraints, [&](int side, double /*sign*/, Mask /*live*/) {
        add(barrier.s[side], length.primal, barrier.ds[side]);
        add(barrier.z[side], length.dual, barrier.dz[side]);
        if (barrier.soft) {
          add(barrier.t[side], length.primal, barrier.dt[side]);
          add(barrier.nu[side], length.dual, barrier.dnu[side]);
        }
      });
      if (some(sides.lower || sides.upper)) {
        y[c] = select(moving && !sides.equal, barrier.proposed_multiplier(c, sides), y[c]);
      }
      if (some(sides.equal)) {
        y[c] = select(moving && sides.equal, y[c] + length.dual * kkt::equality_change(tile, c), y[c]);
      }
    });
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
