// The interior method's first point: from a warm start, or from one least-squares solve.
#pragma once

#include "kernels/terms/terms.hpp"
#include "kernels/verdict/blur.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace interior {

/// The first rho and delta. Without pivoting their product must stay well above the rounding of double
/// precision.
inline constexpr double kFirstRegularisation = 1e-9;
/// Beside a ridge of 1, delta can be this small.
inline constexpr double kRidgeDelta = 1e-13;

/// A warm start's mu is this much of its residual, within the two limits.
inline constexpr double kWarmCentring = 0.01;
inline constexpr double kLeastWarmMu = 1e-8;
inline constexpr double kMostWarmMu = 0.1;

/// A cold start takes no slack for smaller than this.
inline constexpr double kLeastColdSize = 1e-6;

/// This many steps in a row, each shorter than kShortStep, are a jam.
inline constexpr double kJamSteps = 3;
inline constexpr double kShortStep = 0.1;
/// Then the multipliers get this much more room, and mu at least this much.
inline constexpr double kDualRoom = 10;
inline constexpr double kMuRoom = 100;

/// Whether rho is a ridge of the problem's own, which stays centred at the origin.
template <class Team>
PROXFLOCK_INLINE bool has_ridge(const Tile<Team>& tile) {
  return tile.stage.variant == Variant::projection;
}

/// The natural residual of a warm start: how far it is from a solution.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real warm_residual(const Tile<Team>& tile) {
  Real primal = 0.0;
  for_terms(tile, [&](auto term) { term.barrier().natural_residual(primal); });
  primal = tile.team.max(primal);
  const Real dual = largest_of(tile.team, tile[Vector::residual], tile.plan.n);
  return max(primal, dual / max(largest_of(tile.team, tile[Vector::multiplier], tile.plan.constraints), 1.0));
}

/// Sets the barrier's variables. It changes the multipliers of the `warm` instances.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void start_at(const Tile<Team>& tile, MaskOf<Real> warm) {
  const bool any_warm = tile.team.any(warm);
  const Real mu = any_warm ? clip(kWarmCentring * warm_residual(tile), kLeastWarmMu, kMostWarmMu) : Real(1.0);
  Real count = 0.0;
  for_terms(tile, [&](auto term) { term.barrier().start(warm, mu, count); });
  tile.set(Scalar::side_count, max(tile.team.sum(count), 1.0));
  tile.set_together([&](auto set) {
    set(Scalar::phase, only(warm, kStepping));
    set(Scalar::rho, has_ridge(tile) ? Real(1.0) : max(steady_rho(tile), kFirstRegularisation));
    set(Scalar::delta, has_ridge(tile) ? kRidgeDelta : max(kFirstRegularisation, least_delta(tile)));
    set(Scalar::first_mu, 1.0);
    set(Scalar::least_product, 0.0);
    set(Scalar::least_primal, kInfinity);
    set(Scalar::least_dual, kInfinity);
    set(Scalar::least_mu, kInfinity);
    set(Scalar::primal_size, kInfinity);
    set(Scalar::dual_size, kInfinity);
    set(Scalar::idle_steps, 0.0);
  });
}

/// Moves the `starting` instances to the least-squares point in `step`, and centres their sides there.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void finish_cold_start(const Tile<Team>& tile, MaskOf<Real> starting) {
  Distances<Real> sums;
  for_terms(tile, [&](auto term) { term.barrier().survey(sums); });
  // The usual sizes of a slack and of a multiplier. A mean of roots is little moved by a few far bounds.
  const Real least = max(tile.team.max(sums.violation), kLeastColdSize);
  const Real roots = tile.team.sum(sums.roots) / tile.get(Scalar::side_count);
  const PrimalDual<Real> size{max(roots * roots, least),
                              max(tile.team.sum(sums.push) / tile.get(Scalar::side_count), least)};
  for_terms(tile, [&](auto term) { term.barrier().centre(starting, size); });
  const auto x = tile[Vector::value];
  tile.team.each(tile.plan.n, [&](int j) { x[j] = select(starting, tile[Vector::step][j], x[j]); });
  tile.set_together([&](auto set) {
    set(Scalar::first_mu, starting, min(size.primal * size.dual, 1.0));
    set(Scalar::phase, starting, kStepping);
  });
}

/// A start that is small beside the solution jams: the steps stay short while the multipliers creep up.
/// This centres such instances afresh, with room for far larger ones.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void free_jams(const Tile<Team>& tile, MaskOf<Real> stepped) {
  const auto is_short = stepped && tile.get(Scalar::step_length) < kShortStep && !tile.flag(Scalar::passed);
  const Real count = only(is_short, tile.get(Scalar::short_steps) + 1.0);
  const auto jammed = count >= kJamSteps;
  tile.set(Scalar::short_steps, only(!jammed, count));
  if (!tile.team.any(jammed)) {
    return;
  }
  const Real dual = kDualRoom * tile.get(Scalar::y_size);
  const Real primal = max(tile.get(Scalar::primal_size), kMuRoom * tile.get(Scalar::mu) / dual);
  for_terms(tile, [&](auto term) { term.barrier().widen(jammed, PrimalDual<Real>{primal, dual}); });
  tile.set_together([&](auto set) {
    set(Scalar::step_length, jammed, 0.0);
    set(Scalar::least_primal, jammed, kInfinity);
  });
}

}  // namespace interior
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
