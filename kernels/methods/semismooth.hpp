// The semismooth Newton step and the line search, on a smooth function plus the terms' Moreau envelopes with
// the step Scalar::delta.
#pragma once

#include "kernels/terms/terms.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// body(envelopes) for each term.
template <class Team, class Body>
PROXFLOCK_INLINE void for_envelopes(const Tile<Team>& tile, Body body) {
  for_terms(tile, [&](auto term) { body(term.envelopes(tile.get(Scalar::delta))); });
}

/// Moves x and the envelopes, which take the step `delta` from now on. Returns where a piece changed.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> move_along(const Tile<Team>& tile, Real length, MaskOf<Real> moving, Real delta) {
  const auto x = tile[Vector::value];
  const auto step = tile[Vector::step];
  auto changed = everywhere<Real>(false);
  for_terms(tile, [&](auto term) { term.envelopes(delta).move(length, moving, changed); });
  tile.team.each(tile.plan.n, [&](int j) { x[j] = select(moving, x[j] + length * step[j], x[j]); });
  return tile.team.either(changed);
}

/// Refinement aims this far below the gradient.
inline constexpr double kWantedDefect = 1e-4;

/// Solves the factored system for `step`, from `gradient` and the shifts that `linearise` left.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void solve_newton_system(const Tile<Team>& tile, MaskOf<Real> sound) {
  const Real delta = tile.get(Scalar::delta);
  const auto gradient = tile[Vector::gradient];
  Real size = 1e-300;
  tile.team.each(tile.plan.constraints, [&](int c) {
    const Real dual = c < tile.plan.n ? abs(gradient[c]) : Real(0.0);
    size = max(max(dual, delta * abs(tile[Vector::shift][c])), size);
  });
  size = kWantedDefect * tile.team.max(size);
  kkt::solve_refined(tile, tile.get(Scalar::weight), tile.get(Scalar::rho), gradient,
                     tile.running() && sound && tile.flag(Scalar::careful),
                     kkt::Defect<Real>{size, size * delta});
}

inline constexpr int kMostSearchSteps = 40;
/// The search ends where the derivative has fallen to this much of its first value.
inline constexpr double kSearchTolerance = 1e-4;

/// Minimises along `step` by bracketed Newton on the monotone derivative, from length 1. `smooth(length)`
/// gives the two derivatives of the smooth part plus multiplier' C step. Returns zero where `step` does not
/// descend.
template <class Team, class Smooth, class Real = RealOf<Team>>
PROXFLOCK_PASS Real line_search(const Tile<Team>& tile, MaskOf<Real> searching, Smooth smooth) {
  Real length = 0.0;
  Real below = 0.0;
  Real above = kInfinity;
  Real tolerance = 0.0;
  for (int round = 0; round <= kMostSearchSteps && tile.team.any(searching); ++round) {
    const Push<Real> first = smooth(length);
    Push<Real> second{0.0, 0.0};
    for_envelopes(tile, [&](auto envelopes) { envelopes.along(length, second); });
    second = {tile.team.sum(second.multiplier), tile.team.sum(second.slope)};
    const Real derivative = first.multiplier + second.multiplier;
    Real next = length - derivative / (first.slope + second.slope);
    if (round == 0) {
      searching = searching && derivative < 0.0;
      tolerance = -kSearchTolerance * derivative;
      next = 1.0;
    } else {
      // A full step that falls short is taken: the next system sees the constraints that it released.
      searching = searching && abs(derivative) > tolerance && (derivative > 0.0 || length < 1.0);
      below = select(derivative < 0.0, length, below);
      above = select(derivative < 0.0, above, length);
      next = select(next > below && next < above, next, 0.5 * (below + above));
    }
    length = select(searching, next, length);
  }
  return length;
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
