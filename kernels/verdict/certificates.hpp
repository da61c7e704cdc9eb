// The verdict's proofs that an instance is infeasible, or that its cost falls without end along a ray.
// Each test must hold with a margin both in the caller's units and in scaled units.
#pragma once

#include "kernels/verdict/settling.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// A Farkas certificate v has a negative support, -depth, and C'v = 0. In the caller's units:
inline constexpr double kLeastDepth = 1.5e-9;   ///< depth over |v|_1
inline constexpr double kMostImbalance = 3e-7;  ///< |C'v| over the depth, and over its own terms
/// In scaled units:
inline constexpr double kMostScaledImbalance = 1e-9;  ///< |C'v| over its own terms
inline constexpr double kMostReach = 1e-4;        ///< What C'v could add at the points seen, over the depth.
inline constexpr double kMostRoundedReach = 0.1;  ///< Likewise, where C'v is rounding or x has an offset.
inline constexpr double kDepthNoise = 1e-14;      ///< Rounding in the depth, over its own terms.

/// A ray d has q'd < 0, Pd = 0, and meets no bound.
inline constexpr double kLeastDescent = 2e-9;  ///< -q'd over its own terms
inline constexpr double kMostBlocking = 3e-7;  ///< In the caller's units, beside the row's size and d's.
inline constexpr double kMostScaledBlocking = 1e-11;
/// d'Pd is rounding within this much of its own terms. A small eigenvalue is not.
inline constexpr double kFlat = 5e-15;
/// A step that is shorter than this beside x is converging, and not worth the test.
inline constexpr double kLeastStride = 1e-4;

/// Tests against a norm pass a long chain of growth, such as x[k + 1] = 2 x[k], whose solution is merely
/// huge. So each sum must also be small beside its own operands, once the entries that are dust beside the
/// largest are dropped.
inline constexpr double kMostOwnShare = 1e-3;
/// What counts as dust at each attempt, while that test alone fails. The usual comes first.
inline constexpr int kDustLevels = 4;
PROXFLOCK_INLINE double dust_at(int level) {
  switch (level) {  // clang-format off
    case 0: return 1e-12;
    case 1: return 1e-15;
    case 2: return 1e-9;
    default: return 1e-6;
  }  // clang-format on
}

/// The largest entry of one list, times the largest entry of the vector that it meets.
template <class Real, class Array>
PROXFLOCK_INLINE Real local_size(const Lists& lists, int list, Array values, Array vector) {
  Real entry = 0.0;
  Real met = 0.0;
  for_list(lists, list, [&](int index, int slot) {
    entry = max(abs(values[slot]), entry);
    met = max(abs(vector[index]), met);
  });
  return entry * met;
}

/// A proof within this much of its terms does not even show that there is no solution.
template <class Team>
PROXFLOCK_INLINE double noise_share(const Tile<Team>& tile) {
  return kDepthNoise + own_share(tile) + kBlur * tile.job.precision;
}

/// Where a proof holds by more than the rounding of data of a low precision. Elsewhere it shows that the
/// data cannot meet the tolerances, and so leaves the instance to a coarse stage.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> beyond_blur(const Tile<Team>& tile, MaskOf<Real> proved, Real amount,
                                          Real terms) {
  const auto beyond = proved && amount > 0.5 * kBlur * tile.job.precision * terms;
  if (tile.job.precision > 0 && !tile.stage.coarse) {
    tile.set(Scalar::waited, proved && !beyond, kInfinity);
  }
  return beyond;
}

/// `attempt(suspect, dust)` returns where another dust might succeed.
template <class Team, class Attempt, class Real = RealOf<Team>>
PROXFLOCK_INLINE void sweep_dust(const Tile<Team>& tile, MaskOf<Real> suspect, Attempt attempt) {
  for (int level = 0; level < kDustLevels && tile.team.any(suspect); ++level) {
    const auto promising = attempt(suspect, dust_at(level));
    suspect = suspect && tile.running() && (promising || everywhere<Real>(level > 0));
  }
}

/// Ends the `suspect` instances that the row multipliers `candidate` prove infeasible. The bounds'
/// multipliers are chosen to cancel A'y wherever a bound allows it, which proves much sooner than the
/// method's own would.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> test_farkas(const Tile<Team>& tile, MaskOf<Real> suspect, ArrayOf<Team> candidate,
                                        Real x_size, double dust_share) {
  const Plan& plan = tile.plan;
  const Team& team = tile.team;
  const int n = plan.n;
  const auto unit = tile[Vector::unit];
  const auto v = tile[Vector::spare_step];
  const Real dust = dust_share * largest_of(team, candidate, plan.m);
  Support<Real> support;
  for_terms(tile, [&](auto term) { term.checks().admit_rows(candidate, dust, v, support); });

  Real imbalance = 0.0;
  Real size = 0.0;
  Real scaled_imbalance = 0.0;
  Real scaled_size = 0.0;
  Real pull = 0.0;  // x'C'v.
  const auto passed = tile.flag(Scalar::passed);
  auto cancels = everywhere<Real>(true);
  team.each(n, [&](int j) {
    Real force = 0.0;
    Real magnitude = 0.0;
    with_matrices(tile, [&](auto base) {
      const auto A = base + tile.offset(Vector::a);
      for_list(plan.a_columns, j, [&](int i, int slot) {
        const Real term = A[slot] * v[n + i];
        force += term;
        magnitude += abs(term);
      });
    });
    const Real bound = bounds_of(tile).admit(j, -force, everywhere<Real>(true), v, support);
    const Real left = abs(force + v[j]);
    support.terms += magnitude * bound;
    imbalance = max(left * inverse_power(unit[j]), imbalance);
    size = max(magnitude * inverse_power(unit[j]), size);
    scaled_imbalance += left;
    scaled_size += magnitude;
    pull += some(passed) ? (force + v[j]) * tile[Vector::value][j] : Real(0.0);
    cancels = cancels && left <= kMostOwnShare * magnitude;
  });
  const Real depth = -team.sum(support.value);
  const Real terms = team.sum(support.terms);
  const Real length = team.sum(support.length);
  size = team.max(size);
  imbalance = team.max(imbalance);
  scaled_imbalance = team.sum(scaled_imbalance);
  scaled_size = team.sum(scaled_size);
  const Real scaled_length = team.sum(support.scaled_length);
  const Real reach = max(x_size, terms / scaled_length);
  cancels = !team.either(!cancels);
  const auto rounded = scaled_imbalance <= kOwnRounding * scaled_size;
  const Real near_reach = select(tile.flag(Scalar::offset), Real(1.0), reach);  // An offset is no length.
  const auto balanced = suspect && tile.running() && scaled_imbalance <= kMostScaledImbalance * scaled_size;
  const auto promising = balanced && depth > kDepthNoise * terms &&
                         scaled_imbalance * reach <= kMostRoundedReach * depth &&
                         (rounded || scaled_imbalance * near_reach <= kMostReach * depth);
  const auto conflicts = promising && cancels;
  const Real given_depth = depth * tile.get(Scalar::reach);
  const auto clear = given_depth > kLeastDepth * length &&
                     imbalance + kEpsilon * size <= kMostImbalance * min(given_depth, size);
  // An iterate that has passed is no solution if no point near it is one.
  const Real near_depth = depth + team.sum(pull);
  const auto excludes = balanced && passed && scaled_imbalance * near_reach <= kMostRoundedReach * near_depth;
  const Real noise = noise_share(tile) * (terms + x_size * scaled_size) +
                     settled_violation(tile, x_size, Real(0.0)) * scaled_length;
  tile.set(Scalar::refuted, (conflicts && depth > noise) || (excludes && near_depth > noise), 1.0);
  const auto proved = beyond_blur(tile, conflicts && clear, depth, max(terms, blurred_rows(tile, v + n)));
  if (team.any(proved)) {
    const auto y = tile[Vector::multiplier];
    const Real scale = tile.get(Scalar::cost_scale) * inverse_power(length);
    team.each(plan.constraints,
              [&](int c) { y[c] = select(proved, c < n + plan.m ? scale * v[c] : Real(0.0), y[c]); });
    tile.end(proved, kInfeasible);
  }
  return promising;
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void try_farkas(const Tile<Team>& tile, MaskOf<Real> suspect, ArrayOf<Team> candidate,
                                 Real x_size) {
  sweep_dust(tile, suspect, [&](MaskOf<Real> where, double dust) {
    return test_farkas(tile, where, candidate, x_size, dust);
  });
}

/// Ends the instances in which a row with no entries to speak of excludes zero.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void settle_empty_rows(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  const auto row_norm = tile[Vector::row_norm];
  const auto violation = [&](int i) {
    return only(row_norm[i] == 0.0, -bounds_of(tile).nearest(plan.n + i, 0.0));
  };
  auto suspect = everywhere<Real>(false);
  tile.team.each(plain_rows(plan), [&](int i) {
    if (some(row_norm[i] == 0.0)) {
      suspect = suspect || abs(violation(i)) * tile.get(Scalar::reach) > tile.eps_abs();
    }
  });
  suspect = tile.team.either(suspect);
  if (tile.team.any(suspect && tile.running())) {
    const auto candidate = tile[Vector::row_change];
    tile.team.each(plan.m, [&](int i) { candidate[i] = violation(i); });
    try_farkas(tile, suspect, candidate, Real(0.0));
  }
}

/// How far a ray may leave a constraint, for each unit of the constraint's size.
template <class Real>
struct Leeway {
  Real scaled;
  Real given;
  MaskOf<Real> believed = everywhere<Real>(true);
};

/// A ray that misses a curved boundary by e can fall by the root of e in a bounded problem, and by a further
/// root for each boundary that it then runs along. So its miss, and the rounding, must be far below the
/// square of its fall, or along several boundaries the fourth power. A longer chain shows in an entry that is
/// about the root of the miss. `descent` is this thread's part of -q'd.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Leeway<Real> leeway_of_fall(const Tile<Team>& tile, ArrayOf<Team> d, Real descent,
                                           Leeway<Real> length) {
  constexpr double kFallShare = 1.0 / 20;
  constexpr double kLeastMiss = 1e-16;
  constexpr double kLeastEntry = 1e-5;
  Real grazed = 0.0;
  for_terms(tile, [&](auto term) { term.checks().count_grazed(d, length.scaled, grazed); });
  grazed = tile.team.sum(grazed);
  Way<Real> way{descent};
  bounds_of(tile).blocking(d, way, [](int /*i*/, Real /*amount*/) {});
  descent = tile.team.sum(way.descent) / tile.get(Scalar::weight);
  Leeway<Real> cost{0.0, 0.0};
  auto graded = everywhere<Real>(false);
  tile.team.each(tile.plan.n, [&](int j) {
    const Real q = abs(tile[Vector::q][j]);
    cost = {max(q, cost.scaled), max(q * inverse_power(tile[Vector::unit][j]), cost.given)};
    graded = graded || (d[j] != 0.0 && abs(d[j]) < kLeastEntry * length.scaled);
  });
  const auto allowed = [&](Real largest, Real size, double most) {
    const Real fall = kFallShare * descent / (tile.team.max(largest) * size);
    const Real miss = fall * fall * select(grazed > 1.0, fall * fall, Real(1.0));
    return size * select(fall > 0.0 && miss > kLeastMiss, min(miss, most), Real(kNaN));
  };
  const Real scaled = allowed(cost.scaled, length.scaled, kMostScaledBlocking);
  const Real given = allowed(cost.given, length.given, kMostBlocking);
  return {scaled, given, !(tile.team.either(graded) && grazed > 2.0)};
}

/// Ends the `suspect` instances for which `direction` is a ray, and leaves it where z would be.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> test_ray(const Tile<Team>& tile, MaskOf<Real> suspect, ArrayOf<Team> direction,
                                     Real x_size, double dust_share) {
  const Plan& plan = tile.plan;
  const Team& team = tile.team;
  const int n = plan.n;
  const auto unit = tile[Vector::unit];
  const auto d = tile[Vector::spare_step];
  const auto pd = tile[Vector::spare_columns];
  const auto per_unit = tile[Vector::spare_shift];
  const Real w = tile.get(Scalar::weight);
  const Real dust = dust_share * largest_of(team, direction, n);
  Real length = 0.0;
  Real scaled_length = 0.0;
  Way<Real> way;
  Real terms = 0.0;
  team.each(n, [&](int j) {
    d[j] = bounds_of(tile).recede(j, only(abs(direction[j]) > dust, direction[j]));
    per_unit[j] = inverse_power(unit[j]);
    length = max(abs(d[j]) * unit[j], length);
    scaled_length = max(abs(d[j]), scaled_length);
    way.descent -= w * tile[Vector::q][j] * d[j];
    terms += abs(w * tile[Vector::q][j] * d[j]);
  });
  length = team.max(length);
  scaled_length = team.max(scaled_length);
  suspect = suspect && scaled_length > kLeastStride * x_size;
  if (!team.any(suspect)) {
    return suspect;
  }
  multiply_a(tile, d, d + n);
  multiply_p(tile, d, pd);
  const Leeway<Real> leeway = tile.curved()
                                  ? leeway_of_fall(tile, d, way.descent, Leeway<Real>{scaled_length, length})
                                  : Leeway<Real>{kMostScaledBlocking * scaled_length, kMostBlocking * length};

  auto cancels = leeway.believed;
  const auto require_negligible = [&](Real amount, const Lists& lists, int list, ArrayOf<Team> values) {
    Real size = 0.0;
    for_list(lists, list, [&](int /*index*/, int slot) { size += abs(values[slot]); });
    cancels = cancels && amount <= kMostOwnShare * local_size<Real>(lists, list, values, d);
    way.clear = way.clear && amount <= leeway.scaled * size &&
                amount <= leeway.given * list_magnitude<Real>(lists, list, values, per_unit);
  };
  Real bend = 0.0;  // d'Pd, less the rounding of its terms.
  team.each(n, [&](int j) {
    const auto P = tile[Vector::p];
    require_negligible(abs(pd[j]), plan.p_columns, j, P);
    bend += d[j] * pd[j] - kFlat * abs(d[j]) * list_magnitude<Real>(plan.p_columns, j, P, d);
  });
  const auto flat = team.sum(bend) <= 0.0;
  const auto blocked = [&](int i, Real amount) {
    require_negligible(amount, plan.a_rows, i, tile[Vector::a]);
  };
  for_terms(tile, [&](auto term) { term.checks().blocking(d, way, blocked); });
  const Real descent = team.sum(way.descent);
  terms = team.sum(terms);
  const Real blocking = team.max(way.blocking);
  const auto clear_way = !team.either(!way.clear);
  cancels = !team.either(!cancels);
  const auto promising = suspect && tile.running() && clear_way && descent > kDepthNoise * terms &&
                         blocking <= kMostReach * descent;
  const auto runs = promising && cancels && flat;
  const Real given_descent = descent * inverse_power(tile.get(Scalar::cost_scale));
  const Real blurred_terms = blurred_costs(tile, d) * scaled_length;
  tile.set(Scalar::refuted,
           runs && given_descent > tile.eps_abs() * static_cast<double>(n) * length &&
               descent > max(noise_share(tile) * terms, kBlur * tile.job.precision * blurred_terms),
           1.0);
  const auto proved = beyond_blur(tile, runs && descent > kLeastDescent * terms, descent, blurred_terms);
  if (team.any(proved)) {
    const auto y = tile[Vector::multiplier];
    const Real scale = tile.get(Scalar::cost_scale) * inverse_power(length);  // Undone when z is stored.
    team.each(plan.constraints, [&](int c) {
      y[c] = select(proved, c < n ? scale * unit[c] * unit[c] * d[c] : Real(0.0), y[c]);
    });
    tile.end(proved, kRayFound);
  }
  return promising;
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void try_ray(const Tile<Team>& tile, MaskOf<Real> suspect, ArrayOf<Team> direction,
                              Real x_size) {
  sweep_dust(tile, suspect,
             [&](MaskOf<Real> where, double dust) { return test_ray(tile, where, direction, x_size, dust); });
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
