// The interior method's watch on its own progress, and the strength of its proximal terms.
#pragma once

#include "kernels/core/tile.hpp"
#include "kernels/methods/interior_start.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace interior {

/// Most instances end before this many steps, and never pay for refinement.
inline constexpr double kCarefreeSteps = 20;
/// A larger one needs more, and has as many again each time that its size doubles past twice this.
inline constexpr double kUsualSize = 16384;
/// The method gives up after this many steps in which no measure of progress reached a new low.
inline constexpr double kPatience = 15;
/// A residual below this much of mu, or far below the tolerance, holds nothing back.
inline constexpr double kMinorResidual = 0.01;

inline constexpr double kLeastRegularisation = 1e-18;
inline constexpr double kMostRegularisation = 1e-3;
/// A proximal term hurts where it leaves this much of its residual after a step.
inline constexpr double kHurtingShare = 0.05;
/// After a failure rho * delta stays this far above where it failed. The margin fades with each step.
inline constexpr double kFailureMargin = 200;
inline constexpr double kFading = 0.3;
/// Where delta * y is more than this much of x, delta has made the constraints soft.
inline constexpr double kMostSoftening = 1e-3;
/// mu stays this far above what rho keeps x from gaining in a step.
inline constexpr double kProximalMargin = 1e3;
/// Where rho * dx is more than this much of the first multipliers, nothing else has met the step.
inline constexpr double kRunningOff = 1e-4;
/// A projection that has come to this mu has no more digits of a ray to give: a ray shows only once mu is
/// well below the square of its descent.
inline constexpr double kLeastRidgeMu = 1e-30;

/// How far the iterate is from the end of the central path, in scaled units.
template <class Real>
struct Progress {
  Real primal;
  Real dual;
  Real mu;
};

/// Notes the progress, and turns careful where a step has reduced the residuals by less than its length
/// promised.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void watch(const Tile<Team>& tile, const Progress<Real>& now) {
  const Real length = tile.get(Scalar::step_length);
  const auto lags = [&](Real residual, Scalar before) {
    return residual > (1.0 - 0.5 * length) * tile.get(before) &&
           residual > kMinorResidual * max(now.mu, kMinorResidual * tile.get(Scalar::gap_tolerance));
  };
  // Unequal step lengths add to the dual residual, so it is trusted only after a long step.
  const auto inaccurate =
      (length > 0.0 && lags(now.primal, Scalar::primal_size)) ||
      (length > 0.9 && now.dual > tile.get(Scalar::primal_size) && lags(now.dual, Scalar::dual_size));
  const Real length_of_x = max(only(!tile.flag(Scalar::offset), tile.get(Scalar::x_size)), 1.0);
  const auto softened = tile.get(Scalar::delta) * tile.get(Scalar::y_size) > kMostSoftening * length_of_x;
  const double carefree = kCarefreeSteps * max(rough_log((tile.plan.n + tile.plan.m) / kUsualSize), 1.0);
  tile.set_together([&](auto set) {
    set(Scalar::careful, inaccurate || softened || tile.get(Scalar::steps) >= carefree, 1.0);
    set(Scalar::primal_size, now.primal);
    set(Scalar::dual_size, now.dual);
    set(Scalar::mu, now.mu);
  });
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

/// The residuals, each raised to where it would begin to matter beside mu and the other.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE PrimalDual<Real> weighty_residuals(const Tile<Team>& tile) {
  const Real x = max(tile.get(Scalar::x_size), 1.0);
  const Real y = max(tile.get(Scalar::y_size), 1.0);
  const Real primal = tile.get(Scalar::primal_size);
  const Real dual = tile.get(Scalar::dual_size);
  const Real mu = kMinorResidual * tile.get(Scalar::mu);
  const Real cross = kMinorResidual * max(primal * y, dual * x);
  return {max(primal, max(mu, cross) / y), max(dual, max(mu, cross) / x)};
}

/// While rho holds back a predictor of size dx, x is on its way, and a mu below this would pin it to the
/// bounds that it passes. Along a ray it never arrives, so there mu is let go.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real proximal_mu(const Tile<Team>& tile, Real dx) {
  const Real force = tile.get(Scalar::rho) * dx;
  const auto on_its_way =
      !tile.flag(Scalar::passed) && force <= kRunningOff * sqrt(tile.get(Scalar::first_mu));
  return only(on_its_way,
              kProximalMargin * force * max(dx, tile.get(Scalar::x_size)) / tile.get(Scalar::side_count));
}

/// A step leaves rho * dx of the dual residual and delta * dy of the primal, while the factorisation needs
/// their product. So an `accurate` solve weakens the term that hurts, at the other's expense if need be, and
/// a `failed` one strengthens the term that does not.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void regularise(const Tile<Team>& tile, MaskOf<Real> failed, MaskOf<Real> accurate) {
  using Mask = MaskOf<Real>;
  const Real rho = tile.get(Scalar::rho);
  const Real delta = tile.get(Scalar::delta);
  const Real dx = largest_of(tile.team, tile[Vector::step], tile.plan.n);
  const Real dy = largest_of(tile.team, tile[Vector::row_change], tile.plan.m);
  const PrimalDual<Real> size = weighty_residuals(tile);
  const Mask rho_hurts = everywhere<Real>(!has_ridge(tile)) && rho * dx > kHurtingShare * size.dual;
  const Mask delta_hurts = delta * dy > kHurtingShare * size.primal;
  const Mask room = rho * delta > tile.get(Scalar::least_product);
  const auto revised = [&](Real term, Mask hurts, Mask other_hurts, Mask blocks) {
    const Real trade =
        select(hurts && !other_hurts, Real(0.1), select(other_hurts && !hurts, Real(10.0), Real(1.0)));
    const Real eased = select(room, select(hurts, select(blocks, Real(0.01), Real(0.1)), Real(1.0)), trade);
    return max(term * select(failed, 10.0 * trade, select(accurate, eased, Real(1.0))), kLeastRegularisation);
  };
  const Real next_rho = revised(rho, rho_hurts, delta_hurts, rho * dx > 0.5 * size.dual);
  const Real next_delta = revised(delta, delta_hurts, rho_hurts, delta * dy > 0.5 * size.primal);
  tile.set_together([&](auto set) {
    set(Scalar::rho, has_ridge(tile) ? rho : max(next_rho, least_rho(tile)));
    set(Scalar::delta, max(next_delta, least_delta(tile)));
    set(Scalar::least_product,
        select(failed, kFailureMargin * rho * delta, kFading * tile.get(Scalar::least_product)));
    set(Scalar::careful, failed, 1.0);
  });
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> has_stalled(const Tile<Team>& tile) {
  const auto spent = has_ridge(tile) ? tile.get(Scalar::mu) < kLeastRidgeMu && tile.flag(Scalar::step_length)
                                     : tile.get(Scalar::rho) > kMostRegularisation;
  return spent || tile.get(Scalar::idle_steps) >= kPatience || tile.get(Scalar::delta) > kMostRegularisation;
}

}  // namespace interior
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
