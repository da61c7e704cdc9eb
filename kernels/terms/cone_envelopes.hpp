// The cones' Moreau `envelopes`, with step delta:
//
//     the multiplier is the projection of v on -K, over delta,    v = Gx + h + delta * centre
//
// Vector::past has v's tail, and in place of its head the lower eigenvalue. That is about delta times the
// multiplier, so it is updated by adding the steps, as an interval's distance is.
#pragma once

#include "kernels/terms/cone_rows.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// A step along a boundary counts as a change of piece where the curvature adds this much to the multiplier.
inline constexpr double kMostBending = 1e-3;

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>, class Array = ArrayOf<Team>>
struct ConeEnvelopes {
  const Tile<Team>& tile;
  Real delta;

  PROXFLOCK_PASS void recentre(Mask where, double centre_weight, bool keep_pieces) const {
    const ConeRows<Team> rows{tile};
    const auto past = tile[Vector::past];
    const auto point = [&](int c) { return rows.at(c) + centre_weight * delta * rows.y[c]; };
    const auto put = [&](int c, Real entry) {
      past[c] = keep_pieces ? select(where, entry, past[c]) : entry;
    };
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Real norm = cone.norm_of_tail(point);
      cone.tail([&](int c) { put(c, point(c)); });
      cone.lead([&] { put(cone.head, point(cone.head) - norm); });
    });
  }

  PROXFLOCK_PASS void linearise() const {
    const ConeRows<Team> rows{tile};
    const BlockWeights<Team> weights{tile};
    const auto past = tile[Vector::past];
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Real stiffness = 1.0 / (delta + rows.give(cone));
      const Point point = point_of(past[cone.head], cone.norm_of_tail([&](int c) { return past[c]; }));
      const Spectrum<Real> slopes = outward_slopes(point.low, point.high);
      weights.set(cone, {stiffness * slopes.low, stiffness * slopes.mid, stiffness * slopes.high},
                  [&](int c) { return past[c] * point.per_norm; });
      for_multipliers(cone, point, stiffness, past,
                      [&](int c, Real w) { tile[Vector::shift][c] = w - rows.y[c]; });
    });
  }

  PROXFLOCK_INLINE void along(Real length, Push<Real>& total) const {
    const Push<Real> own = derivatives(length);
    total.multiplier += own.multiplier;
    total.slope += own.slope;
  }

  PROXFLOCK_INLINE void move(Real length, Mask moving, Mask& changed) const {
    const Mask own = moved(length, moving);
    changed = changed || own;
  }

  PROXFLOCK_INLINE void add_squares(Real& /*squares*/) const {}

 private:
  struct Point {
    Real low;
    Real high;
    Real per_norm;
  };

  PROXFLOCK_INLINE static Point point_of(Real low, Real norm) {
    return {low, low + 2.0 * norm, only(norm > 0.0, 1.0 / norm)};
  }

  template <class Out>
  PROXFLOCK_INLINE static void for_multipliers(const Block<Team>& cone, Point point, Real stiffness,
                                               Array past, Out out) {
    const Real factor = stiffness * outward_slopes(point.low, point.high).mid;
    cone.tail([&](int c) { out(c, factor * past[c]); });
    cone.lead([&] { out(cone.head, 0.5 * stiffness * (min(point.low, 0.0) + min(point.high, 0.0))); });
  }

  /// v at some length along the step u.
  struct Ahead {
    Point before;
    Point point;
    Real along;   ///< The tail of u along the axis there.
    Real across;  ///< The square of the rest of that tail.
  };

  [[nodiscard]] PROXFLOCK_INLINE Ahead ahead(const Block<Team>& cone, Real length) const {
    const auto past = tile[Vector::past];
    const auto step = tile[Vector::step];
    Real before = 0.0;
    Real after = 0.0;
    Real product = 0.0;
    Real square = 0.0;
    cone.tail([&](int c) {
      const Real entry = past[c] + length * step[c];
      before += past[c] * past[c];
      after += entry * entry;
      product += entry * step[c];
      square += step[c] * step[c];
    });
    before = sqrt(cone.sum(before));
    after = sqrt(cone.sum(after));
    product = cone.sum(product);
    square = cone.sum(square);
    const Real growth = length * (2.0 * product - length * square) / (before + after + 1e-300);
    const Point point = point_of(past[cone.head] + (length * step[cone.head] - growth), after);
    const Real along = product * point.per_norm;
    return {point_of(past[cone.head], before), point, along, max(square - along * along, 0.0)};
  }

  [[nodiscard]] PROXFLOCK_PASS Push<Real> derivatives(Real length) const {
    const ConeRows<Team> rows{tile};
    Push<Real> total{0.0, 0.0};
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Ahead v = ahead(cone, length);
      cone.lead([&] {
        const Real half = 0.5 / (delta + rows.give(cone));
        const Real low = tile[Vector::step][cone.head] - v.along;
        const Real high = tile[Vector::step][cone.head] + v.along;
        const Spectrum<Real> slopes = outward_slopes(v.point.low, v.point.high);
        total.multiplier += half * (slopes.low * v.point.low * low + slopes.high * v.point.high * high);
        total.slope +=
            half * (slopes.low * low * low + slopes.high * high * high + 2.0 * slopes.mid * v.across);
      });
    });
    return total;
  }

  /// Returns where a piece changed, or bent.
  [[nodiscard]] PROXFLOCK_PASS Mask moved(Real length, Mask moving) const {
    const ConeRows<Team> rows{tile};
    const auto past = tile[Vector::past];
    Mask changed = everywhere<Real>(false);
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Ahead v = ahead(cone, length);
      const Real piece = cone_piece(v.point.low, v.point.high);
      const Mask bent =
          piece == kAtKink && length * length * v.across * v.point.per_norm > -2 * kMostBending * v.point.low;
      changed = changed || (moving && (bent || piece != cone_piece(v.before.low, v.before.high)));
      cone.tail([&](int c) { past[c] = select(moving, past[c] + length * tile[Vector::step][c], past[c]); });
      cone.lead([&] { past[cone.head] = select(moving, v.point.low, past[cone.head]); });
      for_multipliers(cone, v.point, 1.0 / (delta + rows.give(cone)), past,
                      [&](int c, Real w) { rows.y[c] = select(moving, w, rows.y[c]); });
    });
    return changed;
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
