// The verdict's tests of the three residuals against the caller's tolerances, with room for rounding.
#pragma once

#include "kernels/verdict/residuals.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// A residual must be within this much of its tolerance, which covers the rounding of the comparison itself.
inline constexpr double kMargin = 0.999;
/// An instance turns to compensated products once its residuals are within this many roundings of passing.
inline constexpr double kNearNoise = 100.0;
/// A runaway iterate has terms so large that eps_rel would excuse anything. It excuses at most this much of
/// one plus the constraint's value, in scaled units.
inline constexpr double kMostViolation = 1e-5;
/// Past this size of x, the curvature x'Px must be more than kCurvatureNoise of its own terms to hold it
/// there.
inline constexpr double kRunaway = 1e8;
inline constexpr double kCurvatureNoise = 1e-14;
/// The most that the feasible point of an unbounded instance may violate a constraint.
inline constexpr double kUnboundedViolation = 1e-7;

template <class Real>
struct Residual {
  Real size;           ///< In the caller's units.
  MaskOf<Real> holds;  ///< It is within the tolerance, whatever rounding did.
  MaskOf<Real> near;   ///< It may be within the tolerance, but for rounding.
};

template <class Real>
PROXFLOCK_INLINE Residual<Real> compare(Real size, Real noise, Real tolerance) {
  const auto finite = tolerance < kInfinity;  // It is not where a multiplier pushes against no bound.
  return {size, finite && size + noise <= kMargin * tolerance,
          finite && size - kNearNoise * noise <= tolerance};
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real rounding(const Tile<Team>& tile) {
  return only(!tile.flag(Scalar::precise), kEpsilon);
}

/// The size is whole where the residual is `near`, and everywhere if `sized`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Residual<Real> primal_residual(const Tile<Team>& tile, const Measures<Real>& measures,
                                              MaskOf<Real> wanted, bool sized) {
  const Plan& plan = tile.plan;
  const bool for_ray = tile.stage.goal == Goal::feasibility;
  const double eps_abs = for_ray ? min(tile.job.eps_abs, kUnboundedViolation) : tile.job.eps_abs;
  const double eps_rel = for_ray ? 0.0 : tile.job.eps_rel;
  const auto value = tile[Vector::value];
  const auto lower = tile[Vector::bound];
  const auto upper = lower + plan.constraints;
  const auto precise = tile.flag(Scalar::precise);
  const Real noise = rounding(tile) * measures.x_size;
  Residual<Real> all{0.0, wanted, wanted};
  const auto test = [&](int c, int node, Real unit, Real norm, bool is_row, bool plain) {
    const int row = node - plan.n;
    const Real lost =
        is_row && !plain && some(precise) ? only(precise, tile[Vector::spare_change][row]) : Real(0.0);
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
    const Real row_noise = is_row ? noise : Real(0.0);
    if (!some(all.near && !(violation + row_noise <= kMargin * absolute))) {
      return true;
    }
    const Real terms =
        is_row ? list_magnitude<Real>(plan.a_rows, row, tile[Vector::a], value) : abs(value[node]);
    const Residual<Real> one =
        compare(violation, min(row_noise, rounding(tile) * terms),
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
  return {tile.team.max(all.size), !tile.team.either(!all.holds), !tile.team.either(!all.near)};
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Residual<Real> dual_residual(const Tile<Team>& tile, const Measures<Real>& measures) {
  const Real w = tile.get(Scalar::weight);
  const Real to_caller = inverse_power(tile.get(Scalar::cost_scale));
  Real size = 0.0;
  Real terms = 0.0;
  Real most_per_unit = 0.0;
  tile.team.each(tile.plan.n, [&](int j) {
    const Real per_unit = inverse_power(tile[Vector::unit][j]);
    const Real px = w * tile[Vector::px][j];
    const Real q = w * tile[Vector::q][j];
    const Real z = tile.on_variable(tile[Vector::multiplier], j);
    const Real residual = tile[Vector::residual][j];
    size = max(abs(residual) * per_unit, size);
    terms = max(max(max(abs(px), abs(q)), max(abs(z), abs(residual - px - q - z))) * per_unit, terms);
    most_per_unit = max(per_unit, most_per_unit);
  });
  size = tile.team.max(size);
  terms = tile.team.max(terms);
  const Real noise =
      rounding(tile) * (measures.x_size + measures.y_size + 1.0) * tile.team.max(most_per_unit);
  return compare(size * to_caller, noise * to_caller,
                 tile.job.eps_abs * tile.get(Scalar::cost_size) + tile.job.eps_rel * terms * to_caller);
}

/// In scaled units.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real gap_tolerance(const Tile<Team>& tile, const Measures<Real>& measures) {
  return tile.job.eps_abs * tile.get(Scalar::cost_size) * tile.get(Scalar::cost_scale) +
         tile.job.eps_rel * max(max(abs(measures.curvature), abs(measures.slope)), abs(measures.support));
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
  const Residual<Real> gap =
      compare(optimum ? abs(measures.gap) : 0.0 * measures.gap,
              optimum ? rounding(tile) * (measures.x_size + 1.0) * measures.total_size : Real(0.0),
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
          gap.size * inverse_power(tile.get(Scalar::cost_scale)),
          noisy && !gap.holds && dual.holds && primal.holds};
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
