// The intervals' `held`: an active set, whose constraints a step meets as equalities. Vector::held has the
// piece of each constraint's prox, with the sign of its side. Hard constraints know kInside and kAtKink
// alone.
#pragma once

#include "kernels/terms/row_term.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// A start without multipliers is taken to be active where it is this close to a bound.
inline constexpr double kNearBound = 1e-5;
/// A side of a solution is clearly active where its slack is within this much of its multiplier, and clearly
/// not where its multiplier is within the square of that of its slack: a weak curvature makes much of a
/// force.
inline constexpr double kClearContrast = 1e-6;
/// A side is weakly active where its scaled slack and multiplier are both below this.
inline constexpr double kLeastMargin = 1e-8;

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

  /// Holds the sides that x touches.
  PROXFLOCK_INLINE void guess_from_point(Mask warm) const {
    tile.team.each(constraints, [&](int c) {
      held[c] =
          held_at<Real>(warm && value[c] < lower[c] + kNearBound, warm && value[c] > upper[c] - kNearBound);
    });
  }

  /// Holds the sides that the first `count` of these multipliers push against.
  PROXFLOCK_INLINE void guess_from_multipliers(Mask warm, Array given, int count) const {
    tile.team.each(count, [&](int c) {
      const auto sides = tile.sides(c);
      held[c] = held_at<Real>(warm && sides.lower && given[c] < 0.0, warm && sides.upper && given[c] > 0.0);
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

  /// Takes the sides from the inequality rows whose variables are all fixed. They hold nothing.
  PROXFLOCK_INLINE void free_constant_rows() const {
    const int n = tile.plan.n;
    tile.team.each(tile.plan.m, [&](int i) {
      Mask moves = everywhere<Real>(false);
      for_list(tile.plan.a_rows, i, [&](int j, int slot) {
        moves = moves || (tile[Vector::a][slot] != 0.0 && !tile.sides(j).equal);
      });
      const auto sides = tile.sides(n + i);
      tile.set_sides(n + i, {sides.lower && moves, sides.upper && moves, sides.equal});
    });
  }

  /// body(sign, live, slack, push) for each side of a constraint at a solution. A large bound is met less
  /// exactly, so the slack is relative to it.
  template <class Body>
  PROXFLOCK_INLINE void for_margins(int c, Body body) const {
    for_sides(tile.sides(c), c, constraints, [&](int side, double sign, Mask live) {
      const Real bound = tile[Vector::bound][side];
      body(sign, live, sign * (bound - value[c]) / max(abs(bound), 1.0), max(sign * y[c], 0.0));
    });
  }

  /// Where `wanted`, holds the sides whose multipliers exceed their slacks. Finds where that is a close call.
  PROXFLOCK_INLINE void guess_at_solution(Mask wanted, Mask& unclear) const {
    tile.team.each(constraints, [&](int c) {
      Real at = only(tile.sides(c).equal, kAtKink);
      for_margins(c, [&](double sign, Mask live, Real slack, Real push) {
        at = select(live && push > max(slack, 0.0), Real(sign * kAtKink), at);
        const auto clear = abs(slack) <= max(kClearContrast * push, kEpsilon) ||
                           push <= kClearContrast * kClearContrast * slack;
        unclear = unclear || (live && !clear);
      });
      held[c] = select(wanted, at, held[c]);
    });
  }

  /// The held constraints' distances past their bounds, and zero for the others.
  PROXFLOCK_INLINE void distances(Array out) const {
    tile.team.each(constraints, [&](int c) {
      out[c] = only(held[c] != kInside, value[c] - select(held[c] > 0.0, upper[c], lower[c]));
    });
  }

  /// Finds where a side is weakly active, and matters(c) says that it would change the outcome to hold it or
  /// to release it.
  template <class Matters>
  PROXFLOCK_INLINE void find_weak(Mask& weak, Matters matters) const {
    tile.team.each(constraints, [&](int c) {
      for_margins(c, [&](double /*sign*/, Mask live, Real slack, Real push) {
        weak = weak || (live && max(push, slack) < kLeastMargin && matters(c));
      });
    });
  }

  /// Fills the KKT system, and counts the active constraints. `weigh(c, active)` sets a weight, and returns
  /// it.
  template <class Weigh>
  PROXFLOCK_INLINE void linearise(Real& count, Weigh weigh) const {
    const auto shift = tile[Vector::shift];
    tile.team.each(constraints, [&](int c) {
      const auto sides = tile.sides(c);
      Mask active = sides.equal;
      Real distance = 0.0;
      if (tile.has_side(c)) {
        const Mask above = sides.upper && held[c] > 0.0;
        active = active || above || (sides.lower && held[c] < 0.0);
        distance = value[c] - select(above, upper[c], lower[c]);
      } else if (some(active)) {
        distance = value[c] - lower[c];
      }
      count += only(active, 1.0);
      const Real weight = weigh(c, active);
      shift[c] = select(active, weight * distance, 0.0 - y[c]);
    });
  }

  /// How far a value is past the bounds of a constraint's inequality sides.
  [[nodiscard]] PROXFLOCK_INLINE Real past(int c, Sides<Mask> sides, Real at) const {
    return only(sides.lower || sides.upper, at - clip(at, lower[c], upper[c]));
  }

  /// Fills `force` with the violations of the constraints that are not held, and adds up their squares.
  PROXFLOCK_INLINE void push(Mask pushing, Array force, Real& square) const {
    tile.team.each(constraints, [&](int c) {
      force[c] = 0.0;
      if (tile.has_side(c)) {
        force[c] = only(pushing && held[c] == kInside, past(c, tile.sides(c), value[c]));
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
        Real at = value[c];
        Real multiplier = y[c];
        foresee(c, at, multiplier);
        const Real before = held[c];
        const Real outside = past(c, sides, at);
        const Real revised = select(before == kInside, held_at<Real>(outside < 0.0, outside > 0.0),
                                    only(before * multiplier > 0.0, before));
        held[c] = select(revising, revised, before);
        changes += only((sides.lower || sides.upper) && held[c] != before, 1.0);
      }
    });
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
