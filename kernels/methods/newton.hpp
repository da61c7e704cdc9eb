// `newton`: the proximal method of multipliers. Each subproblem,
//
//     minimise  f(x) + rho/2 |x - x_k|^2 + the constraints' envelopes about y_k, with step delta,
//
// is solved by semismooth Newton, and then becomes the centre of the next.
#pragma once

#include "kernels/methods/semismooth.hpp"
#include "kernels/verdict/verdict.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace newton {

/// A small first delta triples the steps from a cold start; a warm one has its active set already.
inline constexpr double kColdDelta = 1.0;
inline constexpr double kWarmDelta = 1e-2;
inline constexpr double kFirstRho = 1e-7;
inline constexpr double kShrink = 0.1;
/// The usual floors. Each subproblem that still leaves a residual there lowers them, down to kLeastStep.
inline constexpr double kUsualDelta = 1e-6;
inline constexpr double kUsualRho = 1e-8;
inline constexpr double kLeastStep = 1e-13;
/// Once an iterate has passed, x settles along a weak curvature only under a rho that is weaker still.
inline constexpr double kLeastSettlingRho = 1e-15;
/// A ray is the limit of the proximal steps. With a larger rho they stay short, and so keep their digits.
inline constexpr double kRayRho = 1e-4;
inline constexpr double kMostRho = 1e-2;
inline constexpr double kCarefreeSteps = 40;

/// Scalar::phase: whether the last step ended its subproblem, or has yet to give the first multipliers.
inline constexpr double kSolving = 0.0;
inline constexpr double kSettled = 1.0;
inline constexpr double kFresh = 2.0;

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void keep_centre(const Tile<Team>& tile, MaskOf<Real> where, bool first) {
  const auto centre = tile[Vector::centre];
  const int n = tile.plan.n;
  tile.team.each(n + tile.plan.constraints, [&](int k) {
    const Real now = k < n ? tile[Vector::value][k] : tile[Vector::multiplier][k - n];
    centre[k] = first ? now : select(where, now, centre[k]);
  });
}

/// Begins the next subproblem where the last has ended: where its active set repeated, or its gradient is
/// small beside the move of the multipliers.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void renew_subproblem(const Tile<Team>& tile) {
  const Team& team = tile.team;
  const int n = tile.plan.n;
  const auto centre = tile[Vector::centre];
  const Real rho = tile.get(Scalar::rho);
  const Real delta = tile.get(Scalar::delta);
  Real gradient = 0.0;
  Real primal = 0.0;
  Real dual = 0.0;
  team.each(tile.plan.constraints, [&](int c) {
    primal = max(delta * abs(tile[Vector::multiplier][c] - centre[n + c]), primal);
    if (c < n) {
      const Real pull = rho * (tile[Vector::value][c] - centre[c]);
      gradient = max(abs(tile[Vector::residual][c] + pull), gradient);
      dual = max(abs(pull), dual);
    }
  });
  gradient = team.max(gradient);
  primal = team.max(primal);
  dual = team.max(dual);
  const Real phase = tile.get(Scalar::phase);
  const auto renew =
      tile.running() && (phase == kSettled || (phase == kSolving && gradient <= min(primal, 1.0)));
  if (!team.any(renew)) {
    return;
  }
  const auto room = rho * delta > tile.get(Scalar::least_product);
  const auto shrinks = [&](Real step, double usual, Real least, Real residual, Scalar before) {
    const auto slow = residual > kShrink * tile.get(before) && residual > gradient;
    tile.set(before, renew, residual);
    return renew && room && (step > 2.0 * usual || (slow && step > 2.0 * least));
  };
  auto hardens = shrinks(delta, kUsualDelta, Real(kLeastStep), primal, Scalar::primal_size);
  if (!seeks_ray(tile.stage)) {
    // The factorisation needs rho * delta, so delta makes room for rho where the constraints have settled.
    const auto passed = tile.flag(Scalar::passed);
    const Real allowed = settled_violation(tile, tile.get(Scalar::x_size), tile.get(Scalar::y_size));
    hardens = hardens && !(passed && primal <= kSettledError * allowed);
    const Real least = select(passed, Real(kLeastSettlingRho), Real(kLeastStep));
    const Real next = max(select(shrinks(rho, kUsualRho, least, dual, Scalar::dual_size), kShrink * rho, rho),
                          least_rho(tile));
    // A step that weakens rho is not one of those that gain nothing.
    tile.set_together([&](auto set) {
      set(Scalar::waited, passed && next < rho, tile.get(Scalar::waited) - 1.0);
      set(Scalar::rho, next);
    });
  }
  tile.set(Scalar::delta, max(select(hardens, kShrink * delta, delta), least_delta(tile)));
  keep_centre(tile, renew, false);
  for_envelopes(tile, [&](auto envelopes) { envelopes.recentre(renew, 1.0, true); });
}

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>>
struct Method {
  static constexpr Needs kNeeds{};

  PROXFLOCK_PASS static void start(const Tile<Team>& tile, Mask warm) {
    const auto all = everywhere<Real>(true);
    tile.set_together([&](auto set) {
      set(Scalar::delta, select(warm, Real(kWarmDelta), Real(kColdDelta)));
      set(Scalar::rho, seeks_ray(tile.stage) ? Real(kRayRho) : max(steady_rho(tile), kFirstRho));
      set(Scalar::phase, kFresh);
      set(Scalar::primal_size, kInfinity);
      set(Scalar::dual_size, kInfinity);
      set(Scalar::least_product, 0.0);
    });
    keep_centre(tile, all, true);
    for_envelopes(tile, [&](auto envelopes) { envelopes.recentre(all, 1.0, false); });
  }

  PROXFLOCK_PASS static void prepare(const Tile<Team>& tile) {
    renew_subproblem(tile);
    const Real rho = tile.get(Scalar::rho);
    for_envelopes(tile, [&](auto envelopes) { envelopes.linearise(); });
    tile.team.each(tile.plan.n, [&](int j) {
      tile[Vector::gradient][j] =
          tile[Vector::residual][j] + rho * (tile[Vector::value][j] - tile[Vector::centre][j]);
    });
    tile.set(Scalar::careful, tile.get(Scalar::steps) >= (seeks_ray(tile.stage) ? 0.0 : kCarefreeSteps), 1.0);
  }

  PROXFLOCK_PASS static Proposal<Real> advance(const Tile<Team>& tile, Mask sound) {
    const Team& team = tile.team;
    const int n = tile.plan.n;
    const auto gradient = tile[Vector::gradient];
    const auto step = tile[Vector::step];
    const auto product = tile[Vector::spare_columns];

    solve_newton_system(tile, sound);
    multiply_a(tile, step, step + n);
    multiply_p(tile, step, product);
    const Real w = tile.get(Scalar::weight);
    const Real rho = tile.get(Scalar::rho);
    const Real delta = tile.get(Scalar::delta);
    const auto running = tile.running();
    Real slope = 0.0;
    Real curvature = 0.0;
    team.each(n, [&](int j) {
      slope += gradient[j] * step[j];
      curvature += step[j] * (w * product[j] + rho * step[j]);
    });
    slope = team.sum(slope);
    curvature = team.sum(curvature);

    const auto moving = running && sound && is_finite(slope + curvature);
    const Real length =
        line_search(tile, moving, [&](Real at) { return Push<Real>{slope + at * curvature, curvature}; });
    const auto changed = move_along(tile, length, moving, delta);
    tile.set_together([&](auto set) {
      set(Scalar::phase, only(moving && !changed && (length > 0.5 || length == 0.0), kSettled));
      set(Scalar::step_length, length);
    });

    // The moves since the centre are the better candidates for a certificate.
    team.each(n, [&](int j) { step[j] = tile[Vector::value][j] - tile[Vector::centre][j]; });
    team.each(tile.plan.m, [&](int i) {
      tile[Vector::row_change][i] = tile[Vector::multiplier][n + i] - tile[Vector::centre][2 * n + i];
    });
    const auto failed = running && !moving;
    if (team.any(failed)) {
      tile.set_together([&](auto set) {
        set(Scalar::least_product, failed, 20.0 * rho * delta);
        set(Scalar::rho, failed, 10.0 * rho);
        set(Scalar::careful, failed, 1.0);
      });
    }
    return {running, moving, everywhere<Real>(false), only(rho > kMostRho, double{kNumericalError}),
            moving && changed};
  }
};

}  // namespace newton
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
