// `newton` in the limit of a vanishing delta, with full steps: each solves with the guessed active set as
// equalities, and then releases the constraints that pull the wrong way and takes in the violated ones.
//
// Where few constraints bind, or a warm start knows which, that takes far fewer and cheaper steps than any
// safe method. It can cycle, so an instance whose changes stop falling stores nothing and goes on to the next
// stage.
#pragma once

#include "kernels/kkt/kkt.hpp"
#include "kernels/methods/verdict.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace full_steps {

inline constexpr double kRho = 1e-12;
inline constexpr double kRowDelta = 1e-12;
/// A bound lies on the diagonal, where any weight is safe.
inline constexpr double kBoundWeight = 1e30;
/// The steps that may change no fewer constraints than the best step before them.
inline constexpr double kPatience = 2;
/// A kept set is likely to be right, so each of its factorisations serves this many proximal steps.
inline constexpr int kKeptSetSolves = 3;

template <class Team>
PROXFLOCK_INLINE void start(const Tile<Team>& tile) {
  tile.set(Scalar::rho, kRho);
  tile.set(Scalar::delta, kRowDelta);
  tile.set(Scalar::least_primal, kInfinity);
}

/// One member's counts of constraints.
template <class Real>
struct Revision {
  Real changes;
  Real held;
};

/// Revises the active set where `revising` holds, and fills the KKT system.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Revision<Real> linearise(const Tile<Team>& tile, MaskOf<Real> revising) {
  const int n = tile.plan.n;
  const auto value = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto guess = tile[Vector::side_dual];
  const auto weight = tile[Vector::weight];
  const auto shift = tile[Vector::shift];
  const auto lower = tile[Vector::bound];
  const auto upper = lower + tile.plan.constraints;
  const Real row_weight = 1.0 / tile.get(Scalar::delta);
  Real changes = 0.0;
  Real held = 0.0;
  tile.team.each(tile.plan.constraints, [&](int c) {
    const auto sides = tile.sides(c);
    auto active = sides.equal;
    Real distance = 0.0;
    if (some(sides.lower || sides.upper)) {
      const Real before = guess[c];
      const Real violated =
          only(sides.upper && value[c] > upper[c], 1.0) - only(sides.lower && value[c] < lower[c], 1.0);
      const Real revised = select(before == 0.0, violated, only(before * y[c] > 0.0, before));
      const Real side = select(revising, revised, before);
      const auto above = sides.upper && side > 0.0;
      guess[c] = side;
      changes += only((sides.lower || sides.upper) && side != before, 1.0);
      active = active || above || (sides.lower && side < 0.0);
      distance = value[c] - select(above, upper[c], lower[c]);
    } else if (some(active)) {
      distance = value[c] - lower[c];
    }
    held += only(active, 1.0);
    weight[c] = only(active, c < n ? Real(kBoundWeight) : row_weight);
    shift[c] = select(active, weight[c] * distance, 0.0 - y[c]);
  });
  return {changes, held};
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void prepare(const Tile<Team>& tile) {
  const auto revising = tile.get(Scalar::steps) > 0.0;
  const Revision<Real> revision = linearise(tile, revising);
  if (tile.stage.algorithm == Algorithm::kept_set) {  // Its budget is short, and its steps are counted.
    return;
  }
  const Real changes = tile.team.sum(revision.changes);
  const auto fewer = changes < tile.get(Scalar::least_primal);
  tile.set(Scalar::least_primal, revising && fewer, changes);
  tile.set(Scalar::idle_steps, revising && !fewer, tile.get(Scalar::idle_steps) + 1.0);
  const Real held = tile.team.sum(revision.held);
  tile.end(tile.get(Scalar::idle_steps) > kPatience || held > static_cast<double>(tile.plan.n), kIdle);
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
      linearise(tile, none);
    }
    take_step(tile, running);
  }
  tile.set(Scalar::step_length, 1.0);
  return {running, none, none, 0.0};
}

}  // namespace full_steps
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
