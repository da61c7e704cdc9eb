// `pvm`: the proximal point method on the value function. With v the constraints' violation, the step from
// the level t with the length sigma is
//
//     minimise  c/2 (f(x) - t)+^2 + |v(x)|^2 / 2,    c = 1 / (1 + sigma)
//     w = c (f - t)+,    the next t = f - w,    y = v / w
//
// Divided by w, this is newton's subproblem with no centre and delta = w, plus a rank-one term in the
// Hessian. Any positive delta gives a descent direction, so delta is the best guess of the final w. The
// excess f - t is updated by adding the steps, like the distances: it ends far below the rounding of f.
#pragma once

#include "kernels/load/level.hpp"
#include "kernels/load/load.hpp"
#include "kernels/methods/newton.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace pvm {

/// The first subproblem has a fixed w and no level, and so needs no lower bound: it yields one.
inline constexpr double kColdWeight = 1.0;
inline constexpr double kWarmWeight = 1e-2;
inline constexpr double kLeastWeight = 1e-18;
/// At a given level no multiplier is wanted, so delta need not follow w to zero.
inline constexpr double kLeastCappedWeight = 1e-7;
inline constexpr double kFirstRho = 1e-9;
/// sigma is this many times 1 + |y|^2, which divides w by about as much. It grows while the active set holds.
inline constexpr double kLeastGrowth = 10.0;
inline constexpr double kMostGrowth = 1e3;
/// While w is above this it may fall faster. Below it an infeasible instance needs time to show its proof.
inline constexpr double kLeastEarlyWeight = 1e-3;
inline constexpr double kFirstGrowth = 30.0;
/// A step that the search cuts short meets few of the constraints that it would cross, and each of the others
/// costs a step later. So the first steps are taken in full where the search allows this much of them.
inline constexpr double kBoldLength = 0.3;
inline constexpr double kBoldSteps = 30;
/// A full step ends its subproblem where it leaves w within this factor of delta, and the pull below this.
inline constexpr double kWeightAgreement = 1.5;
inline constexpr double kSettledPull = 1e-7;
inline constexpr double kDualNoise = 1e-14;
/// Below this w the solves are refined.
inline constexpr double kCarefulWeight = 1e-7;

/// The cost along the step, and the factor (c / delta) (f - t)+ on its gradient. That is 1 at a fixed w.
template <class Real>
struct Outer {
  Real coupling;  ///< c / delta, or zero at a fixed w.
  Real excess;
  Real slope = 0.0;
  Real curvature = 0.0;

  [[nodiscard]] PROXFLOCK_INLINE Real excess_at(Real length) const {
    return excess + length * (slope + 0.5 * length * curvature);
  }
  [[nodiscard]] PROXFLOCK_INLINE Real factor(Real length) const {
    return select(coupling > 0.0, coupling * max(excess_at(length), 0.0), Real(1.0));
  }
  [[nodiscard]] PROXFLOCK_INLINE Real rank_one(Real length) const {
    return only(excess_at(length) > 0.0, coupling);
  }
};

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Outer<Real> outer_of(const Tile<Team>& tile) {
  return {tile.get(Scalar::coupling) / tile.get(Scalar::delta), tile.get(Scalar::excess)};
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real cost_gradient(const Tile<Team>& tile, int j) {
  return tile.get(Scalar::weight) * (tile[Vector::px][j] + tile[Vector::q][j]);
}

/// The gradient of a proximal term on x. It bounds the subproblem at a fixed w where the cost has no bound,
/// and its centre follows x whenever the active set repeats.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real pull(const Tile<Team>& tile, int j) {
  return tile.get(Scalar::rho) * (tile[Vector::value][j] - tile[Vector::centre][j]);
}

/// How far the cost lies above the caller's level, in scaled units.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real above_level(const Tile<Team>& tile) {
  Real cost = 0.0;
  tile.team.each(tile.plan.n, [&](int j) {
    cost += tile[Vector::value][j] * (0.5 * tile[Vector::px][j] + tile[Vector::q][j]);
  });
  return tile.get(Scalar::weight) * (tile.team.sum(cost) + constant_over_level(tile));
}

/// Takes the level's step where a subproblem has ended. There f + w |y|^2 is a dual bound, and the caller's
/// level is taken where that confirms it.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void raise_level(const Tile<Team>& tile, MaskOf<Real> where) {
  const Real w = tile.get(Scalar::delta);
  Real squares = 0.0;
  for_envelopes(tile, [&](auto envelopes) { envelopes.add_squares(squares); });
  newton::keep_centre(tile, where, false);
  squares = tile.team.sum(squares);
  const Real shortfall = w * squares;
  const Real hinted = above_level(tile);
  const Real highest = w - (1.0 - 1.0 / kMostGrowth) * (w + shortfall);
  const Real excess = select(hinted < w && hinted >= -shortfall, max(hinted, highest), w);
  // A smaller w than the gap needs only makes the system harder to solve.
  const Real needed = kLeastGrowth * shortfall / (tile.get(Scalar::gap_tolerance) + 1e-300);
  const Real growth = clip(needed, kLeastGrowth, tile.get(Scalar::growth));
  const Real sigma = growth * (1.0 + squares);
  tile.set_together([&](auto set) {
    set(Scalar::excess, where, excess);
    set(Scalar::coupling, where, 1.0 / (1.0 + sigma));
    set(Scalar::delta, where, max((excess + shortfall) / (1.0 + sigma + squares), kLeastWeight));
    set(Scalar::growth, where, min(kLeastGrowth * growth, kMostGrowth));
  });
}

/// Where the dual residual is no larger than the violation. A small w makes the solves inexact, and more
/// steps at one level then refine them.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> is_balanced(const Tile<Team>& tile) {
  Real dual = 0.0;
  Real y_size = 1.0;
  tile.team.each(tile.plan.constraints, [&](int c) {
    y_size = max(abs(tile[Vector::multiplier][c]), y_size);
    dual = max(c < tile.plan.n ? abs(tile[Vector::residual][c]) : Real(0.0), dual);
  });
  dual = tile.team.max(dual);
  return dual <= max(kLeastGrowth * tile.get(Scalar::delta), kDualNoise) * tile.team.max(y_size);
}

/// Adds the rank-one term `coupling` g g' to the system that gave `step`, by Sherman and Morrison.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void add_rank_one(const Tile<Team>& tile, Real coupling) {
  const int n = tile.plan.n;
  const auto g = tile[Vector::spare_columns];
  const auto step = tile[Vector::step];
  const auto descent = tile[Vector::spare_step];
  tile.team.each(n, [&](int j) { g[j] = cost_gradient(tile, j); });
  clear(tile, tile[Vector::spare_shift], tile.plan.constraints);
  kkt::solve(tile, g, tile[Vector::spare_shift], descent, tile[Vector::spare_change]);
  Real along_step = 0.0;
  Real along_descent = 0.0;
  tile.team.each(n, [&](int j) {
    along_step += g[j] * step[j];
    along_descent += g[j] * descent[j];
  });
  along_step = tile.team.sum(along_step);
  const Real amount = coupling * along_step / (1.0 + coupling * abs(tile.team.sum(along_descent)));
  tile.team.each(n, [&](int j) { step[j] = select(coupling > 0.0, step[j] + amount * descent[j], step[j]); });
}

/// How a step went.
template <class Real>
struct Stride {
  MaskOf<Real> moving;
  Real length;
  Real excess;  ///< After it.
  Real pull;    ///< The largest `pull` after a full step.
};

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Stride<Real> search(const Tile<Team>& tile, MaskOf<Real> sound) {
  const Team& team = tile.team;
  const auto step = tile[Vector::step];
  solve_newton_system(tile, sound);
  if (const Real coupling = only(tile.running(), outer_of(tile).rank_one(0.0)); team.any(coupling > 0.0)) {
    add_rank_one(tile, coupling);
  }
  multiply_a(tile, step, step + tile.plan.n);
  multiply_p(tile, step, tile[Vector::spare_columns]);
  const Real rho = tile.get(Scalar::rho);
  Outer<Real> outer = outer_of(tile);
  Real slope = 0.0;
  Real damping = 0.0;
  Real size = 0.0;
  team.each(tile.plan.n, [&](int j) {
    slope += (tile[Vector::residual][j] + pull(tile, j)) * step[j];
    damping += step[j] * step[j];
    outer.slope += cost_gradient(tile, j) * step[j];
    outer.curvature += tile[Vector::spare_columns][j] * step[j];
    size = max(abs(pull(tile, j) + rho * step[j]), size);
  });
  slope = team.sum(slope);
  damping = rho * team.sum(damping);
  outer.slope = team.sum(outer.slope);
  outer.curvature = tile.get(Scalar::weight) * team.sum(outer.curvature);
  const auto moving = tile.running() && sound && is_finite(slope + outer.curvature);
  Real length = line_search(tile, moving, [&](Real at) {
    const Real factor = outer.factor(at);
    const Real rate = outer.slope + at * outer.curvature;
    return Push<Real>{slope + at * (damping + outer.curvature) + (factor - 1.0) * rate,
                      damping + factor * outer.curvature + outer.rank_one(at) * rate * rate};
  });
  if (!tile.stage.at_level) {
    length = select(length > kBoldLength && tile.get(Scalar::steps) < kBoldSteps, Real(1.0), length);
  }
  return {moving, length, select(moving, outer.excess_at(length), outer.excess), team.max(size)};
}

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>>
struct Method {
  static constexpr Needs kNeeds{.reported = Algorithm::pvm, .has_level = true};

  /// Starts from x alone. A subproblem at the caller's level aims just inside it: Newton's method
  /// nears a level set from the outside.
  PROXFLOCK_PASS static void start(const Tile<Team>& tile, Mask warm) {
    tile.set_together([&](auto set) {
      set(Scalar::delta, select(warm, Real(kWarmWeight), Real(kColdWeight)));
      set(Scalar::rho, kFirstRho);
      set(Scalar::growth, kFirstGrowth);
    });
    newton::keep_centre(tile, everywhere<Real>(true), true);
    for_envelopes(tile, [&](auto envelopes) { envelopes.recentre(everywhere<Real>(true), 0.0, false); });
    if (tile.stage.at_level) {
      Real squares = 0.0;
      tile.team.each(tile.plan.n, [&](int j) { squares += cost_gradient(tile, j) * cost_gradient(tile, j); });
      const Real level = abs(tile.get(Scalar::level) - tile.get(Scalar::constant));
      const Real inside = 1e-12 * (only(is_finite(level), level) * tile.get(Scalar::weight) + 1.0);
      tile.set(Scalar::coupling, 1.0 / (1.0 + tile.team.sum(squares)));
      tile.set(Scalar::excess, above_level(tile) + inside);
    }
  }

  PROXFLOCK_PASS static void prepare(const Tile<Team>& tile) {
    const auto settled = tile.running() && tile.get(Scalar::phase) == newton::kSettled;
    if (tile.team.any(settled)) {
      const auto balanced = is_balanced(tile);
      raise_level(tile, settled && balanced);
    }
    for_envelopes(tile, [&](auto envelopes) { envelopes.linearise(); });
    const Real more = outer_of(tile).factor(0.0) - 1.0;
    tile.team.each(tile.plan.n, [&](int j) {
      tile[Vector::gradient][j] = tile[Vector::residual][j] + more * cost_gradient(tile, j) + pull(tile, j);
    });
    tile.set(Scalar::careful,
             tile.get(Scalar::delta) < kCarefulWeight || tile.get(Scalar::steps) >= newton::kCarefreeSteps,
             1.0);
  }

  PROXFLOCK_PASS static Proposal<Real> advance(const Tile<Team>& tile, Mask sound) {
    const auto running = tile.running();
    const Stride<Real> stride = search(tile, sound);
    const Real old_delta = tile.get(Scalar::delta);
    const Real coupling = tile.get(Scalar::coupling);
    const Real w = select(coupling > 0.0, coupling * stride.excess, old_delta);
    const Real least = max(old_delta / kLeastGrowth, tile.stage.at_level ? kLeastCappedWeight : kLeastWeight);
    const Real delta = select(stride.moving, clip(w, least, kColdWeight * kAbsurdStart), old_delta);
    const auto changed = move_along(tile, stride.length, stride.moving, delta);

    const auto still = stride.moving && !changed && (stride.length > 0.5 || stride.length == 0.0);
    const auto agreed = kWeightAgreement * w > old_delta && w < kWeightAgreement * old_delta;
    const auto settled = still && agreed && stride.pull <= kSettledPull;
    // A point that stays below its level shows that the level is above the optimum: find a bound afresh.
    const auto overshot =
        still && w <= 0.0 && outer_of(tile).excess <= 0.0 && everywhere<Real>(!tile.stage.at_level);
    tile.set_together([&](auto set) {
      set(Scalar::delta, select(overshot, min(kMostGrowth * old_delta, kColdWeight), delta));
      set(Scalar::coupling, overshot, 0.0);
      set(Scalar::excess, stride.excess);
      set(Scalar::growth, changed || overshot,
          select(delta > kLeastEarlyWeight, Real(kFirstGrowth), Real(kLeastGrowth)));
      set(Scalar::phase, only(settled, newton::kSettled));
      set(Scalar::step_length, stride.length);
    });

    // The cost's part cancels from the multipliers' move since the last level, which leaves a certificate.
    tile.team.each(tile.plan.m, [&](int i) {
      tile[Vector::row_change][i] =
          tile[Vector::multiplier][tile.plan.n + i] - tile[Vector::centre][2 * tile.plan.n + i];
    });
    tile.team.each(tile.plan.n, [&](int j) {
      Real& centre = tile[Vector::centre][j];
      centre = select(still || coupling > 0.0, tile[Vector::value][j], centre);
    });
    const auto failed = running && !stride.moving;
    const Real rho = tile.get(Scalar::rho);
    tile.set_together([&](auto set) {
      set(Scalar::rho, failed, 100.0 * rho);
      set(Scalar::careful, failed, 1.0);
    });
    const auto handed_on = settled && delta <= tile.stage.last_weight;
    const auto stuck = (failed && rho > newton::kMostRho) || (still && delta <= kLeastWeight);
    return {running, stride.moving, everywhere<Real>(false),
            select(stuck, Real(kNumericalError), only(handed_on, double{kIterationLimit}))};
  }
};

}  // namespace pvm
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
