// The semismooth Newton step and the line search on a smooth function plus the constraints' Moreau envelopes:
//
//     the multiplier of a constraint is (point - prox(point)) / delta,    point = Cx + delta * centre
//
// Each side's distance past its bound is updated by adding the steps. Recomputing it would put noise of
// epsilon / delta into the multiplier.
#pragma once

#include "kernels/kkt/kkt.hpp"
#include "kernels/terms/row_term.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Equalities are this much stiffer: they are always active, so it costs no Newton steps.
inline constexpr double kEqualityStiffness = 10.0;

template <class Team>
struct Envelopes {
  using Real = RealOf<Team>;
  using Mask = MaskOf<Real>;
  using Array = ArrayOf<Team>;

  const Tile<Team>& tile;
  Real delta;
  Real inverse_delta = 1.0 / delta;
  Array past = tile[Vector::side_primal];  ///< An equality uses its upper side.
  Array piece = tile[Vector::side_dual];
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
  [[nodiscard]] PROXFLOCK_INLINE Push<Real> along(Real length) const {
    Push<Real> total{0.0, 0.0};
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
    return {tile.team.sum(total.multiplier), tile.team.sum(total.slope)};
  }

  /// Moves x, the distances, the pieces and the multipliers where `moving` holds. Returns where a piece
  /// changed.
  [[nodiscard]] PROXFLOCK_INLINE Mask move(Real length, Mask moving) const {
    const auto x = tile[Vector::value];
    const auto y = tile[Vector::multiplier];
    Mask changed = everywhere<Real>(false);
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
      if (c < tile.plan.n) {
        x[c] = select(moving, x[c] + length * change, x[c]);
      }
    });
    return tile.team.either(changed);
  }
};

/// Refinement aims this far below the gradient.
inline constexpr double kWantedDefect = 1e-4;

/// Solves the factored system for `step`, from `gradient` and the shifts that `linearise` left.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void solve_newton_system(const Envelopes<Team>& envelopes, MaskOf<Real> sound) {
  const Tile<Team>& tile = envelopes.tile;
  const auto gradient = tile[Vector::gradient];
  Real size = 1e-300;
  tile.team.each(tile.plan.constraints, [&](int c) {
    const Real dual = c < tile.plan.n ? abs(gradient[c]) : Real(0.0);
    size = max(max(dual, envelopes.delta * abs(tile[Vector::shift][c])), size);
  });
  size = kWantedDefect * tile.team.max(size);
  kkt::solve_refined(tile, tile.get(Scalar::weight), tile.get(Scalar::rho), gradient,
                     tile.running() && sound && tile.flag(Scalar::careful),
                     kkt::Defect<Real>{size, size * envelopes.delta});
}

inline constexpr int kMostSearchSteps = 40;
/// The search ends where the derivative has fallen to this much of its first value.
inline constexpr double kSearchTolerance = 1e-4;

/// Minimises along `step` by bracketed Newton on the monotone derivative, from length 1. `smooth(length)`
/// gives the two derivatives of the smooth part plus multiplier' C step. Returns zero where `step` does not
/// descend.
template <class Team, class Smooth, class Real = RealOf<Team>>
PROXFLOCK_PASS Real line_search(const Envelopes<Team>& envelopes, MaskOf<Real> searching, Smooth smooth) {
  Real length = 0.0;
  Real below = 0.0;
  Real above = kInfinity;
  Real tolerance = 0.0;
  for (int round = 0; round <= kMostSearchSteps && envelopes.tile.team.any(searching); ++round) {
    const Push<Real> first = smooth(length);
    const Push<Real> second = envelopes.along(length);
    const Real derivative = first.multiplier + second.multiplier;
    Real next = length - derivative / (first.slope + second.slope);
    if (round == 0) {
      searching = searching && derivative < 0.0;
      tolerance = -kSearchTolerance * derivative;
      next = 1.0;
    } else {
      // A full step that falls short is taken: the next system sees the constraints that it released.
      searching = searching && abs(derivative) > tolerance && (derivative > 0.0 || length < 1.0);
      below = select(derivative < 0.0, length, below);
      above = select(derivative < 0.0, above, length);
      next = select(next > below && next < above, next, 0.5 * (below + above));
    }
    length = select(searching, next, length);
  }
  return length;
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
