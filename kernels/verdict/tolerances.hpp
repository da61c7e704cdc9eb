// The verdict's tests of the three residuals against the caller's tolerances, with room for rounding.
#pragma once

#include "kernels/verdict/blur.hpp"
#include "kernels/verdict/residuals.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Past this size of x, the curvature x'Px must be more than kCurvatureNoise of its own terms to hold it
/// there.
inline constexpr double kRunaway = 1e8;
inline constexpr double kCurvatureNoise = 1e-14;
/// The most that the feasible point of an unbounded instance may violate a constraint.
inline constexpr double kUnboundedViolation = 1e-7;

/// The size is whole where the residual is `near`, and everywhere if `sized`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Residual<Real> primal_residual(const Tile<Team>& tile, const Measures<Real>& measures,
                                              MaskOf<Real> wanted, bool sized) {
  const bool for_ray = tile.stage.goal == Goal::feasibility;
  const double eps_abs = for_ray ? min(tile.eps_abs(), kUnboundedViolation) : tile.eps_abs();
  const double eps_rel = for_ray ? 0.0 : tile.eps_rel();
  Residual<Real> all{0.0, wanted, wanted};
  for_terms(tile, [&](auto term) { term.checks().violation(measures, eps_abs, eps_rel, sized, all); });
  return {tile.team.max(all.size), !tile.team.either(!all.holds), !tile.team.either(!all.near)};
}

/// The absolute part of the dual residual's tolerance, in the caller's units.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real absolute_force(const Tile<Team>& tile) {
  return tile.eps_abs() * tile.get(Scalar::cost_size);
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Residual<Real> dual_residual(const Tile<Team>& tile, const Measures<Real>& measures) {
  const Real w = tile.get(Scalar::weight);
  const Real to_caller = inverse_power(tile.get(Scalar::cost_scale));
  Real size = 0.0;
  Real terms = 0.0;
  Real most_per_unit = 0.0;
  Real most_spread = 0.0;
  tile.team.each(tile.plan.n, [&](int j) {
    const Real per_unit = inverse_power(tile[Vector::unit][j]);
    const Real px = w * tile[Vector::px][j];
    const Real q = w * tile[Vector::q][j];
    const Real z = tile.on_variable(tile[Vector::multiplier], j);
    const Real residual = tile[Vector::residual][j];
    size = max(abs(residual) * per_unit, size);
    // With folded rows, the two parts of the constraints' force are not the caller's z and A'y.
    const Lists& folded = tile.plan.folding.rows;
    const bool apart = tile.plan.folding.count == 0 || folded.start[j] == folded.start[j + 1];
    // With cones the rows' force is a sum of two, of which the larger is at least half.
    const Real rows = abs(residual - px - q - z);
    const Real force = apart ? max(abs(z), tile.curved() ? 0.5 * rows : rows) : Real(0.0);
    terms = max(max(max(abs(px), abs(q)), force) * per_unit, terms);
    const double spread = max(spread_of(tile.plan.p_columns, j), spread_of(tile.plan.a_columns, j));
    most_per_unit = max(per_unit, most_per_unit);
    most_spread = max(per_unit * spread, most_spread);
  });
  size = tile.team.max(size);
  terms = tile.team.max(terms);
  most_per_unit = tile.team.max(most_per_unit);
  const Real noise = rounding(tile) * (measures.x_size + measures.y_size + 1.0) * tile.team.max(most_spread);
  const Real relative = tile.eps_rel() * terms + blurred_force(tile, measures.x_size) * most_per_unit;
  return compare(size * to_caller, noise * to_caller, absolute_force(tile) + relative * to_caller);
}

/// In scaled units.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real gap_tolerance(const Tile<Team>& tile, const Measures<Real>& measures) {
  return tile.eps_abs() * tile.get(Scalar::cost_size) * inverse_power(tile.cost_unit()) +
         tile.eps_rel() * max(max(abs(measures.curvature), abs(measures.slope)), abs(measures.support)) +
         blurred_force(tile, measures.x_size) * min(measures.total_size, kSensibleSize * tile.plan.n);
}

/// Where only the rounding in P keeps x from going on along a ray.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> is_runaway(const Tile<Team>& tile, const Measures<Real>& measures) {
  const auto x = tile[Vector::value];
  const auto far = measures.x_size > kRunaway && abs(measures.curvature) > 0.1 * abs(measures.slope);
  if (!tile.team.any(far)) {
    return far;
  }
  Real terms = 0.0;
  tile.team.each(tile.plan.n, [&](int j) {
    terms += abs(x[j]) * list_magnitude<Real>(tile.plan.p_columns, j, tile[Vector::p], x);
  });
  terms = tile.team.sum(terms);
  return far && measures.curvature < kCurvatureNoise * tile.get(Scalar::weight) * terms;
}

template <class Real>
struct Assessment {
  MaskOf<Real> passes;
  MaskOf<Real> near;
  Real primal;
  Real dual;
  Real gap;
  MaskOf<Real> gap_is_noise;  ///< All else holds, and the gap is what rounding x and y leaves.
};

/// Tests the `judged` instances against the tolerances. The gap is the cheapest test and usually the last to
/// pass, so the others are computed only where it is near, or where `recorded` asks for their figures.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Assessment<Real> assess(const Tile<Team>& tile, const Measures<Real>& measures,
                                         MaskOf<Real> judged, MaskOf<Real> recorded) {
  const bool optimum = tile.stage.goal == Goal::optimum;
  const Real lasting = tile.curved() ? tile.get(Scalar::gap_noise) : Real(0.0);
  const Residual<Real> gap =
      compare(optimum ? abs(measures.gap) : 0.0 * measures.gap,
              optimum ? rounding(tile) * (measures.x_size + 1.0) * measures.total_size + lasting : Real(0.0),
              optimum ? gap_tolerance(tile, measures) : Real(1.0));
  const auto noisy =
      tile.flag(Scalar::precise) && gap.size <= kEpsilon * (measures.x_size + 1.0) * measures.total_size;
  const auto near = judged && (gap.near || noisy);
  if (!tile.team.any(near || recorded)) {
    return {near, near, kInfinity, kInfinity, kInfinity, near};
  }
  const Residual<Real> primal = primal_residual(tile, measures, near, tile.team.any(recorded));
  if (!tile.team.any(primal.near || recorded)) {
    return {primal.near, primal.near, kInfinity, kInfinity, kInfinity, primal.near};
  }
  const Residual<Real> dual = optimum ? dual_residual(tile, measures) : gap;
  const auto runaway = is_runaway(tile, measures);
  return {gap.holds && dual.holds && primal.holds && !runaway,
          primal.near && dual.near,
          primal.size,
          dual.size,
          gap.size * tile.cost_unit(),
          noisy && !gap.holds && dual.holds && primal.holds};
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
