// PVM's opening from a start that is nearly feasible: it keeps the start's active set, and goes straight to
// the limit w = 0, where the active constraints hold exactly. That is one factorisation and a few proximal
// steps on it. A wrong guess is corrected a few times, and then the method proper starts over.
#pragma once

#include "kernels/methods/verdict.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace kept_set {

/// A start that violates a constraint by more than this, in scaled units, says little of the active set.
inline constexpr double kMostViolation = 1e-2;
/// The largest violation shows the start's error. A side within a few times that of its bound is active.
inline constexpr double kErrorMargin = 3.0;
inline constexpr double kLeastMargin = 1e-5;
/// rho and delta. Each solve gains about as many digits, less those of the problem's condition.
inline constexpr double kRegularisation = 1e-7;
inline constexpr int kSolves = 3;

/// Fills `side_dual`, by constraint: -1 at the lower bound, +1 at the upper, and 0 where it is not active.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void start(const Tile<Team>& tile, MaskOf<Real> warm) {
  const int constraints = tile.plan.constraints;
  const auto value = tile[Vector::value];
  const auto lower = tile[Vector::bound];
  const auto upper = lower + constraints;
  Real violation = 0.0;
  tile.team.each(constraints,
                 [&](int c) { violation = max(max(value[c] - upper[c], lower[c] - value[c]), violation); });
  violation = tile.team.max(violation);
  const Real margin = max(kErrorMargin * violation, kLeastMargin);
  tile.team.each(constraints, [&](int c) {
    const auto sides = tile.sides(c);
    const Real point = value[c] + tile[Vector::multiplier][c];
    const Real above = point - upper[c];
    const Real below = lower[c] - point;
    const auto at_upper = sides.equal || (sides.upper && above > max(below, -margin));
    tile[Vector::side_dual][c] = select(at_upper, Real(1.0), only(sides.lower && below > -margin, -1.0));
  });
  tile.set(Scalar::rho, kRegularisation);
  tile.end(!(warm && violation <= kMostViolation), kIdle);
}

template <class Team>
PROXFLOCK_PASS void prepare(const Tile<Team>& tile) {
  tile.team.each(tile.plan.constraints, [&](int c) {
    tile[Vector::weight][c] = abs(tile[Vector::side_dual][c]) * (1.0 / kRegularisation);
  });
}

/// One proximal step on the equality-constrained problem.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void refine(const Tile<Team>& tile, MaskOf<Real> moving) {
  const int n = tile.plan.n;
  const int constraints = tile.plan.constraints;
  const auto active = tile[Vector::side_dual];
  const auto value = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto W = tile[Vector::weight];
  const auto shift = tile[Vector::shift];
  const auto step = tile[Vector::step];
  tile.team.each(constraints, [&](int c) {
    const Real bound = select(active[c] > 0.0, tile[Vector::bound][constraints + c], tile[Vector::bound][c]);
    shift[c] = select(active[c] != 0.0, W[c] * (value[c] - bound), -y[c]);
  });
  kkt::solve(tile, tile[Vector::residual], shift, step, tile[Vector::row_change]);
  tile.team.each(constraints, [&](int c) {
    const Real change = c < n ? W[c] * step[c] + shift[c] : tile[Vector::row_change][c - n];
    y[c] = select(moving, only(active[c] != 0.0, y[c] + change), y[c]);
    if (c < n) {
      value[c] = select(moving, value[c] + step[c], value[c]);
    }
  });
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Proposal<Real> advance(const Tile<Team>& tile, MaskOf<Real> sound) {
  const int constraints = tile.plan.constraints;
  const auto running = tile.running();
  const auto moving = running && sound;
  for (int solve = 0; solve < kSolves; ++solve) {
    refine(tile, moving);
    measure(tile);
  }
  const auto active = tile[Vector::side_dual];
  const auto y = tile[Vector::multiplier];
  tile.team.each(constraints, [&](int c) {
    const auto sides = tile.sides(c);
    const Real at = tile[Vector::value][c];
    const auto released = moving && !sides.equal && y[c] * active[c] < 0.0;
    const Real violated = only(sides.upper && at > tile[Vector::bound][constraints + c], 1.0) -
                          only(sides.lower && at < tile[Vector::bound][c], 1.0);
    active[c] = select(active[c] != 0.0, only(!released, active[c]), violated);
    y[c] = only(!released, y[c]);
  });
  tile.set(Scalar::step_length, only(moving, 1.0));
  const auto none = everywhere<Real>(false);
  return {running, none, none, only(!sound, double{kNumericalError})};
}

}  // namespace kept_set
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
