// The adjoint of the KKT conditions on the active constraints S, in scaled units:
//
//     wP dx + C_S' dv = -(the loss's gradient in x),     C_S dx - E dv = -(its gradient in the multipliers)
//
// E is how far a constraint gives way: zero where it is held exactly. It is factored with proximal terms, and
// refined against the system without them.
#pragma once

#include "kernels/terms/sensitivity.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace adjoint {

struct Regularisation {
  double rho;
  double delta;
};

/// Refinement needs delta below the curvature of the dual, and both rho and the rounding error eps / delta
/// below that of the primal. So an instance tries a balance, then one for nearly dependent constraints, then
/// one for a nearly flat cost. What is left is singular.
inline constexpr int kLastAttempt = 3;
PROXFLOCK_INLINE Regularisation regularisation(int attempt) {
  switch (attempt) {  // clang-format off
    case 0: return {1e-11, 1e-8};
    case 1: return {1e-11, 1e-12};
    case 2: return {1e-14, 1e-4};
    default: return {1e-5, 1e-5};
  }  // clang-format on
}

inline constexpr int kMostSteps = 12;
/// Refinement ends where the next correction would be this small beside the solution.
inline constexpr double kWantedError = 1e-10;
/// An attempt ends where a correction is more than this share of the one before.
inline constexpr double kSlowestRate = 0.3;

/// The change of dv that the last solve gave.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real multiplier_step(const Tile<Team>& tile, int c) {
  const Real weight = tile[Vector::weight][c];
  const int node = tile.node_of(c);
  return node < tile.plan.n ? weight * tile[Vector::step][node] + tile[Vector::shift][c]
                            : only(weight > 0.0, tile[Vector::row_change][c - tile.plan.n]);
}

template <class Team>
PROXFLOCK_INLINE void solve(const Tile<Team>& tile) {
  kkt::solve(tile, tile[Vector::gradient], tile[Vector::shift], tile[Vector::step], tile[Vector::row_change]);
}

/// A curved boundary gives way in proportion to its multiplier's change; to the whole multiplier, where the
/// system polishes the point.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void aim_along_curves(const Tile<Team>& tile, bool from_zero, Point point) {
  const int n = tile.plan.n;
  const auto total = tile[Vector::spare_shift];
  tile.team.each(tile.plan.cones.rows, [&](int i) {
    const int c = first_cone_row(tile.plan) + i;
    const Real moved = from_zero ? Real(0.0) : tile[Vector::spare_step][c];
    const Real change = from_zero ? Real(0.0) : tile[Vector::adjoint][n + c];
    tile[Vector::shift][c] = moved + tile[Vector::seed][n + c];
    total[c] = only(intervals_at(tile, point).acts(c),
                    point == Point::polished ? change + tile[Vector::multiplier][c] : change);
  });
  for_sensitivities(tile, point, [&](auto term) { term.aim(tile.get(Scalar::delta), total); });
}

/// Fills `gradient` and `shift` with what the solution so far leaves of the two equations.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void form_defect(const Tile<Team>& tile, bool from_zero, Point point) {
  const int n = tile.plan.n;
  const auto gradient = tile[Vector::gradient];
  const auto product = tile[Vector::spare_step];
  const auto seed = tile[Vector::seed];
  const auto solution = tile[Vector::adjoint];
  const auto dv = solution + n;
  const Real w = tile.get(Scalar::weight);
  if (!from_zero) {
    multiply_p(tile, solution, product);
    multiply_a(tile, solution, product + n);
    multiply_a_transposed(tile, dv + n, gradient);
  }
  const bool springs = !from_zero && (tile.soft() || point == Point::central);
  tile.team.each(tile.plan.constraints, [&](int c) {
    const int node = tile.node_of(c);
    const Real weight = tile[Vector::weight][c];
    const Real moved = from_zero ? Real(0.0) : (node < n ? solution[node] : product[node]);
    tile[Vector::shift][c] = weight * (moved + seed[n + c]);
    if (springs) {  // The weight is 1 / (E + delta).
      tile[Vector::shift][c] -= (1.0 - tile.get(Scalar::delta) * weight) * dv[c];
    }
    if (c < n) {
      gradient[c] =
          from_zero ? seed[c] : (seed[c] + w * product[c]) + (gradient[c] + tile.on_variable(dv, c));
    }
  });
  if (tile.curved()) {
    aim_along_curves(tile, from_zero, point);
  }
}

/// The largest entries of a correction, and of the solution with it.
template <class Real>
struct Sizes {
  Real correction;
  Real solution;
  Real move;  ///< The correction's part in dx.
};

/// Adds `times` the last solve's step to the solution, or with `first` replaces it, where `open` holds.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Sizes<Real> correct(const Tile<Team>& tile, MaskOf<Real> open, double times, bool first) {
  const auto solution = tile[Vector::adjoint];
  const int n = tile.plan.n;
  Sizes<Real> sizes{0.0, 0.0, 0.0};
  tile.team.each(n + tile.plan.constraints, [&](int k) {
    const Real step = k < n ? tile[Vector::step][k] : multiplier_step(tile, k - n);
    solution[k] = select(open, first ? step : solution[k] + times * step, solution[k]);
    sizes = {max(abs(step), sizes.correction), max(abs(solution[k]), sizes.solution),
             k < n ? max(abs(step), sizes.move) : sizes.move};
  });
  return {tile.team.max(sizes.correction), tile.team.max(sizes.solution), tile.team.max(sizes.move)};
}

/// Solves where `open` holds. Returns where refinement converged, or moves dx by less than `enough`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> refine(const Tile<Team>& tile, MaskOf<Real> open, bool singular, Point point,
                                     Real enough) {
  auto converged = everywhere<Real>(false);
  Real before = 0.0;
  for (int step = 0; step <= kMostSteps && tile.team.any(open); ++step) {
    form_defect(tile, step == 0, point);
    solve(tile);
    // On a singular system every step adds the same vector of the null space, which the last takes back.
    const double times = singular && step == kMostSteps ? -kMostSteps : 1.0;
    const Sizes<Real> sizes = correct(tile, open, times, step == 0);
    if (step > 0 && !singular) {
      const Real rate = only(before > 0.0, sizes.correction / before);
      const auto small = sizes.correction * rate <= kWantedError * sizes.solution || sizes.move < enough;
      converged = converged || (open && small);
      open = open && !small && rate < kSlowestRate;
    }
    before = sizes.correction;
  }
  return converged;
}

/// Where the rigid constraints are linearly dependent, by inverse iteration from an arbitrary vector: a
/// solve multiplies its part in the null space of C_S' by 1 / delta, and the rest by far less.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> are_dependent(const Tile<Team>& tile, MaskOf<Real> suspect, Point point) {
  constexpr int kRounds = 3;
  constexpr double kLeastPart = 1e-5;  // Of the arbitrary vector.
  constexpr double kLeastKept = 0.5;   // Of each later one.
  const auto shift = tile[Vector::shift];
  const auto weight = tile[Vector::weight];
  const auto intervals = intervals_at(tile, point);
  Real before = 0.0;
  tile.team.each(tile.plan.constraints, [&](int c) {
    shift[c] = only(intervals.is_rigid(c), weight[c] * arbitrary_entry(c));
    before = max(weight[c], before);
    if (c < tile.plan.n) {
      tile[Vector::gradient][c] = 0.0;
    }
  });
  // A block's weight is a matrix, whose largest eigenvalue is an interval's.
  if (tile.curved() && point != Point::central) {
    const auto arbitrary = tile[Vector::spare_step];
    const auto none = tile[Vector::spare_shift];
    tile.team.each(tile.plan.n + tile.plan.m, [&](int c) {
      arbitrary[c] = arbitrary_entry(c);
      none[c] = 0.0;
    });
    blocks::weigh(tile, arbitrary, none, shift);
    before = 1.0 / tile.get(Scalar::delta);
  }
  before = tile.team.max(before);
  for (int round = 0; round < kRounds && tile.team.any(suspect); ++round) {
    solve(tile);
    Real size = 0.0;
    tile.team.each(tile.plan.constraints, [&](int c) {
      shift[c] = only(intervals.is_rigid(c), multiplier_step(tile, c));
      size = max(abs(shift[c]), size);
    });
    size = tile.team.max(size);
    suspect = suspect && size > (round == 0 ? kLeastPart : kLeastKept) * before;
    before = size;
  }
  return suspect;
}

/// Weighs the constraints and factors. Returns where that is sound. The CPU keeps the panels of the last
/// factorisation that no changed weight reaches, which changes no bit.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> factor(const Tile<Team>& tile, Point point, int attempt) {
  const Plan& plan = tile.plan;
  const Regularisation terms = regularisation(attempt);
  const bool keeps =
      Team::kSerial && !plan.dense && !tile.curved() && point != Point::central && attempt == 0;
  const auto weight = tile[Vector::weight];
  const auto before = tile[Vector::shift];
  int kept = keeps ? static_cast<int>(lane_of(tile.scalars()[static_cast<int>(Scalar::kept_panels)], 0)) : 0;
  for_count(kept > 0 ? plan.constraints : 0, [&](int c) { before[c] = weight[c]; });
  tile.set(Scalar::delta, terms.delta);
  for_sensitivities(tile, point, [&](auto term) { term.weigh(terms.delta); });
  for (int c = 0; c < plan.constraints && kept > 0; ++c) {
    const int unaffected = plan.sparse.unaffected[tile.node_of(c)];
    kept = unaffected < kept && some(weight[c] != before[c]) ? unaffected : kept;
  }
  const auto sound = kkt::factor(tile, tile.get(Scalar::weight), Real(terms.rho), true, kept);
  if constexpr (Team::kSerial) {
    tile.set(Scalar::kept_panels,
             keeps && !some(!sound) ? plan.sparse.panel_count - plan.sparse.leaf_panel_count : 0);
  }
  return sound;
}

/// Fills Vector::adjoint where `open` holds. Returns where the system is singular; it looks for dependent
/// constraints that did not hinder the solve only if `thorough`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> solve_system(const Tile<Team>& tile, MaskOf<Real> open, bool thorough,
                                         Point point, Real enough = 0.0) {
  auto singular = everywhere<Real>(false);
  for (int attempt = 0; attempt <= kLastAttempt && tile.team.any(open); ++attempt) {
    const bool last = attempt == kLastAttempt;
    const auto sound = factor(tile, point, attempt);
    const auto converged = refine(tile, last ? open : open && sound, last, point, enough);
    open = open && !converged;
    if (thorough) {
      const auto dependent = are_dependent(tile, converged, point);
      singular = singular || dependent;
    }
  }
  return singular || open;
}

}  // namespace adjoint
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
