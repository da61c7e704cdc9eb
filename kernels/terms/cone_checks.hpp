// The cones' `checks`: their parts of the verdict's sums, of its primal residual and of its certificates. A
// violation is |s[1:]| - s[0], and the support is -h'w.
#pragma once

#include "kernels/terms/cone_rows.hpp"
#include "kernels/terms/interval_checks.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// The rounding of a norm, and so of a point on a cone's boundary, over its size.
inline constexpr double kNormRounding = 4 * kEpsilon;

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>, class Array = ArrayOf<Team>>
struct ConeChecks {
  const Tile<Team>& tile;

  PROXFLOCK_INLINE void measure(Measures<Real>& sums) const { sums = measured(sums); }

  PROXFLOCK_INLINE void violation(const Measures<Real>& measures, double eps_abs, double eps_rel,
                                  bool /*sized*/, Residual<Real>& all) const {
    all = tested(measures.x_size, eps_abs, eps_rel, all);
  }

  PROXFLOCK_INLINE void doubt(double share, Real& violation, Real& looseness) const {
    const PrimalDual<Real> own = doubts(share);
    violation = max(own.primal, violation);
    looseness = max(own.dual, looseness);
  }

  PROXFLOCK_INLINE void admit_rows(Array candidate, Real dust, Array v, Support<Real>& support) const {
    support = admitted(candidate, dust, v, support);
  }

  template <class Blocked>
  PROXFLOCK_INLINE void blocking(Array d, Way<Real>& way, Blocked blocked) const {
    const auto misses = tile[Vector::spare_change];
    find_misses(d, misses + -static_cast<long>(tile.plan.n));
    tile.team.each(tile.plan.cones.rows, [&](int k) {
      const int i = plain_rows(tile.plan) + k;
      way.blocking = max(misses[i], way.blocking);
      blocked(i, misses[i]);
    });
  }

  /// Counts the cones whose boundaries the ray (d, Ad) of this length runs along.
  PROXFLOCK_PASS void count_grazed(Array d, Real length, Real& count) const {
    constexpr double kLeastSize = 1e-7;
    constexpr double kLeastMargin = 1e-2;
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Real norm = cone.norm_of_tail([&](int c) { return d[c]; });
      cone.lead([&] {
        count += only(norm > kLeastSize * length && d[cone.head] - norm < kLeastMargin * norm, 1.0);
      });
    });
  }

  PROXFLOCK_INLINE void snap(Mask /*where*/) const {}

 private:
  /// What the verdict needs of a slack s and a multiplier w.
  struct Pair {
    Real head;
    Real norm;
    Real push;  ///< -w[0]
    Real push_square;
    Real product;  ///< -w's
    Real skew;     ///< This thread's largest entry in the tail of their Jordan product.

    /// How far they are from being complementary: as a distance, or as what a force would move x by.
    [[nodiscard]] PROXFLOCK_INLINE Real per_product(Real flex) const {
      return flex / (flex * push + abs(head) + 1e-300);
    }
  };

  PROXFLOCK_INLINE static Pair pair_of(const ConeRows<Team>& rows, const Block<Team>& cone, Real give) {
    Pair pair{rows.slack(cone.head, give), 0.0, -rows.y[cone.head], 0.0, 0.0, 0.0};
    cone.tail([&](int c) {
      const Real s = rows.slack(c, give);
      const Real w = rows.y[c];
      pair.norm += s * s;
      pair.push_square += w * w;
      pair.product -= w * s;
      pair.skew = max(abs(pair.push * s - pair.head * w), pair.skew);
    });
    pair.norm = sqrt(cone.sum(pair.norm));
    pair.push_square = cone.sum(pair.push_square);
    pair.product = cone.sum(pair.product) + pair.push * pair.head;
    return pair;
  }

  /// The size of the terms of Gx + h.
  PROXFLOCK_INLINE static Real terms_of(const ConeRows<Team>& rows, const Block<Team>& cone) {
    const Tile<Team>& tile = rows.tile;
    const auto of_row = [&](int c) {
      return list_magnitude<Real>(tile.plan.a_rows, c - tile.plan.n, tile[Vector::a], rows.value) +
             abs(rows.h[c]);
    };
    return max(of_row(cone.head), cone.norm_of_tail(of_row));
  }

  [[nodiscard]] PROXFLOCK_PASS Measures<Real> measured(Measures<Real> sums) const {
    constexpr double kMostOutside = 8 * kNormRounding;
    Real area = 0.0;
    const ConeRows<Team> rows{tile};
    const Real flex = tile.get(Scalar::flex);
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Real give = rows.give(cone);
      const Pair pair = pair_of(rows, cone, give);
      sums.looseness = max(max(pair.skew, abs(pair.product)) * pair.per_product(flex), sums.looseness);
      cone.rows([&](int c) {
        sums.support -= rows.y[c] * rows.h[c];
        sums.total_size += abs(rows.y[c]);
      });
      cone.lead([&] {
        // The support of a multiplier outside -K is infinite.
        const Mask outside = pair.push_square > (1.0 + kMostOutside) * pair.push * abs(pair.push) + 1e-290;
        sums.gap += pair.product + only(outside, kInfinity);
        area += pair.push * (abs(pair.head) + abs(rows.h[cone.head]));
        sums.violation = max(pair.norm - pair.head, sums.violation);
        sums.y_size = max(pair.push, sums.y_size);
        if (rows.soft) {
          const Real cost = 0.5 * give * (pair.push * pair.push + pair.push_square);
          sums.terms += cost;
          sums.support += cost;
        }
      });
    });
    tile.set(Scalar::gap_noise, kEpsilon * tile.team.sum(area));
    return sums;
  }

  [[nodiscard]] PROXFLOCK_PASS Residual<Real> tested(Real x_size, double eps_abs, double eps_rel,
                                                     Residual<Real> all) const {
    const Plan& plan = tile.plan;
    const ConeRows<Team> rows{tile};
    const Mask precise = tile.flag(Scalar::precise);
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Real give = rows.give(cone);
      const auto slack = [&](int c) {
        return rows.slack(c, give) + only(precise, tile[Vector::rounding][c - plan.n]);
      };
      const auto spread = [&](int c) { return Real(spread_of(plan.a_rows, c - plan.n)); };
      const Real norm = cone.norm_of_tail(slack);
      const Real violation = norm - slack(cone.head);
      const Real unit = tile[Vector::unit][cone.head] * tile.get(Scalar::reach);
      const Real row_norm = tile[Vector::row_norm][cone.head - plan.n];
      Real tolerance = eps_abs * select(row_norm > 0.0, row_norm, Real(1.0)) * inverse_power(unit);
      const Real most_spread = max(spread(cone.head), cone.norm_of_tail(spread));
      Real noise = rounding(tile) * x_size * most_spread;
      if (Team::kWarps || some(all.near && !(violation + noise + kEpsilon * norm <= kMargin * tolerance))) {
        const Real terms = terms_of(rows, cone);
        noise = min(noise, rounding(tile) * most_spread * terms);
        tolerance +=
            min(eps_rel * terms, max(kMostViolation, eps_rel) * (1.0 + norm + abs(rows.h[cone.head])));
      }
      const Residual<Real> one = compare(violation, noise + kEpsilon * norm, tolerance);
      all = {max(violation * unit, all.size), all.holds && one.holds, all.near && one.near};
    });
    return all;
  }

  /// The violation and the looseness, less `share` of their own terms.
  [[nodiscard]] PROXFLOCK_PASS PrimalDual<Real> doubts(double share) const {
    const ConeRows<Team> rows{tile};
    const Real flex = tile.get(Scalar::flex);
    PrimalDual<Real> found{0.0, 0.0};
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Pair pair = pair_of(rows, cone, rows.give(cone));
      const Real noise = (share + kNormRounding) * terms_of(rows, cone);
      found = {max(pair.norm - pair.head - noise, found.primal),
               max(max(pair.skew, abs(pair.product)) * pair.per_product(flex) - 2.0 * noise, found.dual)};
    });
    return found;
  }

  [[nodiscard]] PROXFLOCK_PASS Support<Real> admitted(Array candidate, Real dust, Array v,
                                                      Support<Real> support) const {
    const auto h = by_cone_row(tile, Vector::h);
    const int n = tile.plan.n;
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Mask hard = term_of(tile, cone.head).hard();
      const Real per_unit = inverse_power(tile[Vector::unit][cone.head]);
      ConeRows<Team>::project_outward(
          cone, [&](int c) { return only(hard && abs(candidate[c - n]) > dust, candidate[c - n]); },
          [&](int c, Real w) {
            v[c] = w;
            support.value -= w * h[c];
            support.terms += abs(w * h[c]);
            support.length += abs(w) * per_unit;
            support.scaled_length += abs(w);
          });
    });
    return support;
  }

  /// By how much each row of Gd would have to change for it to lie in K. A head that does not rise may be
  /// empty, so then the tail must vanish.
  PROXFLOCK_PASS void find_misses(Array d, Array misses) const {
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Real head = d[cone.head];
      const Real norm = cone.norm_of_tail([&](int c) { return d[c]; });
      cone.tail([&](int c) { misses[c] = only(!(head > 0.0), abs(d[c])); });
      cone.lead([&] { misses[cone.head] = max(0.0, only(head > 0.0, norm) - head); });
    });
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
