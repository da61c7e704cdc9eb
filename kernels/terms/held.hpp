// The intervals' `held`: an active set, whose constraints a step meets as equalities. Vector::held has the
// piece of each constraint's prox, with the sign of its side. Hard constraints know kInside and kAtKink
// alone. Beyond its kink, a soft one is a force and a spring.
#pragma once

#include "kernels/terms/row_term.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// A start without multipliers is taken to be active where it is this close to a bound.
inline constexpr double kNearBound = 1e-5;
/// `interior` leaves every constraint a multiplier. One below this share of the largest is taken for none.
inline constexpr double kLeftOver = 1e-7;
/// A start's multiplier within this much of a linear weight has reached it.
inline constexpr double kAtSlope = 1e-6;
/// A variable that is held misses its bound by less than this, and so does a row of such variables. That row
/// gets a multiplier below this too, of either sign.
inline constexpr double kLeak = 1e-20;
/// A side is weakly active where its scaled slack and multiplier are both below this.
inline constexpr double kLeastMargin = 1e-8;

/// Beside a curved boundary, a constraint is held where its slack is within this many times its multiplier. A
/// start's multipliers are more to be trusted than its slacks, which a change of the data moves.
inline constexpr double kHolding = 10;

template <class Real>
PROXFLOCK_INLINE Real held_at(MaskOf<Real> lower, MaskOf<Real> upper) {
  return only(upper, kAtKink) - only(lower, kAtKink);
}

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>, class Array = ArrayOf<Team>>
struct Held {
  const Tile<Team>& tile;
  Array lower = tile[Vector::bound];
  Array upper = lower + tile.plan.constraints;
  Array held = tile[Vector::held];
  Array value = tile[Vector::value];
  Array y = tile[Vector::multiplier];
  int constraints = tile.plan.constraints;

  /// Holds the sides that x touches, or is beyond.
  PROXFLOCK_INLINE void guess_from_point(Mask warm) const {
    tile.team.each(constraints, [&](int c) {
      const Real at = value[tile.node_of(c)];
      const Mask above = at > upper[c] - kNearBound && at >= lower[c];
      held[c] = held_at<Real>(warm && at < lower[c] + kNearBound && !above, warm && above);
      if (tile.soft()) {
        const RowTerm<Real> term = term_of(tile, c);
        const Mask beyond = term.linear == 0.0 || max(at - upper[c], lower[c] - at) > kNearBound;
        held[c] *= select(beyond && !term.hard(), Real(kBeyond), Real(kAtKink));
      }
    });
  }

  /// Holds the sides that the first `count` of these multipliers push against.
  PROXFLOCK_INLINE void guess_from_multipliers(Mask warm, Array given, int count,
                                               double left_over = kLeftOver) const {
    const Real least = left_over * largest_of(tile.team, given, count);
    tile.team.each(count, [&](int c) {
      const auto sides = tile.sides(c);
      held[c] = held_at<Real>(warm && (sides.lower || sides.equal) && given[c] < -least,
                              warm && (sides.upper || sides.equal) && given[c] > least);
      if (tile.soft()) {
        held[c] *=
            select(abs(given[c]) >= (1.0 - kAtSlope) * term_of(tile, c).linear, Real(kBeyond), Real(kAtKink));
      }
    });
  }

  /// Likewise, but for those whose slacks are large beside their multipliers, as `interior` leaves them.
  PROXFLOCK_INLINE void guess_from_pair(Mask warm) const {
    guess_from_multipliers(warm, y, constraints, 0.0);
    tile.team.each(constraints, [&](int c) {
      const Real at = value[tile.node_of(c)];
      held[c] = only(select(held[c] > 0.0, upper[c] - at, at - lower[c]) < kHolding * abs(y[c]), held[c]);
    });
  }

  PROXFLOCK_INLINE void violation(Real& largest) const {
    tile.team.each(constraints,
                   [&](int c) { largest = max(max(value[c] - upper[c], lower[c] - value[c]), largest); });
  }

  /// Holds the sides that the point of the prox lies past, or within `margin` of.
  PROXFLOCK_INLINE void guess_within(Real margin) const {
    tile.team.each(constraints, [&](int c) {
      const auto sides = tile.sides(c);
      const Real point = value[c] + y[c];
      const Real below = lower[c] - point;
      const Mask at_upper = sides.equal || (sides.upper && point - upper[c] > max(below, -margin));
      held[c] = held_at<Real>(!at_upper && sides.lower && below > -margin, at_upper);
    });
  }

  /// The multiplier of a soft constraint that is beyond its kink, at a value.
  [[nodiscard]] PROXFLOCK_INLINE Real force_beyond(int c, Real at) const {
    const RowTerm<Real> term = term_of(tile, c);
    return select(held[c] > 0.0, term.linear + term.quadratic * (at - upper[c]),
                  term.quadratic * (at - lower[c]) - term.linear);
  }

  /// Fills the KKT system, and counts the constraints that it meets exactly. `weigh(c, exact, otherwise)`
  /// sets a weight, and returns it.
  template <class Weigh>
  PROXFLOCK_INLINE void linearise(Real& count, Weigh weigh) const {
    const auto shift = tile[Vector::shift];
    if (tile.has_l1()) {
      follow_bounds();
    }
    const auto fill = [&](int c, bool soft) {
      const auto sides = tile.sides(c);
      const Real at = value[soft ? tile.node_of(c) : c];
      Mask active = sides.equal;
      Real distance = 0.0;
      Real force = 0.0;
      Real spring = 0.0;
      if (tile.has_side(c)) {
        const Mask above = sides.upper && held[c] > 0.0;
        active = active || above || (sides.lower && held[c] < 0.0);
        distance = at - select(above, upper[c], lower[c]);
        if (const Mask beyond = active && !sides.equal && abs(held[c]) == kBeyond; soft && some(beyond)) {
          active = active && !beyond;
          force = only(beyond, force_beyond(c, at));
          spring = only(beyond, term_of(tile, c).quadratic);
        }
      } else if (some(active)) {
        distance = at - lower[c];
      }
      count +=
          only(soft && c >= tile.plan.n + tile.plan.m ? active && !is_bound(tile.node_of(c)) : active, 1.0);
      const Real weight = weigh(c, active, spring);
      shift[c] = select(active, weight * distance, force - y[c]);
    };
    if (Team::kSerial && !tile.soft()) {
      tile.team.each(constraints, [&](int c) { fill(c, false); });
    } else {
      tile.team.each(constraints, [&](int c) { fill(c, tile.soft()); });
    }
  }

  /// Gives the rows the multipliers that a step has moved them to. A row without a weight has its force
  /// exactly.
  PROXFLOCK_INLINE void renew(Mask where) const {
    const auto change = tile[Vector::row_change];
    const int n = tile.plan.n;
    tile.team.each(plain_rows(tile.plan), [&](int i) { renew(n + i, where, y[n + i] + change[i]); });
  }

  PROXFLOCK_INLINE void renew(int c, Mask where, Real moved) const {
    const Mask weighed = tile[Vector::weight][c] > 0.0;
    Real multiplier = only(weighed && abs(moved) > kLeak, moved);
    if (tile.soft()) {
      const Real linear = tile[Vector::linear][c];
      multiplier +=
          only(!weighed && abs(held[c]) == kBeyond && linear < kInfinity, held[c] * (1.0 / kBeyond) * linear);
    }
    y[c] = select(where, multiplier, y[c]);
  }

  /// Gives a variable's bound and its l1 term their shares of the force that balances the rest.
  PROXFLOCK_INLINE void balance(int j, Mask where, Real force) const {
    const Mask bound = tile[Vector::weight][j] > 0.0;
    if (tile.has_l1()) {
      const int c = tile.plan.n + tile.plan.m + j;
      const Real slope = tile[Vector::linear][c];
      const Real part =
          select(tile[Vector::weight][c] > 0.0, select(bound, clip(force, -slope, slope), force),
                 held[c] * (1.0 / kBeyond) * slope);
      y[c] = select(where, part, y[c]);
      force -= part;
    }
    y[j] = select(where, only(bound, force), y[j]);
  }

  /// How far a value is past the bounds of a constraint's inequality sides.
  [[nodiscard]] PROXFLOCK_INLINE Real past(int c, Sides<Mask> sides, Real at) const {
    const Real outside = at - clip(at, lower[c], upper[c]);
    return only((sides.lower || sides.upper) && abs(outside) > kLeak, outside);
  }

  /// Fills `force` with the violations of the bounds and rows that are to be held, and adds up their squares.
  PROXFLOCK_INLINE void push(Mask pushing, Array force, Real& square) const {
    tile.team.each(constraints, [&](int c) {
      force[c] = 0.0;
      if (tile.has_side(c) && c < tile.plan.n + tile.plan.m) {
        force[c] = only(pushing && held[c] == kInside && term_of(tile, c).linear > 0.0,
                        past(c, tile.sides(c), value[c]));
        square += force[c] * force[c];
      }
    });
  }

  /// Releases what pulls the wrong way, takes in what is violated, and counts the changes.
  /// `foresee(c, value, multiplier)` may put better estimates in place of the iterate's.
  template <class Foresee>
  PROXFLOCK_INLINE void revise(Mask revising, Real& changes, Foresee foresee) const {
    tile.team.each(constraints, [&](int c) {
      if (tile.has_side(c)) {
        const auto sides = tile.sides(c);
        Real at = value[tile.node_of(c)];
        Real multiplier = y[c];
        foresee(c, at, multiplier);
        const Real before = held[c];
        const Real outside = past(c, sides, at);
        Real revised = select(before == kInside, held_at<Real>(outside < 0.0, outside > 0.0),
                              only(before * multiplier > 0.0, before));
        if (tile.soft()) {
          revised = soft_piece(c, revised, outside, multiplier);
        }
        held[c] = select(revising && !sides.equal, revised, before);
        changes += only((sides.lower || sides.upper) && held[c] != before, 1.0);
      }
    });
  }

  [[nodiscard]] PROXFLOCK_INLINE Mask is_bound(int j) const {
    const auto sides = tile.sides(j);
    return sides.equal || (sides.upper && held[j] > 0.0) || (sides.lower && held[j] < 0.0);
  }

  /// A soft constraint's next piece, given the one that it would have if it were hard. It passes over an
  /// interval of one point and a kink without a slope.
  [[nodiscard]] PROXFLOCK_INLINE Real soft_piece(int c, Real as_if_hard, Real outside,
                                                 Real multiplier) const {
    const RowTerm<Real> term = term_of(tile, c);
    const Real before = held[c];
    const Mask point = lower[c] == upper[c] && !term.hard();
    const Real side = held_at<Real>(multiplier < 0.0, multiplier > 0.0);
    const Real from_kink = select(abs(multiplier) > term.linear && (point || side == before), kBeyond * side,
                                  select(point, before, as_if_hard));
    const Real from_beyond = select(before * outside > 0.0, before, before * (1.0 / kBeyond));
    const Real from_inside = as_if_hard * select(abs(multiplier) > term.linear, Real(kBeyond), Real(kAtKink));
    const Real next =
        select(before == kInside, from_inside, select(abs(before) == kBeyond, from_beyond, from_kink));
    return select(term.linear > 0.0, next, kBeyond * held_at<Real>(outside < 0.0, outside > 0.0));
  }

  /// A variable is held at one point. So a bound decides its l1 term's piece, unless the variable has only
  /// just reached the centre, which lies within its bounds.
  PROXFLOCK_INLINE void follow_bounds() const {
    tile.team.each(tile.plan.n, [&](int j) {
      const int c = tile.plan.n + tile.plan.m + j;
      const Real centre = lower[c];
      const Mask inside = lower[j] < centre && centre < upper[j];
      held[j] = only(!(inside && abs(held[c]) == kAtKink), held[j]);
      const Real away = select(held[j] > 0.0, upper[j], lower[j]) - centre;
      const Real piece = select(away == 0.0, Real(kAtKink), kBeyond * held_at<Real>(away < 0.0, away > 0.0));
      const Mask outside = centre < lower[j] || centre > upper[j];
      held[c] = select(is_bound(j), piece,
                       select(outside, select(centre < lower[j], Real(kBeyond), Real(-kBeyond)), held[c]));
    });
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
