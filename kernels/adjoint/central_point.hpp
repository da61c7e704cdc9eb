// Goes from a solution to the point of the central path whose complementarity is given, by the interior
// method's Newton steps with that fixed target.
#pragma once

#include "kernels/methods/interior.hpp"
#include "kernels/terms/sensitivity.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace adjoint {

inline constexpr int kMostCentringSteps = 60;
/// A step that changes no slack or multiplier by more than this share is the last: it leaves the square.
inline constexpr double kCentred = 1e-5;
/// Without a strict interior there is no path, and multipliers grow for ever while x converges. So after this
/// many steps it is enough that x moves by this much of its size.
inline constexpr int kPatientSteps = 12;
inline constexpr double kSettled = 1e-7;
/// A step goes this much of the way to the boundary.
inline constexpr double kCentringFraction = 0.9;
/// The barrier's curvature is about mu, so rho is this much of it, within the interior method's own.
inline constexpr double kRhoShare = 1e-4;
inline constexpr double kLeastRho = 1e-13;
/// A solve aims at this much of the residuals or of mu, and fails where it leaves all.
inline constexpr double kCentringDefect = 1e-3;
inline constexpr double kLeastResidual = 1e-9;

/// Leaves Newton's step in `step` and the barrier's changes. Returns its length to the boundary, which is NaN
/// where the solve failed, and adds up the pairs' `products`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Real aim_at_centre(const Tile<Team>& tile, MaskOf<Real> open, Real mu, Real& products) {
  const Real w = tile.get(Scalar::weight);
  const Real rho = tile.get(Scalar::rho);
  const Real dual = measure(tile).force;
  Real primal = 0.0;
  for_terms(tile, [&](auto term) { term.barrier().linearise(primal, products); });
  products = tile.team.sum(products);
  primal = tile.team.max(primal);
  kkt::factor(tile, w, rho);
  // There is no predictor.
  clear(tile, tile[Vector::correction], 2 * tile.plan.constraints);
  clear(tile, tile[Vector::excess_correction], tile.soft() ? 2 * tile.plan.constraints : 0);
  for_terms(tile, [&](auto term) { term.barrier().correct(mu, 0.0); });
  const Real least = max(mu, kLeastResidual);
  const kkt::Defect<Real> wanted{kCentringDefect * max(dual, least), kCentringDefect * max(primal, least)};
  const Real error = kkt::solve_refined(tile, w, rho, tile[Vector::residual], open, wanted);
  const PrimalDual<Real> length = interior::reach(tile);
  return select(error * kCentringDefect < 1.0, min(length.primal, length.dual), Real(kNaN));
}

/// Moves the `solved` instances to the point at `smoothing`, in the caller's units. Returns where x stays in
/// doubt, or, with `in_multipliers`, those do.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> find_central_point(const Tile<Team>& tile, MaskOf<Real> solved, double smoothing,
                                               bool in_multipliers) {
  const Team& team = tile.team;
  const int n = tile.plan.n;
  const Real per_reach = inverse_power(tile.get(Scalar::reach));
  const Real mu = smoothing * tile.get(Scalar::weight) * per_reach * per_reach;
  multiply_a(tile, tile[Vector::value], tile[Vector::value] + n);
  for_sensitivities(tile, Point::central, [&](auto term) { term.free_constant_rows(); });
  Real pairs = 0.0;
  for_terms(tile, [&](auto term) { term.barrier().start(solved, mu, pairs); });
  const Real all_products = mu * team.sum(pairs);
  tile.set_together([&](auto set) {
    set(Scalar::phase, kStepping);
    set(Scalar::rho, clip(kRhoShare * mu, kLeastRho, interior::kFirstRegularisation));
    set(Scalar::delta, interior::kFirstRegularisation);
  });
  auto open = solved;
  auto unsure = solved;
  for (int step = 0; step < kMostCentringSteps && team.any(open); ++step) {
    Real products = 0.0;
    const Real boundary = aim_at_centre(tile, open, mu, products);
    const auto moves = open && boundary > 0.0;
    const Real length = min(kCentringFraction * boundary, 1.0);
    interior::take_step(tile, {length, length}, moves);
    const Real stronger = select(open && !moves, Real(10.0), Real(1.0));
    const Real rho = min(stronger * tile.get(Scalar::rho), interior::kMostRegularisation);
    const Real delta = min(stronger * tile.get(Scalar::delta), interior::kMostRegularisation);
    tile.set_together([&](auto set) {
      set(Scalar::rho, rho);
      set(Scalar::delta, delta);
    });
    const Real x_size = max(largest_of(team, tile[Vector::value], n), 1.0);
    const Real dx = largest_of(team, tile[Vector::step], n);
    // The boundary tells of falls alone, and the products of the pairs that rise.
    const auto centred =
        moves && boundary * kCentred > 1.0 && abs(products - all_products) <= kCentred * all_products;
    const auto settled =
        moves && everywhere<Real>(step >= kPatientSteps) && length == 1.0 && dx <= kSettled * x_size;
    unsure = unsure && !(in_multipliers ? centred : centred || settled);
    open = open && !centred && !settled;
  }
  return unsure;
}

}  // namespace adjoint
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
