// The cones' `held`: Newton's method on w = the projection of v on -K, over sigma, with v = s + sigma w. With
// j the eigenvalues of that projection's Jacobian, a step solves
//
//     G dx + s + delta w = E (w + dw),      E = delta + sigma (1 - j) / j
//
// The verdict needs a w in -K, but only one that has left it tells that a cone should let go. So v is formed
// from Vector::pull. Vector::held has minus the piece, in all of a cone's rows.
#pragma once

#include "kernels/terms/cone_checks.hpp"
#include "kernels/terms/held.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>, class Array = ArrayOf<Team>>
struct ConeHeld {
  const Tile<Team>& tile;

  PROXFLOCK_INLINE void guess_from_point(Mask /*warm*/) const { pull_within(kNearBound); }
  PROXFLOCK_INLINE void guess_from_pair(Mask /*warm*/) const { pull_within(0.0); }
  PROXFLOCK_INLINE void guess_within(Real margin) const { pull_within(margin); }
  PROXFLOCK_INLINE void free_constant_rows() const {}
  PROXFLOCK_INLINE void push(Mask /*pushing*/, Array /*force*/, Real& /*square*/) const {}

  PROXFLOCK_INLINE void violation(Real& largest) const { largest = max(largest_violation(), largest); }

  /// Like `follow`, but it has no piece to compare with.
  PROXFLOCK_INLINE void guess_at_solution(Mask /*wanted*/, Mask& unclear) const {
    pull_within(0.0);
    follow(unclear);
  }

  /// Takes the multipliers as they are, and finds where they and the slacks are not yet complementary.
  PROXFLOCK_INLINE void follow(Mask& unclear) const {
    const Real changes = pull_within(0.0);
    const Mask skewed = is_skewed();
    unclear = unclear || skewed || changes > 0.0;
  }

  PROXFLOCK_INLINE void distances(Array out) const {
    const ConeRows<Team> rows{tile};
    const int first = first_cone_row(tile.plan);
    tile.team.each(tile.plan.cones.rows, [&](int i) { out[first + i] = rows.at(first + i); });
  }

  template <class Matters>
  PROXFLOCK_INLINE void find_weak(Mask& weak, Matters /*matters*/) const {
    const Mask own = has_weak();
    weak = weak || own;
  }

  template <class Weigh>
  PROXFLOCK_INLINE void linearise(Real& /*count*/, Weigh /*weigh*/) const {
    const auto shift = tile[Vector::shift];
    weigh(tile.get(Scalar::delta));
    distances(shift);
    aim(tile.get(Scalar::delta), tile[Vector::multiplier]);
  }

  /// Sets the blocks' weights, 1 / E.
  PROXFLOCK_PASS void weigh(Real delta) const {
    const ConeRows<Team> rows{tile};
    const BlockWeights<Team> weights{tile};
    const auto pull = by_cone_row(tile, Vector::pull);
    for_blocks(tile, [&](const Block<Team>& cone) {
      const auto point = [&](int c) { return rows.at(c) + kHolding * pull[c]; };
      const Real norm = cone.norm_of_tail(point);
      const Real per_norm = only(norm > 0.0, 1.0 / norm);
      const Spectrum<Real> j = outward_slopes(point(cone.head) - norm, point(cone.head) + norm);
      weights.set(cone, {j.low / delta, j.mid / (j.mid * delta + kHolding * (1.0 - j.mid)), j.high / delta},
                  [&](int c) { return point(c) * per_norm; });
    });
  }

  /// Turns the distances in `shift` into the shifts that take the multipliers on from `w`.
  PROXFLOCK_PASS void aim(Real delta, Array w) const {
    const BlockWeights<Team> weights{tile};
    const auto shift = tile[Vector::shift];
    for_blocks(tile, [&](const Block<Team>& cone) {
      cone.apply(
          weights.axis, weights.wanted(cone), [&](int c) { return shift[c] + delta * w[c]; },
          [&](int c, Real force) { shift[c] = force - w[c]; });
    });
  }

  PROXFLOCK_PASS void renew(Mask where) const {
    const auto y = tile[Vector::multiplier];
    const auto pull = by_cone_row(tile, Vector::pull);
    const auto dw = tile[Vector::row_change] + -static_cast<long>(tile.plan.n);
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Mask weighed = tile[Vector::weight][cone.head] > 0.0;
      const auto moved = [&](int c) { return only(weighed, y[c] + dw[c]); };
      ConeRows<Team>::project_outward(cone, moved, [&](int c, Real w) {
        pull[c] = select(where, moved(c), pull[c]);
        y[c] = select(where, w, y[c]);
      });
    });
  }

  template <class Foresee>
  PROXFLOCK_INLINE void revise(Mask /*revising*/, Real& changes, Foresee /*foresee*/) const {
    changes += renew_pieces();
  }

 private:
  /// Pulls with the multipliers, and holds a cone whose boundary is within `margin`.
  PROXFLOCK_PASS Real pull_within(Real margin) const {
    const auto y = tile[Vector::multiplier];
    const auto pull = by_cone_row(tile, Vector::pull);
    for_blocks(tile, [&](const Block<Team>& cone) {
      cone.rows([&](int c) { pull[c] = c == cone.head ? y[c] - margin * (1.0 / kHolding) : y[c]; });
    });
    return renew_pieces();
  }

  /// Returns this thread's count of the changes.
  [[nodiscard]] PROXFLOCK_PASS Real renew_pieces() const {
    const ConeRows<Team> rows{tile};
    const auto held = tile[Vector::held];
    const auto pull = by_cone_row(tile, Vector::pull);
    const auto point = [&](int c) { return rows.at(c) + kHolding * pull[c]; };
    Real changes = 0.0;
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Real norm = cone.norm_of_tail(point);
      const Real piece = 0.0 - cone_piece(point(cone.head) - norm, point(cone.head) + norm);
      cone.lead([&] { changes += only(piece != held[cone.head], 1.0); });
      cone.rows([&](int c) { held[c] = piece; });
    });
    return changes;
  }

  [[nodiscard]] PROXFLOCK_PASS Real largest_violation() const {
    const ConeRows<Team> rows{tile};
    Real largest = 0.0;
    for_blocks(tile, [&](const Block<Team>& cone) {
      largest = max(cone.norm_of_tail([&](int c) { return rows.at(c); }) - rows.at(cone.head), largest);
    });
    return largest;
  }

  /// Where the Jordan product of a slack and its multiplier is more than rounding.
  [[nodiscard]] PROXFLOCK_PASS Mask is_skewed() const {
    constexpr double kMostSkew = 1e-11;
    const ConeRows<Team> rows{tile};
    Mask skewed = everywhere<Real>(false);
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Real s = rows.at(cone.head);
      const Real w = rows.y[cone.head];
      const Real allowed = kMostSkew * max(max(s * s, w * w), kLeastMargin * kLeastMargin);
      const Real product = s * w + cone.sum_of_tail([&](int c) { return rows.at(c) * rows.y[c]; });
      skewed = skewed || abs(product) > allowed;
      cone.tail([&](int c) { skewed = skewed || abs(s * rows.y[c] + w * rows.at(c)) > allowed; });
    });
    return skewed;
  }

  /// Where s + w has an eigenvalue near zero.
  [[nodiscard]] PROXFLOCK_PASS Mask has_weak() const {
    const ConeRows<Team> rows{tile};
    const auto point = [&](int c) { return rows.at(c) + rows.y[c]; };
    Mask weak = everywhere<Real>(false);
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Real norm = cone.norm_of_tail(point);
      weak = weak || abs(abs(point(cone.head)) - norm) < kLeastMargin * max(norm, 1.0);
    });
    return weak;
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
