// The one verdict. Methods propose an iterate and their last step; this alone says solved, infeasible or
// unbounded.
#pragma once

#include "kernels/verdict/certificates.hpp"
#include "kernels/verdict/handing_on.hpp"
#include "kernels/verdict/retouch.hpp"
#include "kernels/verdict/tolerances.hpp"
#include "kernels/verdict/trace.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// An instance that has passed goes on until it settles, or for this many steps that gain nothing.
inline constexpr double kSettlingSteps = 5;
/// Or for this many, where its residuals are all rounding.
inline constexpr double kIdleSteps = 2;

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
  return cost * tile.cost_unit() + tile.get(Scalar::constant);
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void record(const Tile<Team>& tile, MaskOf<Real> where, const Measures<Real>& measures,
                             const Assessment<Real>& found) {
  tile.set_together([&](auto set) {
    set(Scalar::objective, where, objective_of(tile, measures));
    set(Scalar::primal_residual, where, found.primal);
    set(Scalar::dual_residual, where, found.dual);
    set(Scalar::duality_gap, where, found.gap);
  });
}

/// Ends the `capped` instances that are feasible at no more than the level. A solution ends one too: the
/// level is too low where it lies below even the dual bound.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void judge_level(const Tile<Team>& tile, MaskOf<Real> capped, const Measures<Real>& measures,
                                const Assessment<Real>& found) {
  const Real excess = objective_of(tile, measures) - tile.get(Scalar::level);
  const Real tolerance = gap_tolerance(tile, measures) * tile.cost_unit();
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
  /// It is still closing in on x, in a way that the residuals need not show.
  MaskOf<Real> gaining = everywhere<Real>(false);
};

/// The proposal of a method that takes whole steps, and has a certificate where `farkas` holds.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Proposal<Real> full_step(const Tile<Team>& tile,
                                          MaskOf<Real> farkas = everywhere<Real>(false)) {
  return {tile.running(), everywhere<Real>(false), farkas, 0.0};
}

/// A proximal step along a ray is of the order 1 / rho. Short of this size, x has taken none.
inline constexpr double kFarOut = 10.0;

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void try_certificates(const Tile<Team>& tile, const Measures<Real>& measures,
                                       const Proposal<Real>& proposal) {
  // The suspicions come first, so that a GPU need not keep the measures in registers during the tests.
  const auto deep = proposal.judged && -measures.support > kSuspicion * measures.pull;
  const auto slow = proposal.stepped && tile.flag(Scalar::careful);
  const auto violated = measures.violation > settled_violation(tile, measures.x_size, Real(0.0));
  const auto by_step = (deep && proposal.stepped) || proposal.farkas || (slow && violated);
  const auto falling = proposal.stepped && -(measures.slope + measures.terms) >
                                               kSuspicion * (measures.curvature + abs(measures.support));
  const auto runs_off =
      seeks_ray(tile.stage) ? proposal.stepped : (falling || slow) && measures.x_size > kFarOut;
  if (tile.team.any(deep && tile.running())) {
    try_farkas(tile, deep, tile[Vector::multiplier] + tile.plan.n, measures.x_size);
  }
  if (tile.team.any(by_step && tile.running())) {
    try_farkas(tile, by_step, tile[Vector::row_change], measures.x_size);
  }
  if (tile.stage.goal == Goal::optimum && tile.team.any(runs_off && tile.running())) {
    if (tile.stage.variant != Variant::projection) {
      try_ray(tile, runs_off, tile[Vector::step], measures.x_size);
    }
    if (seeks_ray(tile.stage)) {  // There the iterate itself meets no bound.
      try_ray(tile, runs_off, tile[Vector::value], measures.x_size);
    }
  }
}

/// Ends the instances that pass and have settled, and keeps the best iterate of the others that are `kept`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void accept(const Tile<Team>& tile, const Measures<Real>& measures,
                             const Assessment<Real>& found, MaskOf<Real> kept) {
  const bool optimum = tile.stage.goal == Goal::optimum;
  const Real doubt = optimum ? doubt_of(tile, measures, found.dual, found.passes) : Real(0.0);
  const auto idle = tile.get(Scalar::waited) >= kIdleSteps && doubt >= 0.5 * tile.get(Scalar::doubt);
  const auto settled = found.passes && (doubt <= 1.0 || (idle && is_at_rounding(tile, measures)));
  record(tile, settled, measures, found);
  tile.end(settled, optimum ? kSolved : kFeasible);
  tile.set(Scalar::precise, found.near && !found.passes && tile.running(), 1.0);
  const auto passes = found.passes && !settled && everywhere<Real>(!tile.needs.shortcut);
  if (!tile.team.any(passes || (kept && !settled))) {
    return;
  }
  const auto first = !tile.flag(Scalar::passed);
  const auto surer = passes && (first || doubt <= tile.get(Scalar::doubt));
  const auto better =
      kept && !settled && first && max(max(found.primal, found.dual), found.gap) < best_error(tile);
  record(tile, surer || better, measures, found);
  copy_best(tile, surer || better, false);
  tile.set_together([&](auto set) {
    set(Scalar::waited, passes && doubt < 0.5 * tile.get(Scalar::doubt), 0.0);
    set(Scalar::doubt, surer, doubt);
    set(Scalar::passed, passes, 1.0);
  });
}

/// Ends the instances whose steps are over at their best iterates.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void give_up(const Tile<Team>& tile, const Proposal<Real>& proposal) {
  const auto passed = tile.flag(Scalar::passed);
  const bool given = tile.stage.variant == Variant::given;
  const auto waiting = proposal.judged && passed && !(proposal.gaining && everywhere<Real>(given));
  const Real waited = tile.get(Scalar::waited) + only(waiting, 1.0);
  const auto over = proposal.judged && tile.running() &&
                    (proposal.give_up != 0.0 || waited > kSettlingSteps || is_near_enough(tile));
  if (!tile.team.any(waiting || over)) {
    return;
  }
  tile.set(Scalar::waited, waited);
  copy_best(tile, over && best_error(tile) < kInfinity, true);
  const Real stalled = tile.needs.shortcut ? double{kIdle} : double{kNumericalError};
  Real outcome = select(proposal.give_up != 0.0, proposal.give_up, stalled);
  outcome =
      select(passed && tile.get(Scalar::doubt) < kUnbalanced, Real(given ? kUnsettled : kSolved), outcome);
  tile.set(
      Scalar::status, over,
      select(tile.flag(Scalar::refuted) && everywhere<Real>(!tile.needs.shortcut), Real(kRefuted), outcome));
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
  tile.set_together([&](auto set) {
    set(Scalar::gap_tolerance, proposal.judged,
        only(!tile.flag(Scalar::passed), gap_tolerance(tile, measures)));
    set(Scalar::x_size, proposal.judged, measures.x_size);
    set(Scalar::y_size, proposal.judged, measures.y_size);
  });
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

  if (team.any(found.near || kept)) {
    found.passes = found.passes && tile.running();
    accept(tile, measures, found, kept && tile.running());
  }
  if (tile.curved() && tile.stage.wary) {
    const auto suspect = proposal.stepped && proposal.give_up == 0.0 && is_suspect(tile, measures);
    proposal.give_up = select(suspect, Real(kSuspect), proposal.give_up);
  }
  try_certificates(tile, measures, proposal);
  give_up(tile, proposal);
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
