// `interior`: the proximal point subproblem, centred at the current iterate, by Mehrotra's
// predictor-corrector.
#pragma once

#include "kernels/methods/interior_control.hpp"
#include "kernels/methods/interior_start.hpp"
#include "kernels/verdict/verdict.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace interior {

/// Refinement aims at this much of each residual, or of what mu will make of it.
inline constexpr double kWantedDefect = 1e-2;
/// In multiples of that aim: past the first the proximal terms grow, and past the second there is no step.
/// With a lost pivot there is none past the first: the error lies in that variable, and undoes many steps.
inline constexpr double kPoorSolve = 100;
inline constexpr double kUselessSolve = 1e4;
/// Complementarity goes no further than this much of the gap's tolerance before the verdict has passed it: a
/// smaller mu only makes the system harder.
inline constexpr double kLeastGapShare = 1e-2;
/// A predictor shorter than this says little about the second-order terms, which are then trusted in
/// proportion.
inline constexpr double kTrustedLength = 0.1;
/// A step goes 1 - mu of the way to the boundary, within these limits.
inline constexpr double kLeastFraction = 0.995;
inline constexpr double kMostFraction = 1.0 - 1e-6;
/// A step that the boundary cuts to less than this goes only so much of the way, to leave room for the next.
inline constexpr double kBlockedLength = 0.5;
inline constexpr double kBlockedFraction = 0.9;
/// Along a curved boundary the two sides take one length. It goes this much of the way, and less by so much
/// of what the boundary cuts off.
inline constexpr double kCurvedFraction = 0.99;
inline constexpr double kCurvedCaution = 0.1;
/// Whatever holds mu up, a step aims at no more than this much of it.
inline constexpr double kLeastFall = 0.5;
/// Until mu is this small, the barrier may be what holds x.
inline constexpr double kDeepMu = 1e-17;

/// Solves for `step`. Returns the defect over its aim, where `careful` holds.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real solve(const Tile<Team>& tile, MaskOf<Real> careful) {
  const PrimalDual<Real> size = weighty_residuals(tile);
  return kkt::solve_refined(
      tile, tile.get(Scalar::weight), tile.get(Scalar::rho), tile[Vector::residual], careful,
      kkt::Defect<Real>{kWantedDefect * size.dual + 1e-300, kWantedDefect * size.primal + 1e-300});
}

/// The steps to the boundary, from this thread's fastest relative falls.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE PrimalDual<Real> lengths_of(const Tile<Team>& tile, PrimalDual<Real> fall) {
  if (tile.curved()) {
    fall.primal = fall.dual = max(fall.primal, fall.dual);
  }
  return {1.0 / tile.team.max(fall.primal), 1.0 / tile.team.max(fall.dual)};
}

/// Follows the predictor in `step`, and fills the corrector's system.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void aim_corrector(const Tile<Team>& tile, MaskOf<Real> stepping) {
  const Real mu = tile.get(Scalar::mu);
  Prediction<Real> sums{{1.0, 1.0}};
  for_terms(tile, [&](auto term) { term.barrier().predict(sums); });
  const auto [primal, dual] = lengths_of(tile, sums.fall);
  const Real first_order = tile.team.sum(sums.first_order);
  // Were both products free to fuse, the bits would follow the compiler's choice.
  const Real second_order = rounded_product(primal * dual, tile.team.sum(sums.second_order));
  const Real change = (dual - primal) * first_order + second_order;
  const Real predicted = (1.0 - primal) * mu + change / tile.get(Scalar::side_count);
  const Real ratio = clip(predicted / (mu + 1e-300), 0.0, 1.0);
  const Real least = only(everywhere<Real>(!tile.has_l1()) && !tile.flag(Scalar::passed),
                          kLeastGapShare * tile.get(Scalar::gap_tolerance) / tile.get(Scalar::side_count));
  const Real dx = largest_of(tile.team, tile[Vector::step], tile.plan.n);
  tile.set(Scalar::drift, stepping, ratio * dx);
  const Real held_back = has_ridge(tile) ? Real(0.0) : proximal_mu(tile, dx);
  const Real target = max(ratio * ratio * ratio * mu, min(max(least, held_back), kLeastFall * mu));
  tile.set(Scalar::careful, stepping && held_back > mu, 1.0);
  const Real trust = min(min(primal, dual) * (1.0 / kTrustedLength), 1.0);
  for_terms(tile, [&](auto term) { term.barrier().correct(target, trust); });
}

/// The steps to the boundary, which are NaN where the direction is not finite.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS PrimalDual<Real> reach(const Tile<Team>& tile) {
  PrimalDual<Real> fall{0.0, 0.0};
  for_terms(tile, [&](auto term) { term.barrier().reach(fall); });
  const Real poison = only(has_non_finite(tile, tile[Vector::step], tile.plan.n + tile.plan.m), kNaN);
  const PrimalDual<Real> length = lengths_of(tile, fall);
  return {length.primal + poison, length.dual + poison};
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void take_step(const Tile<Team>& tile, PrimalDual<Real> length, MaskOf<Real> moving) {
  const auto x = tile[Vector::value];
  const auto step = tile[Vector::step];
  for_terms(tile, [&](auto term) { term.barrier().move(length, moving); });
  tile.team.each(tile.plan.n, [&](int j) { x[j] = select(moving, x[j] + length.primal * step[j], x[j]); });
}

/// Adds the ridge's force to `residual`. A stiff P alone would leave Px at about q / w, so it also gathers a
/// multiplier for Px = 0.
template <class Team>
PROXFLOCK_INLINE void add_ridge(const Tile<Team>& tile) {
  const auto bend = tile[Vector::bend];
  const auto first = !tile.flag(Scalar::steps);
  tile.team.each(tile.plan.n, [&](int j) {
    bend[j] = only(!first, bend[j] + tile.get(Scalar::weight) * tile[Vector::px][j]);
    tile[Vector::residual][j] += tile[Vector::value][j] + bend[j];
  });
}

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>>
struct Method {
  static constexpr Needs kNeeds{.reported = Algorithm::interior};

  PROXFLOCK_INLINE static void start(const Tile<Team>& tile, Mask warm) {
    start_at(tile, warm);
    if (tile.team.any(warm)) {
      measure(tile);
    }
  }

  PROXFLOCK_PASS static void prepare(const Tile<Team>& tile) {
    if (has_ridge(tile)) {
      add_ridge(tile);
    }
    Real primal = 0.0;
    Real products = 0.0;
    for_terms(tile, [&](auto term) { term.barrier().linearise(primal, products); });
    watch(tile,
          Progress<Real>{tile.team.max(primal), largest_of(tile.team, tile[Vector::residual], tile.plan.n),
                         tile.team.sum(products) / tile.get(Scalar::side_count)});
  }

  PROXFLOCK_PASS static Proposal<Real> advance(const Tile<Team>& tile, Mask sound) {
    const Team& team = tile.team;
    const auto running = tile.running();
    const auto careful = running && tile.flag(Scalar::careful);
    const auto usable = running && (sound || careful);  // Refinement shows whether a lost pivot mattered.
    const auto starting = usable && tile.get(Scalar::phase) == kStarting;
    const auto stepping = usable && !starting;

    Real error = solve(tile, careful);
    auto moved = starting;
    if (team.any(starting)) {
      const auto poisoned = has_non_finite(tile, tile[Vector::step], tile.plan.n + tile.plan.m);
      moved = starting && !poisoned;
      finish_cold_start(tile, moved);
    }
    PrimalDual<Real> length{0.0, 0.0};
    if (team.any(stepping)) {
      aim_corrector(tile, stepping);
      error = select(stepping, solve(tile, careful && stepping), error);
      const PrimalDual<Real> boundary = reach(tile);
      const Real fraction =
          clip(1.0 - tile.get(Scalar::mu) / tile.get(Scalar::first_mu), kLeastFraction, kMostFraction);
      const auto moving = stepping && boundary.primal > 0.0 && boundary.dual > 0.0 &&
                          error < select(sound, Real(kUselessSolve), Real(kPoorSolve));
      const auto within = [&](Real most) {
        if (tile.curved()) {
          return min(most * (kCurvedFraction - kCurvedCaution * max(1.0 - most, 0.0)), 1.0);
        }
        return min(most * select(most < kBlockedLength, Real(kBlockedFraction), fraction), 1.0);
      };
      length = {within(boundary.primal), within(boundary.dual)};
      take_step(tile, length, moving);
      moved = moved || moving;
    }
    tile.set(Scalar::step_length, only(moved && stepping, min(length.primal, length.dual)));
    free_jams(tile, moved && stepping);
    const auto failed = running && (!moved || error > kPoorSolve);
    const bool eager = tile.curved();  // Its proximal terms follow the residuals from the first step.
    if (eager || team.any(failed || careful)) {
      regularise(tile, failed, (careful || everywhere<Real>(eager)) && stepping && error <= 1.0);
    }
    return {running, moved && stepping, everywhere<Real>(false),
            only(has_stalled(tile), double{kNumericalError}), tile.get(Scalar::mu) > kDeepMu};
  }
};

}  // namespace interior
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
