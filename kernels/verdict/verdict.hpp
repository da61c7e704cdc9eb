// The one verdict. Methods propose an iterate and their last step; this alone says solved, infeasible or
// unbounded.
#pragma once

#include "kernels/verdict/certificates.hpp"
#include "kernels/verdict/retouch.hpp"
#include "kernels/verdict/tolerances.hpp"
#include "kernels/verdict/trace.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// The gap is of second order in some errors of x. An instance that has passed takes a few more steps, until
/// its method's doubt is within this many tolerances.
inline constexpr double kSettledDoubt = 10;
inline constexpr double kSettlingSteps = 3;

/// Copies x and the multipliers to or from `best`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void copy_best(const Tile<Team>& tile, MaskOf<Real> where, bool restore) {
  if (!tile.team.any(where)) {
    return;
  }
  const auto copy = [&](ArrayOf<Team> current, ArrayOf<Team> best, int count) {
    const auto from = restore ? best : current;
    const auto to = restore ? current : best;
    tile.team.each(count, [&](int k) {
      if (some(where)) {
        to[k] = select(where, from[k], to[k]);
      }
    });
  };
  copy(tile[Vector::value], tile[Vector::best], tile.plan.n);
  copy(tile[Vector::multiplier], tile[Vector::best] + tile.plan.n, tile.plan.constraints);
}

/// How far the best iterate is from a solution.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real best_error(const Tile<Team>& tile) {
  return max(max(tile.get(Scalar::primal_residual), tile.get(Scalar::dual_residual)),
             tile.get(Scalar::duality_gap));
}

/// In the caller's units.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real objective_of(const Tile<Team>& tile, const Measures<Real>& measures) {
  const Real cost = 0.5 * measures.curvature + measures.slope + measures.terms;
  return cost * inverse_power(tile.get(Scalar::cost_scale)) + tile.get(Scalar::constant);
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void record(const Tile<Team>& tile, MaskOf<Real> where, const Measures<Real>& measures,
                             const Assessment<Real>& found) {
  tile.set(Scalar::objective, where, objective_of(tile, measures));
  tile.set(Scalar::primal_residual, where, found.primal);
  tile.set(Scalar::dual_residual, where, found.dual);
  tile.set(Scalar::duality_gap, where, found.gap);
}

/// Ends the `capped` instances that are feasible at no more than the level. A solution ends one too: the
/// level is too low where it lies below even the dual bound.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void judge_level(const Tile<Team>& tile, MaskOf<Real> capped, const Measures<Real>& measures,
                                const Assessment<Real>& found) {
  const Real excess = objective_of(tile, measures) - tile.get(Scalar::level);
  const Real tolerance = gap_tolerance(tile, measures) * inverse_power(tile.get(Scalar::cost_scale));
  const auto cheap = primal_residual(tile, measures, capped && excess <= 0.0, false).holds;
  record(tile, cheap || found.passes, measures, found);
  tile.end(cheap || (found.passes && excess <= tolerance), kFeasible);
  tile.end(found.passes, kLevelTooLow);
}

/// What a method says beside its iterate.
template <class Real>
struct Proposal {
  MaskOf<Real> judged;   ///< The instances to look at.
  MaskOf<Real> stepped;  ///< `step` and `row_change` hold the last step, which may be a certificate.
  MaskOf<Real> farkas;   ///< The method believes that `row_change` is one.
  Real give_up;          ///< Where not zero, the Outcome of an instance that gets no verdict now.
  /// The method's estimate of the error in x, in scaled units, where that may be far above the residuals.
  Real doubt = 0.0;
};

/// The proposal of a method that takes whole steps, and has a certificate where `farkas` holds.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Proposal<Real> full_step(const Tile<Team>& tile,
                                          MaskOf<Real> farkas = everywhere<Real>(false)) {
  tile.set(Scalar::step_length, 1.0);
  return {tile.running(), everywhere<Real>(false), farkas, 0.0};
}

/// At a solution -support and -q'x are what x'C'y and x'Px account for. Past this factor, look for a proof.
inline constexpr double kSuspicion = 2.0;
/// A proximal step along a ray is of the order 1 / rho. Short of this size, x has taken none.
inline constexpr double kFarOut = 10.0;

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void try_certificates(const Tile<Team>& tile, const Measures<Real>& measures,
                                       const Proposal<Real>& proposal) {
  const auto deep = proposal.judged && -measures.support > kSuspicion * measures.pull;
  if (tile.team.any(deep && tile.running())) {
    try_farkas(tile, deep, tile[Vector::multiplier] + tile.plan.n, measures.x_size);
  }
  const auto slow = proposal.stepped && tile.flag(Scalar::careful);
  const auto by_step =
      (deep && proposal.stepped) || proposal.farkas || (slow && -measures.support > measures.pull);
  if (tile.team.any(by_step && tile.running())) {
    try_farkas(tile, by_step, tile[Vector::row_change], measures.x_size);
  }
  const auto falling = proposal.stepped && -(measures.slope + measures.terms) >
                                               kSuspicion * (measures.curvature + abs(measures.support));
  const auto runs_off = (falling || slow) && (measures.x_size > kFarOut ||
                                              everywhere<Real>(tile.stage.variant == Variant::recession));
  if (tile.stage.goal == Goal::optimum && tile.team.any(runs_off && tile.running())) {
    try_ray(tile, runs_off, tile[Vector::step], measures.x_size);
    if (tile.stage.variant == Variant::recession) {  // There the iterate itself meets no bound.
      try_ray(tile, runs_off, tile[Vector::value], measures.x_size);
    }
  }
}

/// Renews the residuals, and ends the instances that have a verdict or have been given up.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void judge(const Tile<Team>& tile, Proposal<Real> proposal,
                          Products products = Products::wanted) {
  const Team& team = tile.team;
  proposal.judged = proposal.judged && tile.running();
  const auto last = proposal.judged && proposal.give_up != 0.0;
  const auto kept = last || (proposal.judged && tile.flag(Scalar::careful));
  Measures<Real> measures = measure(tile, products);
  tile.set(Scalar::gap_tolerance, proposal.judged, gap_tolerance(tile, measures));
  const bool capped =
      tile.job.capped && tile.stage.goal == Goal::optimum && tile.stage.variant == Variant::given;
  const auto traced = proposal.judged && is_traced(tile);
  const auto recorded = capped ? proposal.judged : kept || traced;
  Assessment<Real> found = assess(tile, measures, proposal.judged, recorded);

  const auto tried = tile.has_l1() ? found.passes : found.gap_is_noise;
  if (team.any(tried)) {
    team.each(tile.plan.n, [&](int j) { tile[Vector::spare_columns][j] = tile[Vector::value][j]; });
    if (tile.has_l1()) {
      for_terms(tile, [&](auto term) { term.checks().snap(tried); });
    } else {
      round_away_gap(tile, tried, measures.gap, gap_tolerance(tile, measures));
    }
    const auto passes = assess(tile, measure(tile), tried, tried).passes;
    const auto x = tile[Vector::value];
    team.each(tile.plan.n, [&](int j) { x[j] = select(passes, x[j], tile[Vector::spare_columns][j]); });
    measures = measure(tile);
    found = assess(tile, measures, proposal.judged, recorded);
    found.passes = passes || (found.passes && !tried);
  }
  if (tile.job.trace.rows != nullptr) {
    add_to_trace(tile, traced, objective_of(tile, measures), found.primal, found.dual, found.gap);
  }
  if (capped) {
    judge_level(tile, proposal.judged, measures, found);
  }

  const auto passed_before = proposal.judged && tile.flag(Scalar::passes);
  if (team.any(found.near || kept || passed_before)) {
    const auto goes_on = found.passes &&
                         proposal.doubt > kSettledDoubt * max(tile.job.eps_abs, tile.job.eps_rel) &&
                         everywhere<Real>(tile.stage.goal == Goal::optimum) && !last &&
                         tile.get(Scalar::passes) < kSettlingSteps;
    const auto better = kept && !found.passes && !passed_before &&
                        max(max(found.primal, found.dual), found.gap) < best_error(tile);
    record(tile, found.passes || better, measures, found);
    copy_best(tile, better || goes_on, false);
    copy_best(tile, passed_before && !found.passes, true);
    tile.set(Scalar::passes, goes_on, tile.get(Scalar::passes) + 1.0);
    tile.end((found.passes || passed_before) && !goes_on,
             tile.stage.goal == Goal::optimum ? kSolved : kFeasible);
    tile.set(Scalar::precise, found.near && !found.passes && tile.running(), 1.0);
  }
  try_certificates(tile, measures, proposal);
  if (team.any(last)) {
    const auto unfinished = last && tile.running();
    copy_best(tile, unfinished && best_error(tile) < kInfinity, true);
    tile.set(Scalar::status, unfinished, proposal.give_up);
  }
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
