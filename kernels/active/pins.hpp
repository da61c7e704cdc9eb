// The variables that pivoting leaves out of a step, at their values: those that an instance fixes, and those
// that it pins. Where most variables seem to end on a bound or a kink, a step pins all but a few there. The
// next one frees those that pull away hardest, and pins those that have arrived, until none pulls.
#pragma once

#include "kernels/presolve/links.hpp"
#include "kernels/presolve/restore.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace pins {

/// Pinning needs so many variables, and this share of them must seem to stay where they are pinned.
inline constexpr int kLeastVariables = 40;
inline constexpr double kLeastShare = 0.6;
/// Without a guess it also needs fewer constraints than this for each variable.
inline constexpr double kMostColumns = 1.5;
/// A step frees at most this share of the variables.
inline constexpr double kFreedShare = 0.3;
/// After so many steps it pins no more, and after so many it frees all.
inline constexpr double kPinningSteps = 6;
inline constexpr double kMostSteps = 9;
/// A pull within this much of its force is rounding, and likewise of a certificate's largest force.
inline constexpr double kNoise = 1e-13;
inline constexpr double kCertificateNoise = 1e-5;

/// Scalar::phase, where more than the fixed variables are pinned.
inline constexpr double kByGradient = 1;
inline constexpr double kByGuess = 2;
inline constexpr double kAgain = -1;  ///< The next step starts without the guess.
/// A guess is dropped where this share of the variables pulls away from it.
inline constexpr double kPoorShare = 0.2;

template <class Team, class Body>
PROXFLOCK_INLINE void for_kept(const Tile<Team>& tile, Body body) {
  const int* variables = tile.plan.pivoting.variables;
  tile.team.each(tile.plan.pivoting.kept, [&](int k) { body(variables[k]); });
}

/// Frees the variables with the largest `pull`, where that is positive. Returns where there are any.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> free_hardest(const Tile<Team>& tile, MaskOf<Real> where, ArrayOf<Team> pull) {
  constexpr int kBisections = 12;
  const auto count_above = [&](Real least) {
    Real count = 0.0;
    for_kept(tile, [&](int j) { count += only(pull[j] > least, 1.0); });
    return tile.team.sum(count);
  };
  const Real wanted = kFreedShare * tile.plan.pivoting.kept;
  const Real pulling = count_above(0.0);
  const auto many = where && pulling > wanted && tile.get(Scalar::steps) < kPinningSteps;
  Real least = 0.0;
  if (tile.team.any(many)) {
    Real width = 0.0;
    for_kept(tile, [&](int j) { width = max(pull[j], width); });
    width = tile.team.max(width);
    for (int round = 0; round < kBisections; ++round) {
      width *= 0.5;
      const Real count = count_above(least + width);
      least += only(many && count >= wanted, width);
    }
  }
  where = where && pulling > 0.0;
  const auto all = tile.get(Scalar::steps) >= kMostSteps;
  const auto pinned = tile[Vector::pinned];
  for_kept(tile, [&](int j) {
    pinned[j] = only(!(where && (pull[j] > least || all)) || tile.sides(j).equal, pinned[j]);
  });
  return where;
}

/// Where a multiplier holds a variable, if it is not a piece's own force.
template <class Real>
PROXFLOCK_INLINE MaskOf<Real> holds(const Kinked<Real>& term, Real multiplier, Real& point) {
  point = select(multiplier > 0.0, select(multiplier < term.slope_upper, term.kink_upper, term.upper),
                 select(-multiplier < term.slope_lower, term.kink_lower, term.lower));
  return multiplier != 0.0 && multiplier != term.slope_upper && multiplier != -term.slope_lower &&
         is_finite(point);
}

/// Without a guess, each variable is asked alone where it would go from the point nearest the origin.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void pin_by_gradient(const Tile<Team>& tile, MaskOf<Real> where) {
  const Plan& plan = tile.plan;
  const auto point = tile[Vector::step];
  const auto px = tile[Vector::gradient];
  const auto pull = tile[Vector::spare_columns];
  auto at_origin = everywhere<Real>(true);
  clear(tile, point, plan.n);
  for_kept(tile, [&](int j) {
    const Kinked<Real> term = presolve::term_at(tile, j);
    point[j] = clip(Real(0.0), term.kink_lower, term.kink_upper);
    at_origin = at_origin && point[j] == 0.0;
  });
  tile.team.any(!at_origin) ? multiply_p(tile, point, px) : clear(tile, px, plan.n);
  Real staying = 0.0;
  for_kept(tile, [&](int j) {
    const Kinked<Real> term = presolve::term_at(tile, j);
    const Real force = -tile.get(Scalar::weight) * (px[j] + tile[Vector::q][j]);
    const Real excess = force - term.admissible(point[j], force);
    const Real goal =
        point[j] +
        only(excess != 0.0, excess / (tile.get(Scalar::weight) * tile[Vector::p][plan.p_diagonal[j]]));
    const auto starts = point[j] == term.kink_lower || point[j] == term.kink_upper;
    const auto arrives = goal > term.upper || goal < term.lower;
    staying += only((starts && excess == 0.0) || arrives, 1.0);
    pull[j] = select(starts, abs(excess), select(arrives, Real(0.0), Real(-1.0)));
    point[j] = select(starts, point[j], clip(goal, term.lower, term.upper));
    px[j] = only(starts, term.admissible(point[j], force));
  });
  staying = tile.team.sum(staying);
  where = where && staying >= kLeastShare * plan.pivoting.kept;
  if (tile.team.any(where)) {
    for_kept(tile, [&](int j) {
      const auto pins = where && pull[j] >= 0.0;
      tile[Vector::pinned][j] = select(pins, Real(1.0), tile[Vector::pinned][j]);
      tile[Vector::value][j] = select(pins, point[j], tile[Vector::value][j]);
      tile[Vector::held][j] = select(where, px[j], tile[Vector::held][j]);
    });
    free_hardest(tile, where, pull);
    tile.set(Scalar::phase, where, kByGradient);
  }
}

/// Fills Vector::pinned for the first step.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void start(const Tile<Team>& tile, MaskOf<Real> where) {
  const PivotingTables& tables = tile.plan.pivoting;
  const auto x = tile[Vector::value];
  const auto pinned = tile[Vector::pinned];
  const auto held = tile[Vector::held];
  if (const auto again = where && tile.get(Scalar::phase) == kAgain; tile.team.any(again)) {
    tile.team.each(column_span(tile.plan), [&](int c) { held[c] = only(!again, held[c]); });
    for_kept(tile, [&](int j) { pinned[j] = only(!again, pinned[j]); });
    tile.set(Scalar::phase, again, 0.0);
  }
  Real bounded = 0.0;
  Real guessed = 0.0;
  Real fixed = 0.0;
  for_kept(tile, [&](int j) {
    const Kinked<Real> term = presolve::term_at(tile, j);
    Real point;
    const auto equal = tile.sides(j).equal;
    pinned[j] = select(equal, Real(1.0), pinned[j]);
    x[j] = select(equal && where, term.lower, x[j]);
    fixed += only(equal, 1.0);
    bounded += only(!equal && (is_finite(term.kink_lower) || is_finite(term.kink_upper)), 1.0);
    guessed += only(!equal && holds(term, held[j], point), 1.0);
  });
  if (tables.kept < kLeastVariables || tables.link_count > 0) {
    return;
  }
  const Real least = kLeastShare * (static_cast<double>(tables.kept) - tile.team.sum(fixed));
  bounded = tile.team.sum(bounded);
  guessed = tile.team.sum(guessed);
  if (const auto warm = where && guessed > least; tile.team.any(warm)) {
    for_kept(tile, [&](int j) {
      Real point;
      const auto pins = holds(presolve::term_at(tile, j), held[j], point) && warm;
      pinned[j] = select(pins, Real(1.0), pinned[j]);
      x[j] = select(pins, point, x[j]);
    });
    tile.set(Scalar::phase, warm, kByGuess);
  }
  // The gradient knows nothing of the rows, and so says little beside many of them.
  if (tables.count < kMostColumns * tables.kept && tile.team.any(where && guessed == 0.0)) {
    Real rows = 0.0;
    tile.team.each(tile.plan.m, [&](int i) {
      rows += only(held[tile.plan.n + i] != 0.0 && !tile.sides(tile.plan.n + i).equal, 1.0);
    });
    rows = tile.team.sum(rows);
    if (const auto cold = where && guessed + rows == 0.0 && bounded > least; tile.team.any(cold)) {
      pin_by_gradient(tile, cold);
    }
  }
}

/// Starts again without the guess, where that has left many variables with a `pull`. Returns where.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> drop_poor_guess(const Tile<Team>& tile, MaskOf<Real> where,
                                              ArrayOf<Team> pull) {
  where = where && tile.get(Scalar::phase) == kByGuess && !tile.flag(Scalar::steps);
  if (!tile.team.any(where)) {
    return where;
  }
  Real pulling = 0.0;
  for_kept(tile, [&](int j) { pulling += only(pull[j] > 0.0, 1.0); });
  pulling = tile.team.sum(pulling);
  where = where && pulling > kPoorShare * tile.plan.pivoting.kept;
  tile.set(Scalar::phase, where, kAgain);
  return where;
}

/// After a step that has `solved`: gives each pinned variable in `found` what it can bear of the `force` on
/// it, and revises the pins. Returns where that has freed any.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> revise(const Tile<Team>& tile, MaskOf<Real> solved, ArrayOf<Team> force) {
  const auto x = tile[Vector::value];
  const auto found = tile[Vector::found];
  const auto pinned = tile[Vector::pinned];
  const auto pull = tile[Vector::spare_columns];
  for_kept(tile, [&](int j) {
    const auto prices = solved && pinned[j] > 0.0;
    const Real borne =
        select(tile.sides(j).equal, -force[j], presolve::term_at(tile, j).admissible(x[j], -force[j]));
    found[j] = select(prices, borne, found[j]);
    pull[j] = only(prices, abs(force[j] + borne) - kNoise * (1.0 + abs(force[j])));
  });
  solved = solved && tile.flag(Scalar::phase);
  if (!tile.team.any(solved)) {
    return solved;
  }
  const auto dropped = drop_poor_guess(tile, solved, pull);
  const auto frees = free_hardest(tile, solved && !dropped, pull);
  const auto pinning = frees && tile.get(Scalar::steps) < kPinningSteps;
  for_kept(tile, [&](int j) {
    Real point;
    const auto pins =
        holds(presolve::term_at(tile, j), found[j], point) && pinning && pull[j] == 0.0 && pinned[j] == 0.0;
    pinned[j] = select(pins, Real(1.0), pinned[j]);
    x[j] = select(pins, point, x[j]);
  });
  return frees || dropped;
}

/// After a step whose certificate has this `force`: frees the pinned variables that could mend it, the
/// cheapest first. Returns where there are any.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> loosen(const Tile<Team>& tile, MaskOf<Real> infeasible, ArrayOf<Team> force) {
  const int n = tile.plan.n;
  const auto x = tile[Vector::value];
  const auto q = tile[Vector::q];
  const auto pull = tile[Vector::spare_columns];
  const Real noise = kCertificateNoise * largest_of(tile.team, force, n);
  const Real per_cost = 0.5 / (largest_of(tile.team, q, n) + 1e-300);
  for_kept(tile, [&](int j) {
    const Kinked<Real> term = presolve::term_at(tile, j);
    const auto helps = (force[j] > noise && x[j] > term.lower) || (force[j] < -noise && x[j] < term.upper);
    pull[j] = only(helps && tile[Vector::pinned][j] > 0.0, abs(force[j]) + force[j] * q[j] * per_cost);
    tile[Vector::held][j] =
        select(infeasible && pull[j] > 0.0, term.admissible(x[j], 0.0), tile[Vector::held][j]);
  });
  const auto dropped = drop_poor_guess(tile, infeasible, pull);
  return free_hardest(tile, infeasible && !dropped, pull) || dropped;
}

}  // namespace pins
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
