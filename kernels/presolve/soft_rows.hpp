// The soft intervals that rows stand for: by their own weights, or by their slacks. A slack rests on its one
// bound, and moves only to let one side of its row give way. A row's value counts its slacks at rest.
#pragma once

#include "kernels/terms/row_term.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace presolve {

/// The arrays are by side, the lower first. An infinite slope is hard.
template <class Real>
struct SoftInterval {
  Real bound[2];
  Real slope[2];
  Real curvature[2];
  Real offset = 0.0;  ///< What the slacks add to the value.
  MaskOf<Real> valid = everywhere<Real>(true);
};

template <class Real>
struct Rest {
  Real point;
  Real direction;  ///< In which it may move.

  /// Where a slack with this entry lets the upper side give way.
  [[nodiscard]] PROXFLOCK_INLINE MaskOf<Real> lifts(Real entry) const { return entry * direction < 0.0; }
};

/// An equality's point is its bound too.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Rest<Real> rest_of(const Tile<Team>& tile, int j) {
  const Real lower = tile[Vector::bound][j];
  const auto rises = lower > -kInfinity;
  return {select(rises, lower, tile[Vector::bound][tile.plan.constraints + j]),
          select(rises, Real(1.0), Real(-1.0))};
}

/// The gradient of a slack's cost.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real price_of(const Tile<Team>& tile, int j, Real at) {
  return tile.get(Scalar::weight) * (tile[Vector::p][tile.plan.p_diagonal[j]] * at + tile[Vector::q][j]);
}

/// body(variable, entry) for each slack of a constraint.
template <class Team, class Body>
PROXFLOCK_INLINE void for_slacks(const Tile<Team>& tile, int c, Body body) {
  const Plan& plan = tile.plan;
  if (plan.presolve.slack_count > 0 && c >= plan.n) {
    for_list(plan.presolve.slacks, c - plan.n, [&](int j, int slot) { body(j, tile[Vector::a][slot]); });
  }
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE SoftInterval<Real> interval_of(const Tile<Team>& tile, int c) {
  const auto sides = tile.sides(c);
  const auto bound = tile[Vector::bound];
  const RowTerm<Real> term = term_of(tile, c);
  SoftInterval<Real> found{
      {select(sides.lower || sides.equal, bound[c], Real(-kInfinity)),
       select(sides.upper || sides.equal, bound[tile.plan.constraints + c], Real(kInfinity))},
      {term.linear, term.linear},
      {term.quadratic, term.quadratic}};
  for_slacks(tile, c, [&](int j, Real entry) {
    const Rest<Real> rest = rest_of(tile, j);
    const Real per_entry = 1.0 / abs(entry);
    const Real slope = rest.direction * price_of(tile, j, rest.point) * per_entry;
    const Real curvature =
        tile.get(Scalar::weight) * tile[Vector::p][tile.plan.p_diagonal[j]] * per_entry * per_entry;
    const auto moves = entry != 0.0 && !tile.sides(j).equal;
    found.valid = found.valid && is_finite(rest.point) && tile[Vector::p][tile.plan.p_diagonal[j]] >= 0.0;
    found.offset += entry * rest.point;
    unrolled<2>([&](int side) {
      const auto gives = moves && (side == 1 ? rest.lifts(entry) : !rest.lifts(entry));
      found.valid = found.valid && (!gives || (slope >= 0.0 && found.slope[side] == kInfinity));
      found.slope[side] = select(gives, slope, found.slope[side]);
      found.curvature[side] = select(gives, curvature, found.curvature[side]);
    });
  });
  return found;
}

/// A variable's entry in the constraint that it owns.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real own_entry(const Tile<Team>& tile, int j) {
  const int slot = tile.plan.presolve.own_slot[j];
  return slot < 0 ? Real(1.0) : tile[Vector::a][slot];
}

/// That constraint, as an interval of the variable.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE SoftInterval<Real> own_interval(const Tile<Team>& tile, int j) {
  const SoftInterval<Real> row = interval_of(tile, tile.plan.presolve.own[j]);
  const Real entry = own_entry(tile, j);
  const Real inverse = 1.0 / entry;
  SoftInterval<Real> found{.valid = row.valid && entry != 0.0};
  unrolled<2>([&](int side) {
    found.bound[side] = (select(entry > 0.0, row.bound[side], row.bound[1 - side]) - row.offset) * inverse;
    found.slope[side] = select(entry > 0.0, row.slope[side], row.slope[1 - side]) * abs(entry);
  });
  return found;
}

}  // namespace presolve
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
