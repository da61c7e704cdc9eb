// `newton` in the limit of a vanishing delta, with full steps: each solves with the guessed active set as
// equalities, and then releases the constraints that pull the wrong way and takes in the violated ones.
// On the CPU one more solve with the same factorisation shows what pushing those back would do to the others,
// which spares about one step in four.
//
// Where few constraints bind, or a warm start knows which, that takes far fewer and cheaper steps than any
// safe method. It can cycle, so an instance whose changes stop falling stores nothing and goes on to the next
// stage.
#pragma once

#include "kernels/kkt/kkt.hpp"
#include "kernels/verdict/verdict.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace full_steps {

inline constexpr double kRho = 1e-12;
inline constexpr double kRowDelta = 1e-12;
/// A bound lies on the diagonal, where any weight is safe.
inline constexpr double kBoundWeight = 1e30;
/// The steps that may change no fewer constraints than the best step before them.
inline constexpr double kPatience = 3;
/// A kept set is likely to be right, so each of its factorisations serves this many proximal steps.
inline constexpr int kKeptSetSolves = 3;

template <class Team>
PROXFLOCK_INLINE void start(const Tile<Team>& tile) {
  tile.set(Scalar::rho, kRho);
  tile.set(Scalar::delta, kRowDelta);
  tile.set(Scalar::least_primal, kInfinity);
}

/// How far a constraint is past its bounds.
template <class Team, class Real>
PROXFLOCK_INLINE Real past_bounds(const Tile<Team>& tile, int c, Sides<MaskOf<Real>> sides, Real value) {
  const auto bound = tile[Vector::bound];
  return only(sides.lower || sides.upper, value - clip(value, bound[c], bound[tile.plan.constraints + c]));
}

/// Revises the active set where `revising` holds, and returns how many constraints changed.
/// `foresee(c, value, multiplier)` may put better estimates in place of the iterate's.
template <class Team, class Foresee, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real revise(const Tile<Team>& tile, MaskOf<Real> revising, Foresee foresee) {
  const auto guess = tile[Vector::side_dual];
  Real changes = 0.0;
  tile.team.each(tile.plan.constraints, [&](int c) {
    if (tile.has_side(c)) {
      const auto sides = tile.sides(c);
      Real value = tile[Vector::value][c];
      Real y = tile[Vector::multiplier][c];
      foresee(c, value, y);
      const Real before = guess[c];
      const Real past = past_bounds(tile, c, sides, value);
      const Real revised = select(before == 0.0, only(past > 0.0, 1.0) - only(past < 0.0, 1.0),
                                  only(before * y > 0.0, before));
      guess[c] = select(revising, revised, before);
      changes += only((sides.lower || sides.upper) && guess[c] != before, 1.0);
    }
  });
  return tile.team.sum(changes);
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real revise(const Tile<Team>& tile, MaskOf<Real> revising) {
  return revise(tile, revising, [](int /*c*/, Real& /*value*/, Real& /*y*/) {});
}

/// A change of the active set leaves the panels before the first that it reaches. In MPC that is much of them
/// where the ordering begins with the last stages, in which constraints seldom bind.
template <class Team>
PROXFLOCK_INLINE int kept_panels(const Tile<Team>& tile) {
  if constexpr (Team::kSerial) {
    return static_cast<int>(lane_of(tile.own[static_cast<int>(Scalar::kept_panels)], 0));
  } else {
    return 0;
  }
}

/// Fills the KKT system from the active set. Returns how many constraints it holds.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Real linearise(const Tile<Team>& tile) {
  const int n = tile.plan.n;
  const auto value = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto weight = tile[Vector::weight];
  const auto shift = tile[Vector::shift];
  const auto lower = tile[Vector::bound];
  const auto upper = lower + tile.plan.constraints;
  const Real row_weight = 1.0 / tile.get(Scalar::delta);
  Real held = 0.0;
  [[maybe_unused]] int kept = kept_panels(tile);
  tile.team.each(tile.plan.constraints, [&](int c) {
    const auto sides = tile.sides(c);
    auto active = sides.equal;
    Real distance = 0.0;
    if (tile.has_side(c)) {
      const Real side = tile[Vector::side_dual][c];
      const auto above = sides.upper && side > 0.0;
      active = active || above || (sides.lower && side < 0.0);
      distance = value[c] - select(above, upper[c], lower[c]);
    } else if (some(active)) {
      distance = value[c] - lower[c];
    }
    held += only(active, 1.0);
    const Real renewed = only(active, c < n ? Real(kBoundWeight) : row_weight);
    if constexpr (Team::kSerial) {
      if (kept > 0 && some(renewed != weight[c]) && tile.plan.sparse.unaffected[c] < kept) {
        kept = tile.plan.sparse.unaffected[c];
      }
    }
    weight[c] = renewed;
    shift[c] = select(active, renewed * distance, 0.0 - y[c]);
  });
  if constexpr (Team::kSerial) {
    tile.set(Scalar::kept_panels, kept);
  }
  return tile.team.sum(held);
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void prepare(const Tile<Team>& tile) {
  if (tile.stage.algorithm == Algorithm::kept_set) {  // Its budget is short, and its steps are counted.
    revise(tile, tile.get(Scalar::steps) > 0.0);
    linearise(tile);
    return;
  }
  const Real held = linearise(tile);
  tile.end(tile.get(Scalar::idle_steps) > kPatience || held > static_cast<double>(tile.plan.n), kIdle);
}

/// Pushes on each violated constraint by its violation, and leaves the response in `step` and `row_change`.
/// Returns the multiple of those forces that is best for the dual objective.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real push_back(const Tile<Team>& tile) {
  const int n = tile.plan.n;
  const auto force = tile[Vector::spare_shift];
  const auto gradient = tile[Vector::gradient];
  const auto step = tile[Vector::step];
  const auto running = tile.running();
  Real square = 0.0;
  tile.team.each(tile.plan.constraints, [&](int c) {
    force[c] = tile[Vector::shift][c] = 0.0;
    if (tile.has_side(c)) {
      const auto sides = tile.sides(c);
      force[c] = only(running && tile[Vector::side_dual][c] == 0.0,
                      past_bounds(tile, c, sides, tile[Vector::value][c]));
      square += force[c] * force[c];
    }
  });
  square = tile.team.sum(square);
  if (!tile.team.any(square > 0.0)) {
    return 0.0;
  }
  multiply_a_transposed(tile, force + n, gradient);  // A row that has no weight cannot take a shift.
  tile.team.each(n, [&](int j) { gradient[j] += force[j]; });
  kkt::solve(tile, gradient, tile[Vector::shift], step, tile[Vector::row_change]);
  Real curvature = 0.0;
  tile.team.each(n, [&](int j) { curvature -= gradient[j] * step[j]; });
  curvature = tile.team.sum(curvature);
  return only(square > 0.0 && curvature > 0.0, square / curvature);
}

/// Revises the active set for the next step, and counts the steps that bring it no nearer to settling.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void look_ahead(const Tile<Team>& tile) {
  Real changes;
  if constexpr (Team::kSerial) {
    const int n = tile.plan.n;
    const auto step = tile[Vector::step];
    const Real length = push_back(tile);
    changes = revise(tile, tile.running(), [&](int c, Real& value, Real& y) {
      const Real reaction = c < n ? kBoundWeight * step[c] : tile[Vector::row_change][c - n];
      value += tile[Vector::spare_shift][c] + only(length > 0.0, length * step[c]);
      y += only(length > 0.0, length * reaction);
    });
  } else {  // By levels a solve waits at more barriers than a factorisation does.
    changes = revise(tile, tile.running());
  }
  const auto fewer = changes < tile.get(Scalar::least_primal);
  tile.set(Scalar::least_primal, fewer, changes);
  tile.set(Scalar::idle_steps, !fewer, tile.get(Scalar::idle_steps) + 1.0);
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void take_step(const Tile<Team>& tile, MaskOf<Real> running) {
  const int n = tile.plan.n;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto step = tile[Vector::step];
  const auto change = tile[Vector::row_change];
  const auto weight = tile[Vector::weight];
  const auto px = tile[Vector::px];
  const auto force = tile[Vector::residual];
  const auto q = tile[Vector::q];
  const Real w = tile.get(Scalar::weight);
  kkt::solve(tile, force, tile[Vector::shift], step, change);
  tile.team.each(n, [&](int j) { x[j] = select(running, x[j] + step[j], x[j]); });
  tile.team.each(tile.plan.m, [&](int i) {
    y[n + i] = select(running, only(weight[n + i] > 0.0, y[n + i] + change[i]), y[n + i]);
  });
  // An active bound's multiplier is whatever balances the rest. The verdict reuses the products.
  multiply_all(tile);
  tile.team.each(n, [&](int j) {
    y[j] = select(running, only(weight[j] > 0.0, -(w * (px[j] + q[j]) + force[j])), y[j]);
  });
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Proposal<Real> advance(const Tile<Team>& tile, MaskOf<Real> sound) {
  tile.end(!sound, kIdle);
  const auto running = tile.running();
  const auto none = everywhere<Real>(false);
  const int solves = tile.stage.algorithm == Algorithm::kept_set ? kKeptSetSolves : 1;
  for (int solve = 0; solve < solves; ++solve) {
    if (solve > 0) {
      measure(tile, Products::given);
      linearise(tile);
    }
    take_step(tile, running);
  }
  if (tile.stage.algorithm == Algorithm::full_steps) {
    look_ahead(tile);
    if constexpr (Team::kSerial) {
      tile.set(Scalar::kept_panels, tile.plan.sparse.panel_count - tile.plan.sparse.leaf_panel_count);
    }
  }
  tile.set(Scalar::step_length, 1.0);
  return {running, none, none, 0.0};
}

}  // namespace full_steps
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
