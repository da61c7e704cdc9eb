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
/// Without a strict interior there is no path, and multipliers grow for ever while x converges. So it is
/// enough that this many whole steps in a row move x by no more than this much of its size.
inline constexpr double kCalmSteps = 6;
inline constexpr double kSettled = 1e-5;
/// A step goes this much of the way to the boundary.
inline constexpr double kCentringFraction = 0.9;
/// Steps that are this many times shorter than the way to the boundary should shrink by as much. Otherwise
/// the proximal terms hold them back, and fall.
inline constexpr double kLeastGain = 30;
/// A solve aims at this much of the residuals or of mu, and fails where it leaves all.
inline constexpr double kCentringDefect = 1e-3;
inline constexpr double kLeastResidual = 1e-9;

/// Newton's step.
template <class Real>
struct Aim {
  Real boundary;  ///< Its length to there: one over the largest relative fall of a slack or a multiplier.
  Real error;     ///< The solve's defect, over its aim.
  Real products;  ///< The pairs' sum, before the step.
};

/// Leaves the step in `step`, and in the barrier's changes.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Aim<Real> aim_at_centre(const Tile<Team>& tile, MaskOf<Real> open, Real mu) {
  const Real w = tile.get(Scalar::weight);
  const Real rho = tile.get(Scalar::rho);
  const Real dual = measure(tile).force;
  Real primal = 0.0;
  Real products = 0.0;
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
  return {min(length.primal, length.dual), error, products};
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void scale_proximal_terms(const Tile<Team>& tile, Real factor) {
  tile.set_together([&](auto set) {
    set(Scalar::rho,
        clip(factor * tile.get(Scalar::rho), interior::kLeastRegularisation, interior::kMostRegularisation));
    set(Scalar::delta, clip(factor * tile.get(Scalar::delta), interior::kLeastRegularisation,
                            interior::kMostRegularisation));
  });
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
  intervals_at(tile, Point::central).share_kinks(solved, mu);
  const Real all_products = mu * team.sum(pairs);
  tile.set_together([&](auto set) {
    set(Scalar::phase, kStepping);
    set(Scalar::rho, interior::kFirstRegularisation);
    set(Scalar::delta, interior::kFirstRegularisation);
  });
  auto open = solved;
  auto unsure = solved;
  Real calm = 0.0;
  Real last_boundary = 0.0;
  for (int step = 0; step < kMostCentringSteps && team.any(open); ++step) {
    const auto [boundary, error, products] = aim_at_centre(tile, open, mu);
    const auto moves = open && boundary > 0.0 && error * kCentringDefect < 1.0;
    const Real length = min(kCentringFraction * boundary, 1.0);
    interior::take_step(tile, {length, length}, moves);
    const auto slow = boundary > kLeastGain && boundary < kLeastGain * last_boundary &&
                      last_boundary > kLeastGain && error <= 1.0;
    scale_proximal_terms(
        tile, select(open, select(moves, select(slow, Real(0.1), Real(1.0)), Real(10.0)), Real(1.0)));
    last_boundary = only(moves, boundary);
    const Real x_size = max(largest_of(team, tile[Vector::value], n), 1.0);
    const Real dx = largest_of(team, tile[Vector::step], n);
    // The boundary tells of falls alone, and the products of the pairs that rise.
    const auto centred =
        moves && boundary * kCentred > 1.0 && abs(products - all_products) <= kCentred * all_products;
    calm = only(moves && length == 1.0 && dx <= kSettled * x_size, calm + only(!slow, 1.0));
    const auto settled = open && calm >= kCalmSteps;
    unsure = unsure && !(in_multipliers ? centred : centred || settled);
    open = open && !centred && !settled;
  }
  return unsure;
}

}  // namespace adjoint
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
