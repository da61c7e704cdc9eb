// Small residuals are not a small error in x: one large term in a norm hides the others, and a weak curvature
// turns a small force into a long way. So an iterate that passes has settled only once each entry of each
// residual is either rounding beside its own terms, or too small to move x by much more than the tolerance.
#pragma once

#include "kernels/verdict/tolerances.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// The error in x that is allowed, in multiples of the tolerance. A violation is allowed one.
inline constexpr double kSettledError = 100;
/// Scalar::drift estimates the error, where the other measures overstate it. So it counts this much.
inline constexpr double kDriftWeight = 1.0 / 3;
/// Scalar::flex where the curvature is unknown. It leaves 1e-4 of error under a curvature of 1e-12.
inline constexpr double kMostFlex = 1e10;
/// The rounding of a sum, over the sizes of its terms.
inline constexpr double kOwnRounding = 8 * kEpsilon;
/// An eps_rel up to the default is there for large data, and asks for no looser x.
inline constexpr double kUsualEpsRel = 1e-9;
/// Where x is small the tolerance shrinks with it, down to this much of the multipliers.
inline constexpr double kLeastSize = 1e-4;

/// A force that passes only beside the terms of other entries, and is this much of its own, is not balanced
/// at all. The doubt is then kUnbalanced or more, and such an iterate is never taken for a solution.
inline constexpr double kUnbalancedShare = 1e-3;
inline constexpr double kUnbalanced = 1e100;

/// The flex that P alone guarantees.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real flex_of_cost(const Tile<Team>& tile) {
  const Real curvature =
      tile.get(Scalar::weight) * tile.get(MatrixScalar::firmness) * tile.get(MatrixScalar::least_p);
  return 1.0 / max(curvature, 1.0 / kMostFlex);
}

/// What an entry of a residual may keep of its own terms.
template <class Team>
PROXFLOCK_INLINE double own_share(const Tile<Team>& tile) {
  return kOwnRounding + max(tile.eps_rel() - kUsualEpsRel, 0.0);
}

/// The violation that has settled, in scaled units. The tolerance counts in the least of the lengths that
/// matter: x's, the caller's unit, the scaled unit and the narrowest range of a variable.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real settled_violation(const Tile<Team>& tile, Real x_size, Real y_size) {
  const Real size = max(max(x_size, kLeastSize * y_size), 1e-100);
  const Real one = inverse_power(tile.get(Scalar::reach) * tile.get(MatrixScalar::largest_unit));
  const Real least = min(min(size, one), min(tile.get(Scalar::narrowest), 1.0));
  return max(max(tile.eps_abs(), tile.eps_rel()) * least, kEpsilon * x_size);
}

/// Constraints that are nearly dependent turn a small slack into a long way, which only the steps show. But
/// where there may be many solutions, x may drift among them for ever.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real error_by_drift(const Tile<Team>& tile) {
  return only(tile.get(Scalar::flex) < kMostFlex, kDriftWeight * tile.get(Scalar::drift));
}

/// The doubt once rounding is taken off, in tolerances.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Real doubt_by_entries(const Tile<Team>& tile, Real allowed) {
  const Plan& plan = tile.plan;
  const auto y = tile[Vector::multiplier];
  const Real w = tile.get(Scalar::weight);
  const Real flex = tile.get(Scalar::flex);
  const double share = own_share(tile);
  Real violation = 0.0;
  Real error = error_by_drift(tile);
  auto unbalanced = everywhere<Real>(false);
  const Real absolute = absolute_force(tile) * tile.get(Scalar::cost_scale);
  tile.team.each(plan.n, [&](int j) {
    const Real force = abs(tile[Vector::residual][j]);
    const Real excess = force - absolute * tile[Vector::unit][j];
    const auto matters = flex * force > kSettledError * allowed || excess > 0.0;
    if (some(matters)) {
      const Real bend = w * list_magnitude<Real>(plan.p_columns, j, tile[Vector::p], tile[Vector::value]);
      const Real terms = bend + w * abs(tile[Vector::q][j]) +
                         list_magnitude<Real>(plan.a_columns, j, tile[Vector::a], y + plan.n) + abs(y[j]) +
                         (tile.has_l1() ? abs(y[plan.n + plan.m + j]) : Real(0.0));
      error = max(only(matters, flex * (force - share * terms - cost_blur(tile) * bend)), error);
      unbalanced = unbalanced || excess > (kUnbalancedShare + share) * terms;
    }
  });
  for_terms(tile, [&](auto term) { term.checks().doubt(share, violation, error); });
  violation = tile.team.max(violation);
  const Real doubt =
      min(max(violation, tile.team.max(error) * (1.0 / kSettledError)) / allowed, 0.5 * kUnbalanced);
  return select(tile.team.either(unbalanced), max(doubt, 1.0) * kUnbalanced, doubt);
}

/// Where the residuals are rounding beside the largest terms. A solve spreads that to entries whose own terms
/// are smaller, so further steps may gain nothing.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> is_at_rounding(const Tile<Team>& tile, const Measures<Real>& measures) {
  const Real bend = tile.get(Scalar::weight) * tile.get(MatrixScalar::mean_p) * measures.x_size;
  return measures.force <= kOwnRounding * bend &&
         max(measures.violation, measures.looseness * (1.0 / kSettledError)) <=
             kOwnRounding * measures.x_size;
}

/// For the `wanted` instances: at most 1 where x has settled, and otherwise the larger the further it may be.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real doubt_of(const Tile<Team>& tile, const Measures<Real>& measures, Real dual_residual,
                               MaskOf<Real> wanted) {
  const Real allowed = settled_violation(tile, measures.x_size, measures.y_size);
  const Real error =
      max(max(tile.get(Scalar::flex) * measures.force, measures.looseness), error_by_drift(tile));
  const auto unclear = wanted && !(max(measures.violation, error * (1.0 / kSettledError)) <= allowed &&
                                   dual_residual <= absolute_force(tile));
  return tile.team.any(unclear) ? only(unclear, doubt_by_entries(tile, allowed)) : Real(0.0);
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
