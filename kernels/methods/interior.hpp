// `interior`: the proximal point subproblem, centred at the current iterate, by Mehrotra's
// predictor-corrector.
#pragma once

#include "kernels/kkt/kkt.hpp"
#include "kernels/methods/interior_control.hpp"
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

template <class Team>
PROXFLOCK_INLINE void prepare(const Tile<Team>& tile) {
  watch(tile, linearise(tile));
}

/// Solves for `step`. Returns the defect over its aim, where `careful` holds.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real solve(const Tile<Team>& tile, MaskOf<Real> careful) {
  const auto aim = [&](Scalar residual) {
    return kWantedDefect * max(tile.get(residual), kMinorResidual * tile.get(Scalar::mu)) + 1e-300;
  };
  return kkt::solve_refined(tile, tile.get(Scalar::weight), tile.get(Scalar::rho), tile[Vector::residual],
                            careful, kkt::Defect<Real>{aim(Scalar::dual_size), aim(Scalar::primal_size)});
}

/// Follows the predictor in `step`, and fills the corrector's system.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void aim_corrector(const Tile<Team>& tile) {
  const Real mu = tile.get(Scalar::mu);
  const Prediction<Real> predicted = predict(tile);
  const Real ratio = clip(predicted.mu / (mu + 1e-300), 0.0, 1.0);
  const Real least = only(everywhere<Real>(!tile.has_l1()) && !tile.flag(Scalar::passes),
                          kLeastGapShare * tile.get(Scalar::gap_tolerance) / tile.get(Scalar::side_count));
  const Real reach = min(predicted.length.primal, predicted.length.dual);
  correct(tile, max(ratio * ratio * ratio * mu, min(least, mu)), min(reach * (1.0 / kTrustedLength), 1.0));
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Proposal<Real> advance(const Tile<Team>& tile, MaskOf<Real> sound) {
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
  StepLengths<Real> length{0.0, 0.0};
  Real doubt = 0.0;
  if (team.any(stepping)) {
    aim_corrector(tile);
    error = select(stepping, solve(tile, careful && stepping), error);
    const StepLengths<Real> boundary = complete_direction(tile);
    const Real fraction = clip(1.0 - tile.get(Scalar::mu), kLeastFraction, kMostFraction);
    const auto moving = stepping && boundary.primal > 0.0 && boundary.dual > 0.0 &&
                        error < select(sound, Real(kUselessSolve), Real(kPoorSolve));
    length = {min(fraction * boundary.primal, 1.0), min(fraction * boundary.dual, 1.0)};
    doubt = only(moving, take_step(tile, length, moving));
    moved = moved || moving;
  }
  tile.set(Scalar::step_length, only(moved && stepping, min(length.primal, length.dual)));
  const auto failed = running && (!moved || error > kPoorSolve);
  if (team.any(failed || careful)) {
    regularise(tile, failed, careful && stepping && error <= 1.0);
  }
  return {running, moved && stepping, everywhere<Real>(false),
          only(has_stalled(tile), double{kNumericalError}), doubt};
}

}  // namespace interior
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
