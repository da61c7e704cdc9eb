// When a stage leaves an instance to a later one that is likely to be quicker. Neither test gives a status.
#pragma once

#include "kernels/verdict/settling.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// At a solution -support and -q'x are what x'C'y and x'Px account for. Past this factor, look for a proof.
inline constexpr double kSuspicion = 2.0;

/// For a hasty stage: where an instance has passed, and x has not far to go. Under a large eps_rel it
/// passes long before that.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> is_near_enough(const Tile<Team>& tile) {
  constexpr double kMostDrift = 1e4;  // In tolerances.
  constexpr double kMostMu = 1e-4;
  if (!tile.curved() || !tile.stage.hasty) {
    return everywhere<Real>(false);
  }
  const Real allowed = settled_violation(tile, tile.get(Scalar::x_size), tile.get(Scalar::y_size));
  return tile.flag(Scalar::passed) && tile.get(Scalar::drift) <= kMostDrift * allowed &&
         tile.get(Scalar::mu) <= kMostMu * tile.get(Scalar::first_mu);
}

/// For a wary stage: where the boundary cuts the steps short, and the multipliers lean towards a certificate.
/// An offset of x hides that they do.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> is_suspect(const Tile<Team>& tile, const Measures<Real>& measures) {
  constexpr double kShortStep = 0.3;
  constexpr double kJammedStep = 0.1;
  const Real length = tile.get(Scalar::step_length);
  const auto leans = -measures.support > kSuspicion * measures.pull;
  return measures.violation > settled_violation(tile, measures.x_size, Real(0.0)) &&
         ((leans && length < kShortStep) || (tile.flag(Scalar::offset) && length < kJammedStep));
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
