// The intervals' `checks`: their parts of the verdict's sums, of its primal residual and of its certificates.
#pragma once

#include "kernels/kkt/products.hpp"
#include "kernels/terms/row_term.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// A runaway iterate has terms so large that eps_rel would excuse anything. It excuses at most this much of
/// one plus the constraint's value, in scaled units.
inline constexpr double kMostViolation = 1e-5;

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>, class Array = ArrayOf<Team>>
struct IntervalChecks {
  const Tile<Team>& tile;
  Array lower = tile[Vector::bound];
  Array upper = lower + tile.plan.constraints;

  PROXFLOCK_INLINE void measure(Measures<Real>& sums) const {
    const Plan& plan = tile.plan;
    const auto value = tile[Vector::value];
    const auto multiplier = tile[Vector::multiplier];
    const Real x_size = tile.soft() ? tile.team.max(sums.x_size) : Real(0.0);
    const Real flex = tile.get(Scalar::flex);
    const auto add = [&](int c, bool soft) {
      const auto sides = tile.sides(c);
      if (!tile.has_side(c) && !some(sides.equal)) {
        return;
      }
      const Real y = multiplier[c];
      const Real at = value[tile.node_of(c)];
      const Real pushed = only(y != 0.0, select(y > 0.0, upper[c], lower[c]));
      sums.support += y * pushed;
      sums.gap += y * (pushed - at);
      sums.violation = max(max(at - upper[c], lower[c] - at), sums.violation);
      sums.looseness = max(min(abs(pushed - at), flex * abs(y)), sums.looseness);
      sums.y_size = max(abs(y), sums.y_size);
      sums.total_size += abs(y);
      if (soft) {
        const RowTerm<Real> term = term_of(tile, c);
        const Real outside = max(at - upper[c], lower[c] - at);
        const Real cost =
            only((sides.lower || sides.upper) && outside > term.negligible(y) * x_size, term.cost(outside));
        const Real slack = max(-term.mismatch(outside, select(at > upper[c], y, -y)), 0.0);
        const Real conjugate = term.conjugate(abs(y));
        sums.terms += cost;
        sums.support += conjugate;
        sums.gap += cost + conjugate + abs(y) * slack;
      }
    };
    if (Team::kSerial && !tile.soft()) {  // Alone, the loop keeps its sums in registers.
      tile.team.each(plan.constraints, [&](int c) { add(c, false); });
    } else {
      tile.team.each(plan.constraints, [&](int c) { add(c, tile.soft()); });
    }
  }

  /// Tests each constraint against its own tolerance. Unless `sized`, it may stop once no lane is near.
  PROXFLOCK_INLINE void violation(const Measures<Real>& measures, double eps_abs, double eps_rel, bool sized,
                                  Residual<Real>& all) const {
    const Plan& plan = tile.plan;
    const auto value = tile[Vector::value];
    const auto precise = tile.flag(Scalar::precise);
    const Real noise = rounding(tile) * measures.x_size;
    const Real reach = tile.get(Scalar::reach);
    const auto test = [&](int c, int node, Real unit, Real norm, bool is_row, bool plain) {
      unit *= reach;
      const int row = node - plan.n;
      const Real lost =
          is_row && !plain && some(precise) ? only(precise, tile[Vector::rounding][row]) : Real(0.0);
      Real violation = plain ? max(value[node] - upper[c], lower[c] - value[node])
                             : max((value[node] - upper[c]) + lost, (lower[c] - value[node]) - lost);
      if (!plain && tile.soft()) {
        const RowTerm<Real> term = term_of(tile, c);
        const Real y = tile[Vector::multiplier][c];
        const Real outward = select(value[node] > upper[c], y, -y);
        violation = select(term.hard(), violation, term.mismatch(violation, outward));
      }
      all.size = max(violation * unit, all.size);
      const Real absolute =
          (is_row ? eps_abs * select(norm > 0.0, norm, Real(1.0)) : Real(eps_abs)) * inverse_power(unit);
      const Real row_noise = is_row ? noise * spread_of(plan.a_rows, row) : Real(0.0);
      if (!some(all.near && !(violation + row_noise <= kMargin * absolute))) {
        return true;
      }
      const Real terms =
          is_row ? list_magnitude<Real>(plan.a_rows, row, tile[Vector::a], value) : abs(value[node]);
      const Residual<Real> one =
          compare(violation,
                  is_row ? min(row_noise, rounding(tile) * growth_of(plan.a_rows, row) * terms) : Real(0.0),
                  absolute + min(eps_rel * terms, max(kMostViolation, eps_rel) * (1.0 + abs(value[node]))));
      all.holds = all.holds && one.holds;
      all.near = all.near && one.near;
      return sized || some(all.near);
    };
    with_scales(tile, [&](auto unit, auto row_norm) {
      const int n = plan.n;
      if (Team::kSerial && !tile.soft() && !some(precise)) {  // The usual case, with few branches.
        bool goes_on = true;
        for (int c = 0; c < n && goes_on; ++c) {
          goes_on = test(c, c, unit[c], 1.0, false, true);
        }
        for (int c = n; c < plan.constraints && goes_on; ++c) {
          goes_on = test(c, c, unit[c], row_norm[c - n], true, true);
        }
        return;
      }
      tile.team.each(plan.constraints, [&](int c) {
        const int node = tile.node_of(c);
        test(c, node, unit[node], node >= n ? Real(row_norm[node - n]) : Real(1.0), node >= n, false);
      });
    });
  }

  /// How far each constraint is from its side of complementarity, less `share` of its own terms: as a
  /// distance, or as what a force would move x by, whichever is less.
  PROXFLOCK_INLINE void doubt(double share, Real& violation, Real& looseness) const {
    const Plan& plan = tile.plan;
    const auto value = tile[Vector::value];
    const Real flex = tile.get(Scalar::flex);
    tile.team.each(plan.constraints, [&](int c) {
      const auto sides = tile.sides(c);
      const Mask live = sides.lower || sides.upper || sides.equal;
      if (!some(live)) {
        return;
      }
      const int node = tile.node_of(c);
      const Real at = value[node];
      const Real y = tile[Vector::multiplier][c];
      const RowTerm<Real> term = term_of(tile, c);
      const Real noise =
          share * (node < plan.n ? abs(at)
                                 : list_magnitude<Real>(plan.a_rows, node - plan.n, tile[Vector::a], value));
      const Real outside = only(live, max(at - upper[c], lower[c] - at));
      const Real unpaid = abs(term.linear + term.quadratic * outside - select(at > upper[c], y, -y)) -
                          (share * abs(y) + term.quadratic * noise);
      const Real slack = only(live, select(y > 0.0, upper[c] - at, at - lower[c]));
      violation = max(only(term.hard(), outside - noise), violation);
      looseness = max(only(!term.hard(), min(outside - noise, flex * unpaid)), looseness);
      looseness = max(min(slack - noise, flex * abs(y)), looseness);
    });
  }

  /// v[c] becomes y where that is `allowed` and pushes against a bound. Returns the size of that bound.
  PROXFLOCK_INLINE Real admit(int c, Real y, Mask allowed, Array v, Support<Real>& support) const {
    const Real pushed = select(y > 0.0, upper[c], lower[c]);
    allowed = allowed && is_finite(pushed);
    v[c] = only(allowed, y);
    support.value += only(allowed, y * pushed);
    support.terms += only(allowed, abs(y * pushed));
    support.length += abs(v[c]) * inverse_power(tile[Vector::unit][c]);
    support.scaled_length += abs(v[c]);
    return only(allowed, abs(pushed));
  }

  /// Fills the rows' part of a certificate v from `candidate`, less its entries that are dust.
  PROXFLOCK_INLINE void admit_rows(Array candidate, Real dust, Array v, Support<Real>& support) const {
    tile.team.each(tile.plan.m, [&](int i) {
      const int c = tile.plan.n + i;
      admit(c, candidate[i], term_of(tile, c).hard() && abs(candidate[i]) > dust, v, support);
    });
  }

  /// Follows the ray (d, Ad). `blocked(i, amount)` learns by how much it leaves row i.
  template <class Blocked>
  PROXFLOCK_INLINE void blocking(Array d, Way<Real>& way, Blocked blocked) const {
    tile.team.each(tile.plan.constraints - tile.plan.n, [&](int k) {
      const int c = tile.plan.n + k;
      const Real change = d[tile.node_of(c)];
      const Real amount = max(only(upper[c] < kInfinity, change), only(lower[c] > -kInfinity, -change));
      const RowTerm<Real> term = term_of(tile, c);
      const Mask stiff = term.hard() || term.quadratic > 0.0;
      way.descent -= only(!stiff, term.linear * max(amount, 0.0));
      way.blocking = max(only(stiff, amount), way.blocking);
      if (k < tile.plan.m) {
        blocked(k, only(stiff, amount));
      } else {
        way.clear = way.clear && only(stiff, amount) <= 0.0;
      }
    });
  }

  PROXFLOCK_INLINE void count_grazed(Array /*d*/, Real /*length*/, Real& /*count*/) const {}

  /// Moves the variables that the l1 term's prox sends to their centres there, where `where` holds.
  PROXFLOCK_INLINE void snap(Mask where) const {
    const auto x = tile[Vector::value];
    tile.team.each(tile.plan.n, [&](int j) {
      const int row = tile.plan.n + tile.plan.m + j;
      const Real centre = lower[row];
      const Real a = tile[Vector::linear][row];
      const Real pushed = x[j] - centre + tile.on_variable(tile[Vector::multiplier], j);
      // Where a bound sits at the centre it takes any push in its direction.
      const auto held = (pushed <= a || upper[j] == centre) && (pushed >= -a || lower[j] == centre);
      x[j] = select(where && held && a > 0.0 && lower[j] <= centre && centre <= upper[j], centre, x[j]);
    });
  }

  /// What a variable's bounds leave of a direction without end.
  [[nodiscard]] PROXFLOCK_INLINE Real recede(int j, Real direction) const {
    return clip(direction, select(lower[j] > -kInfinity, Real(0.0), lower[j]),
                select(upper[j] < kInfinity, Real(0.0), upper[j]));
  }
  [[nodiscard]] PROXFLOCK_INLINE Mask is_inside(int c, Real at) const {
    return at > lower[c] && at < upper[c];
  }
  [[nodiscard]] PROXFLOCK_INLINE Real nearest(int c, Real at) const { return clip(at, lower[c], upper[c]); }
};

/// For what concerns a variable's bounds or a row that has no entries, which are intervals in any problem.
template <class Team>
PROXFLOCK_INLINE IntervalChecks<Team> bounds_of(const Tile<Team>& tile) {
  return {tile};
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
