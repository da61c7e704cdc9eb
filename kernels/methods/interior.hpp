// `interior`: the proximal point subproblem, centred at the current iterate, by Mehrotra's
// predictor-corrector.
#pragma once

#include "kernels/kkt/kkt.hpp"
#include "kernels/methods/interior_direction.hpp"
#include "kernels/methods/verdict.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace interior {

/// Most instances end before this many steps, and never pay for refinement.
inline constexpr double kCarefreeSteps = 20;
/// The method gives up after this many steps in which no measure of progress reached a new low.
inline constexpr double kPatience = 15;
/// The error in x is about the largest min(s, z), which may be far above the gap. It aims at this many
/// tolerances.
inline constexpr double kSettled = 10;
inline constexpr double kLeastRegularisation = 1e-18;
inline constexpr double kMostRegularisation = 1e-3;

/// Notes the progress, and turns careful where a long step has not reduced the residuals.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void watch(const Tile<Team>& tile, const Progress<Real>& now) {
  const Real residual = max(now.primal, now.dual);
  const Real before = max(tile.get(Scalar::primal_size), tile.get(Scalar::dual_size));
  const Real length = tile.get(Scalar::step_length);
  const auto held_back = length > 0.0 &&
                         now.primal > (1.0 - TUNE(22, 0.5) * length) * tile.get(Scalar::primal_size) &&
                         now.primal > TUNE(23, 0.01) * now.mu;
  const auto inaccurate = held_back || (length > 0.9 && residual > 0.5 * before && residual > 0.01 * now.mu);
  tile.set(Scalar::careful, inaccurate || tile.get(Scalar::steps) >= TUNE(2, kCarefreeSteps), 1.0);
  tile.set(Scalar::primal_size, now.primal);
  tile.set(Scalar::dual_size, now.dual);
  tile.set(Scalar::mu, now.mu);
  const auto careful = tile.flag(Scalar::careful);
  if (tile.team.any(careful)) {
    const auto note = [&](Scalar least, Real value) {
      const auto lower = careful && value < 0.9 * tile.get(least);
      tile.set(least, lower, value);
      return lower;
    };
    const auto primal = note(Scalar::least_primal, now.primal);
    const auto dual = note(Scalar::least_dual, now.dual);
    const auto mu = note(Scalar::least_mu, now.mu);
    tile.set(Scalar::idle_steps,
             only(careful && !(primal || dual || mu), tile.get(Scalar::idle_steps) + 1.0));
  }
}

template <class Team>
PROXFLOCK_INLINE void prepare(const Tile<Team>& tile) {
  watch(tile, linearise(tile));
}

/// Strengthens the proximal terms where the factorisation `failed`. Elsewhere it weakens the one that is
/// holding a careful instance back: a step leaves rho * dx of the dual residual, and delta * dy of the
/// primal.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void regularise(const Tile<Team>& tile, MaskOf<Real> failed, MaskOf<Real> accurate) {
  Real rho = tile.get(Scalar::rho);
  Real delta = tile.get(Scalar::delta);
  Real dx = 0.0;
  Real dy = 0.0;
  tile.team.each(tile.plan.n, [&](int j) { dx = max(abs(tile[Vector::step][j]), dx); });
  tile.team.each(tile.plan.m, [&](int i) { dy = max(abs(tile[Vector::row_change][i]), dy); });
  dx = tile.team.max(dx);
  dy = tile.team.max(dy);
  const Real slow_dual =
      rho * dx / (tile.get(Scalar::dual_size) + TUNE(27, 0.0) * tile.get(Scalar::gap_tolerance) + 1e-300);
  const Real slow_primal =
      delta * dy / (tile.get(Scalar::primal_size) + TUNE(27, 0.0) * tile.get(Scalar::gap_tolerance) + 1e-300);
  const auto rho_hurts = slow_dual > TUNE(3, 0.05);
  const auto delta_hurts = slow_primal > TUNE(3, 0.05);
  const auto room = accurate && rho * delta > tile.get(Scalar::least_product);
  tile.set(Scalar::least_product,
           select(failed, 200.0 * rho * delta, TUNE(4, 0.3) * tile.get(Scalar::least_product)));
  const auto revised = [&](Real term, MaskOf<Real> hurts, MaskOf<Real> other_hurts) {
    const Real raised = select(hurts && !other_hurts, Real(TUNE(24, 1.0)),
                               select(other_hurts && !hurts, Real(TUNE(25, 100.0)), Real(10.0)));
    const Real traded =
        select(accurate && !room && hurts && !other_hurts, Real(1.0 / TUNE(26, 10.0)),
               select(accurate && !room && other_hurts && !hurts, Real(TUNE(26, 10.0)), Real(1.0)));
    return max(term * select(failed, raised, select(room && hurts, Real(0.1), traded)), kLeastRegularisation);
  };
  tile.set(Scalar::rho, revised(rho, rho_hurts, delta_hurts));
  tile.set(Scalar::delta, revised(delta, delta_hurts, rho_hurts));
  tile.set(Scalar::careful, failed, 1.0);
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Proposal<Real> advance(const Tile<Team>& tile, MaskOf<Real> sound) {
  const Team& team = tile.team;
  const auto running = tile.running();
  sound = sound || (tile.flag(Scalar::careful) && everywhere<Real>(TUNE(21, 1) > 0));
  const auto starting = running && tile.get(Scalar::phase) == kStarting;
  const auto stepping = running && sound && !starting;
  const auto careful = running && sound && tile.flag(Scalar::careful);
  const Real w = tile.get(Scalar::weight);
  const Real rho = tile.get(Scalar::rho);
  const Real mu = tile.get(Scalar::mu);
  const Real size = max(max(tile.get(Scalar::primal_size), tile.get(Scalar::dual_size)), mu);
  const kkt::Defect<Real> wanted{
      TUNE(5, 1e-2) * max(tile.get(Scalar::dual_size), TUNE(6, 1e-2) * min(mu, size)) + 1e-300,
      TUNE(5, 1e-2) * max(tile.get(Scalar::primal_size), TUNE(6, 1e-2) * min(mu, size)) + 1e-300};

  Real error = kkt::solve_refined(tile, w, rho, tile[Vector::residual], careful, wanted);
  auto moved = starting && sound;
  if (team.any(moved)) {
    const auto poisoned = has_non_finite(tile, tile[Vector::step], tile.plan.n + tile.plan.m);
    moved = moved && !poisoned;
    finish_cold_start(tile, moved);
  }
  StepLengths<Real> length{0.0, 0.0};
  Real ambiguity = 0.0;
  if (team.any(stepping)) {
    const Prediction<Real> predicted = predict(tile);
    const Real ratio = clip(predicted.mu / (mu + 1e-300), 0.0, 1.0);
    const Real least = tile.has_l1()
                           ? Real(0.0)
                           : TUNE(7, 1e-2) * tile.get(Scalar::gap_tolerance) / tile.get(Scalar::side_count);
    const Real reach = min(predicted.length.primal, predicted.length.dual);
    correct(tile, max(ratio * ratio * ratio * mu, only(!tile.flag(Scalar::passes), min(least, mu))),
            min(TUNE(8, 10.0) * reach, 1.0));
    error =
        select(stepping,
               kkt::solve_refined(tile, w, rho, tile[Vector::residual], careful && stepping, wanted), error);
    const StepLengths<Real> boundary = complete_direction(tile);
    const Real fraction = clip(1.0 - mu, TUNE(9, 0.995), 1.0 - 1e-6);
    const auto moving = stepping && boundary.primal > 0.0 && boundary.dual > 0.0 && error < TUNE(10, 1e4);
    length = {min(fraction * boundary.primal, 1.0), min(fraction * boundary.dual, 1.0)};
    ambiguity = only(moving, take_step(tile, length, moving));
    moved = moved || moving;
  }
  tile.set(Scalar::step_length, only(moved && stepping, min(length.primal, length.dual)));
  const auto failed = running && (!moved || error > TUNE(11, 100.0));
  if (team.any(failed || careful)) {
    regularise(tile, failed, careful && stepping && error <= 1.0);
  }
  TRACE(
      "it %3.0f p %.1e d %.1e mu %.1e ap %.2f ad %.2f rho %.0e delta %.0e err %.1e sound %d precise %.0f "
      "best %.1e %.1e %.1e\n",
      tile.get(Scalar::steps), tile.get(Scalar::primal_size), tile.get(Scalar::dual_size), mu, length.primal,
      length.dual, rho, tile.get(Scalar::delta), error, sound, tile.get(Scalar::precise),
      tile.get(Scalar::primal_residual), tile.get(Scalar::dual_residual), tile.get(Scalar::duality_gap));
  const auto stalled =
      tile.get(Scalar::idle_steps) >= kPatience || max(rho, tile.get(Scalar::delta)) > kMostRegularisation;
  return {running, moved && stepping, everywhere<Real>(false), only(stalled, double{kNumericalError}),
          ambiguity > kSettled * max(tile.job.eps_abs, tile.job.eps_rel) &&
              everywhere<Real>(tile.stage.goal == Goal::optimum)};
}

}  // namespace interior
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
