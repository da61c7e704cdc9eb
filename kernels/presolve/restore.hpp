// Turns a search's answer into one of the caller's problem, for the verdict to judge.
#pragma once

#include "kernels/kkt/products.hpp"
#include "kernels/presolve/columns.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace presolve {

/// The part of a variable's multiplier that its own interval bears. For a `certificate` that is a hard
/// side's alone.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real own_part(const Tile<Team>& tile, int j, Real multiplier, bool certificate) {
  SoftInterval<Real> own = own_interval(tile, j);
  const Real lower = tile[Vector::bound][j];
  const Real upper = tile[Vector::bound][tile.plan.constraints + j];
  unrolled<2>([&](int side) {
    own.slope[side] =
        only(is_finite(own.bound[side]) && (own.slope[side] == kInfinity || everywhere<Real>(!certificate)),
             own.slope[side]);
  });
  const Real least = only(own.bound[1] < lower, own.slope[1]) - only(own.bound[0] >= lower, own.slope[0]);
  const Real most = only(own.bound[1] <= upper, own.slope[1]) - only(own.bound[0] > upper, own.slope[0]);
  return clip(multiplier, least, most);
}

/// Moves each slack as far as its rows need, and gives its bound what is left of its price.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void restore_slacks(const Tile<Team>& tile, MaskOf<Real> where) {
  const Plan& plan = tile.plan;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto bound = tile[Vector::bound];
  multiply_a(tile, x, x + plan.n);
  tile.team.each(plan.n, [&](int j) {
    if (plan.presolve.role[j] != kSlackRole) {
      return;
    }
    const Rest<Real> rest = rest_of(tile, j);
    Real way = 0.0;
    Real force = 0.0;
    for_list(plan.a_columns, j, [&](int i, int slot) {
      const int c = plan.n + i;
      const Real entry = tile[Vector::a][slot];
      const Real past = select(rest.lifts(entry), x[c] - bound[plan.constraints + c], bound[c] - x[c]);
      way = max(only(entry != 0.0, past / abs(entry)), way);
      force += entry * y[c];
    });
    const auto fixed = tile.sides(j).equal;
    const Real at = rest.point + only(!fixed, rest.direction * way);
    force = -(force + price_of(tile, j, at));
    x[j] = select(where, at, x[j]);
    y[j] = select(where, only(fixed || -rest.direction * force > way, force), y[j]);
  });
}

/// `multiplier` is by column, with the springs added, and the slacks are at rest.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void restore(const Tile<Team>& tile, MaskOf<Real> where) {
  const Plan& plan = tile.plan;
  const auto y = tile[Vector::multiplier];
  tile.team.each(plan.n + plan.m, [&](int c) {
    if (c >= plan.n && plan.presolve.role[c] == kOwnedRole) {
      return;
    }
    Real multiplier = y[c];
    if (const int own = c < plan.n ? plan.presolve.own[c] : -1; own >= 0) {
      const Real part = own_part(tile, c, multiplier, false);
      y[own] = select(where, term_of(tile, own).admissible(part / own_entry(tile, c)), y[own]);
      multiplier -= part;
    }
    const auto sides = tile.sides(c);
    multiplier = only(sides.equal || (sides.upper && multiplier > 0.0) || (sides.lower && multiplier < 0.0),
                      multiplier);
    y[c] = select(where, term_of(tile, c).admissible(multiplier), y[c]);
  });
  if (plan.presolve.slack_count > 0) {
    restore_slacks(tile, where);
  }
}

/// Completes a certificate in `row_change` with the owned rows. The verdict adds the variables' bounds.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void restore_certificate(const Tile<Team>& tile, MaskOf<Real> where) {
  const Plan& plan = tile.plan;
  const auto rows = tile[Vector::row_change];
  const auto force = tile[Vector::gradient];
  tile.team.each(plan.m, [&](int i) {
    rows[i] = only(!where || everywhere<Real>(plan.presolve.role[plan.n + i] != kOwnedRole), rows[i]);
  });
  multiply_a_transposed(tile, rows, force);
  tile.team.each(plan.n, [&](int j) {
    if (plan.presolve.own_slot[j] >= 0) {
      Real& row = rows[plan.presolve.own[j] - plan.n];
      row = select(where, own_part(tile, j, -force[j], true) / own_entry(tile, j), row);
    }
  });
}

}  // namespace presolve
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
