// The intervals' `data`: it loads, checks and scales their bounds and weights.
#pragma once

#include "kernels/terms/folded_rows.hpp"
#include "kernels/terms/row_term.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// A start's z that is this close to an l1 term's slope is that term's alone.
inline constexpr double kSameSlope = 1e-4;

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>, class Array = ArrayOf<Team>>
struct IntervalData {
  const Tile<Team>& tile;
  Array lower = tile[Vector::bound];
  Array upper = lower + tile.plan.constraints;

  PROXFLOCK_INLINE void load(Soundness<Real>& found) const {
    const Plan& plan = tile.plan;
    const Inputs& inputs = tile.job.inputs;
    const int first = first_loaded(tile);
    const bool folds = plan.folding.count > 0 && first == 0;
    const int end = is_kept(tile, inputs.l) && is_kept(tile, inputs.u) && !folds ? plan.n : plan.constraints;
    if (first == 0) {
      read_source(tile, inputs.lb, plan.n, lower);
      read_source(tile, inputs.ub, plan.n, upper);
    }
    if (folds) {
      found = folding::load_bounds(tile);
    } else if (end > plan.n) {
      read_row_bounds(tile, plain_rows(plan), lower + plan.n, upper + plan.n);
    }
    if (tile.curved()) {
      free_cone_rows(tile);
    }
    if (tile.soft()) {
      const Mask valid = load_weights(tile);
      found.valid = found.valid && valid;
    }
    const auto unit = tile[Vector::unit];
    const bool recession = seeks_ray(tile.stage);
    tile.team.each(end - first, [&](int k) {
      const int c = first + k;
      const Real scale = recession ? Real(0.0) : inverse_power(unit[tile.node_of(c)]);
      const Real low = lower[c];
      const Real high = upper[c];
      if (c >= plan.n || !folds) {
        folding::check_bounds(low, high, found);
      }
      lower[c] = select(low > -kNoBound, low * scale, Real(-kInfinity));
      upper[c] = select(high < kNoBound, high * scale, Real(kInfinity));
      classify_one(c, lower[c], upper[c]);
    });
  }

  PROXFLOCK_INLINE void add_lengths(Lengths<Real>& lengths) const {
    tile.team.each(tile.plan.constraints, [&](int c) {
      const auto sides = tile.sides(c);
      const Real forced =
          only(sides.lower || sides.upper || sides.equal, clip(Real(0.0), lower[c], upper[c]));
      const Mask one_side = (sides.lower || sides.upper) && !(sides.lower && sides.upper);
      lengths.forced = max(abs(forced), lengths.forced);
      lengths.allowed.add(only(one_side && forced == 0.0, select(sides.lower, lower[c], upper[c])));
      lengths.widths.add(only(sides.lower && sides.upper, upper[c] - lower[c]));
      if (c < tile.plan.n) {
        lengths.narrowest = min(select(sides.equal, Real(kInfinity), upper[c] - lower[c]), lengths.narrowest);
      }
    });
  }

  /// Multiplies lengths by `shorter`, and the cost's weight by `heavier`.
  PROXFLOCK_INLINE void rescale(Real shorter, Real heavier) const {
    tile.team.each(tile.plan.constraints, [&](int c) {
      lower[c] *= shorter;
      upper[c] *= shorter;
      if (tile.soft()) {
        tile[Vector::linear][c] *= shorter * heavier;
        tile[Vector::quadratic][c] *= heavier;
      }
    });
  }

  /// Fills `sides` from the bounds.
  PROXFLOCK_INLINE void classify() const {
    tile.team.each(tile.plan.constraints, [&](int c) { classify_one(c, lower[c], upper[c]); });
  }

  /// Zeroes the start's multipliers where it is not `usable`, and their parts that no constraint can give.
  PROXFLOCK_INLINE void admit_start(Mask usable) const {
    const Plan& plan = tile.plan;
    const auto y = tile[Vector::multiplier];
    tile.team.each(first_cone_row(plan), [&](int c) {
      Real multiplier = only(usable, y[c]);
      if (c < plan.n && tile.has_l1()) {  // z holds the bound's multiplier and the l1 term's together.
        const int row = plan.n + plan.m + c;
        const Real away = tile[Vector::value][c] - lower[row];
        const Real a = tile[Vector::linear][row];
        const Real slope = select(away > 0.0, a, -a);
        const Real part = select(away == 0.0 || abs(multiplier - slope) <= kSameSlope * a, multiplier, slope);
        y[row] = only(usable, admissible(row, part));
        multiplier -= y[row];
      }
      y[c] = admissible(c, multiplier);
    });
  }

  /// Zeroes the part of a multiplier that pushes against no bound, or harder than a soft term can.
  [[nodiscard]] PROXFLOCK_INLINE Real admissible(int c, Real y) const {
    const auto sides = tile.sides(c);
    y = only(sides.equal || (sides.upper && y > 0.0) || (sides.lower && y < 0.0), y);
    return tile.soft() ? term_of(tile, c).admissible(y) : y;
  }

  /// A row of rounding noise that holds at zero has no sides, and is left to the verdict.
  PROXFLOCK_INLINE void classify_one(int c, Real low, Real high) const {
    const Plan& plan = tile.plan;
    Mask counts = everywhere<Real>(true);
    Mask equal = low >= high;  // Folded rows may cross by less than the tolerance.
    if (c >= plan.n && c < plan.n + plan.m) {
      counts = tile[Vector::row_norm][c - plan.n] > 0.0 ||
               max(low, -high) * tile.get(Scalar::reach) > tile.eps_abs();
    }
    if (tile.soft()) {
      const RowTerm<Real> term = term_of(tile, c);
      counts = counts && term.linear + term.quadratic > 0.0;
      equal = equal && term.hard();
    }
    const Mask apart = counts && !equal;
    tile.set_sides(c, {apart && low > -kInfinity, apart && high < kInfinity, counts && equal});
  }

  /// Gives the cones' rows no bounds, and the weights of a hard constraint.
  PROXFLOCK_PASS static void free_cone_rows(const Tile<Team>& tile) {
    tile.team.each(tile.plan.cones.rows, [&](int i) {
      const int c = first_cone_row(tile.plan) + i;
      tile[Vector::bound][c] = -kInfinity;
      tile[Vector::bound][tile.plan.constraints + c] = kInfinity;
      if (tile.soft()) {
        tile[Vector::linear][c] = kInfinity;
        tile[Vector::quadratic][c] = 0.0;
      }
    });
  }

  /// Loads the soft rows' and the l1 term's weights, once the bounds are read. Returns where they are valid.
  PROXFLOCK_PASS static Mask load_weights(const Tile<Team>& tile) {
    const Plan& plan = tile.plan;
    const Inputs& inputs = tile.job.inputs;
    const int first_l1 = plan.n + plan.m;
    const auto linear = tile[Vector::linear];
    const auto quadratic = tile[Vector::quadratic];
    const auto lower = tile[Vector::bound];
    const auto upper = lower + plan.constraints;
    read_source(tile, inputs.soft_linear, plain_rows(plan), linear + plan.n);
    read_source(tile, inputs.soft_quadratic, plain_rows(plan), quadratic + plan.n);
    if (tile.has_l1()) {
      read_source(tile, inputs.l1, plan.n, linear + first_l1);
      read_source(tile, inputs.l1_center, plan.n, lower + first_l1);
    }
    const Real w = tile.get(Scalar::weight);
    auto valid = everywhere<Real>(true);
    tile.team.each(plan.constraints, [&](int c) {
      Real a = c < plan.n ? Real(kInfinity) : linear[c];
      if (c >=
          first_l1) {  // An infinite weight fixes the variable, and a certificate sees that in its bounds.
        const int j = c - first_l1;
        const auto fixed = a >= kNoBound;
        lower[j] = select(fixed, max(lower[c], lower[j]), lower[j]);
        upper[j] = select(fixed, min(lower[c], upper[j]), upper[j]);
        a = select(fixed, tile.get(Scalar::cost_size), a);
      }
      const Real curvature = c < plan.n || c >= first_l1 ? Real(0.0) : quadratic[c];
      const auto hard = max(a, curvature) >= kNoBound;
      if (c >= first_l1) {
        upper[c] = lower[c];
        valid = valid && abs(lower[c]) < kNoBound;
      }
      valid = valid && a >= 0.0 && curvature >= 0.0 && (c < plan.n ? hard : hard || lower[c] <= upper[c]);
      const Real unit = tile[Vector::unit][tile.node_of(c)];
      linear[c] = select(hard, Real(kInfinity), w * unit * a);
      quadratic[c] = only(!hard, w * unit * unit * curvature);
    });
    return valid;
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
