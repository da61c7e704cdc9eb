// The intervals' Moreau `envelopes`, with step delta:
//
//     the multiplier of a constraint is (point - prox(point)) / delta,    point = Cx + delta * centre
//
// Each side's distance past its bound is updated by adding the steps. Recomputing it would put noise of
// epsilon / delta into the multiplier.
#pragma once

#include "kernels/terms/row_term.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Equalities are this much stiffer: they are always active, so it costs no Newton steps.
inline constexpr double kEqualityStiffness = 10.0;

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>, class Array = ArrayOf<Team>>
struct Envelopes {
  const Tile<Team>& tile;
  Real delta;
  Real inverse_delta = 1.0 / delta;
  Array past = tile[Vector::past];  ///< An equality uses its upper side.
  Array piece = tile[Vector::piece];
  Array step = tile[Vector::step];
  int constraints = tile.plan.constraints;

  /// for_sides, with an equality as an upper side that is always at its kink.
  template <class Body>
  PROXFLOCK_INLINE void for_each_side(int c, Body body) const {
    const Sides<Mask> sides = tile.sides(c);
    for_sides(Sides<Mask>{sides.lower, sides.upper || sides.equal, sides.equal}, c, constraints,
              [&](int side, double sign, Mask live) { body(side, sign, live, sides.equal); });
  }

  [[nodiscard]] PROXFLOCK_INLINE Real piece_at(int c, Real distance, Mask equal) const {
    return select(equal, Real(kAtKink), term_of(tile, c).piece(distance, delta));
  }

  /// Adds one side's part to a constraint's multiplier and slope.
  PROXFLOCK_INLINE void add_push(Push<Real>& sum, int c, Real on_piece, Real distance, double sign, Mask live,
                                 Mask equal) const {
    const Push<Real> push = term_of(tile, c).push(
        on_piece, distance, delta, select(equal, kEqualityStiffness * inverse_delta, inverse_delta));
    sum.multiplier += only(live, sign * push.multiplier);
    sum.slope += only(live, push.slope);
  }

  /// Computes the distances afresh where `where` holds, about the multipliers `centre_weight * multiplier`.
  /// With `keep_pieces` the next step keeps the active set.
  PROXFLOCK_INLINE void recentre(Mask where, double centre_weight, bool keep_pieces) const {
    tile.team.each(constraints, [&](int c) {
      for_each_side(c, [&](int side, double sign, Mask /*live*/, Mask equal) {
        const Real own_delta = select(equal, delta * (1.0 / kEqualityStiffness), delta);
        const Real distance = sign * ((tile[Vector::value][tile.node_of(c)] - tile[Vector::bound][side]) +
                                      centre_weight * own_delta * tile[Vector::multiplier][c]);
        past[side] = keep_pieces ? select(where, distance, past[side]) : distance;
        if (!keep_pieces) {
          piece[side] = piece_at(c, distance, equal);
        }
      });
    });
  }

  /// Fills the KKT system's weights and shifts from the current pieces.
  PROXFLOCK_INLINE void linearise() const {
    tile.team.each(constraints, [&](int c) {
      Push<Real> sum{0.0, 0.0};
      for_each_side(c, [&](int side, double sign, Mask live, Mask equal) {
        add_push(sum, c, piece[side], past[side], sign, live, equal);
      });
      tile[Vector::weight][c] = sum.slope;
      tile[Vector::shift][c] = sum.multiplier - tile[Vector::multiplier][c];
    });
  }

  /// The first and second derivative of the envelopes at `length` along `step`, less multiplier' C step.
  PROXFLOCK_INLINE void along(Real length, Push<Real>& total) const {
    tile.team.each(constraints, [&](int c) {
      const Real change = step[tile.node_of(c)];
      Push<Real> sum{0.0, 0.0};
      for_each_side(c, [&](int side, double sign, Mask live, Mask equal) {
        const Real distance = past[side] + sign * length * change;
        add_push(sum, c, piece_at(c, distance, equal), distance, sign, live, equal);
      });
      total.multiplier += change * (sum.multiplier - tile[Vector::multiplier][c]);
      total.slope += change * change * sum.slope;
    });
  }

  /// Moves the distances, the pieces and the multipliers where `moving` holds, and finds where a piece
  /// changed.
  PROXFLOCK_INLINE void move(Real length, Mask moving, Mask& changed) const {
    const auto y = tile[Vector::multiplier];
    tile.team.each(constraints, [&](int c) {
      const Real change = step[tile.node_of(c)];
      Push<Real> sum{0.0, 0.0};
      for_each_side(c, [&](int side, double sign, Mask live, Mask equal) {
        past[side] = select(moving, past[side] + sign * length * change, past[side]);
        const Real now = select(moving, piece_at(c, past[side], equal), piece[side]);
        changed = changed || (live && now != piece[side]);
        piece[side] = now;
        add_push(sum, c, now, past[side], sign, live, equal);
      });
      y[c] = select(moving, tile.soft() ? term_of(tile, c).admissible(sum.multiplier) : sum.multiplier, y[c]);
    });
  }

  /// Adds up twice the envelopes, over delta.
  PROXFLOCK_INLINE void add_squares(Real& squares) const {
    const auto y = tile[Vector::multiplier];
    tile.team.each(constraints, [&](int c) {
      squares += y[c] * y[c] * select(tile.sides(c).equal, Real(1.0 / kEqualityStiffness), Real(1.0));
    });
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
