// A term is a kind of constraint. Nothing above this folder names one: a pass asks each term, through
// `for_terms`, for the face that serves it, and the face runs its own loop over its own constraints.
//
//     face        verbs                                                  serves
//     data        load, rescale, admit_start                             loading
//     checks      measure, violation, doubt, admit_rows, blocking        the verdict
//     barrier     start, centre, linearise, predict, correct, reach, move    interior
//     envelopes   recentre, linearise, along, move                       newton and pvm
//     held        the guesses, linearise, push, revise                   the active-set stages
//     sensitivity guess_at_solution, weigh, aim, find_weak               the adjoint: see sensitivity.hpp
//
// A verb adds this thread's part to the structs below, and its caller combines the team's parts.
#pragma once

#include "kernels/core/tile.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Real>
struct Soundness {
  MaskOf<Real> valid = everywhere<Real>(true);  ///< No value is a NaN, or out of its range.
  MaskOf<Real> inhabited = valid;               ///< No constraint excludes every point.
};

/// For the geometric mean of the magnitudes that are finite and not zero.
template <class Real>
struct LogSum {
  Real bits = 0.0;
  Real count = 0.0;

  PROXFLOCK_INLINE void add(Real value) {
    const auto counts = value != 0.0 && is_finite(value);
    bits += only(counts, rough_log(abs(value)));
    count += only(counts, 1.0);
  }

  template <class Team>
  [[nodiscard]] PROXFLOCK_INLINE Real mean(const Team& team) const {
    const Real all = team.sum(bits);
    return all / team.sum(count);
  }
};

/// What the constraints say of the size of x.
template <class Real>
struct Lengths {
  Real forced = 0.0;     ///< How far they keep it from the origin.
  LogSum<Real> allowed;  ///< How far those with one side let it go.
  LogSum<Real> widths;
  Real narrowest = kInfinity;  ///< Of a variable.
};

/// Sums over the iterate, in scaled units and with the cost's weight.
template <class Real>
struct Measures {
  Real curvature;   ///< x'Px
  Real slope;       ///< q'x
  Real terms;       ///< What soft rows and the l1 term cost.
  Real support;     ///< The conjugates of the constraints at the multipliers.
  Real gap;         ///< The sum of the four above, formed from small terms alone.
  Real pull;        ///< The sum of |x * C'y|.
  Real x_size;      ///< The largest |x|.
  Real y_size;      ///< The largest |multiplier|.
  Real total_size;  ///< The sum of |x| and |multiplier|.
  Real force;       ///< The largest entry of the dual residual.
  Real violation;   ///< The largest, soft constraints included.
  Real looseness;   ///< The most that a constraint is from being either active or without a multiplier.
};

/// A residual must be within this much of its tolerance, which covers the rounding of the comparison itself.
inline constexpr double kMargin = 0.999;
/// An instance turns to compensated products once its residuals are within this many roundings of passing.
inline constexpr double kNearNoise = 100.0;

template <class Real>
struct Residual {
  Real size;           ///< In the caller's units.
  MaskOf<Real> holds;  ///< It is within the tolerance, whatever rounding did.
  MaskOf<Real> near;   ///< It may be within the tolerance, but for rounding.
};

template <class Real>
PROXFLOCK_INLINE Residual<Real> compare(Real size, Real noise, Real tolerance) {
  const auto finite = tolerance < kInfinity;  // It is not where a multiplier pushes against no bound.
  return {size, finite && size + noise <= kMargin * tolerance,
          finite && size - kNearNoise * noise <= tolerance};
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real rounding(const Tile<Team>& tile) {
  return only(!tile.flag(Scalar::precise), kEpsilon);
}

/// The rounding of a list's sum of products, over that of the sum of their sizes: each addition rounds.
PROXFLOCK_INLINE double growth_of(const Lists& lists, int list) {
  return 1.0 + (lists.start[list + 1] - lists.start[list]) * (1.0 / 32);
}

/// Likewise over that of the largest product that it could have. Few are that large.
PROXFLOCK_INLINE double spread_of(const Lists& lists, int list) {
  const double growth = growth_of(lists, list);
  return growth * (1.0 + (growth - 1.0) * 8);
}

/// Sums over a would-be Farkas certificate v.
template <class Real>
struct Support {
  Real value = 0.0;   ///< The constraints' support function at v.
  Real terms = 0.0;   ///< The sizes of its terms.
  Real length = 0.0;  ///< |v|_1 in the caller's units.
  Real scaled_length = 0.0;
};

/// What a would-be ray does to the cost and to the constraints.
template <class Real>
struct Way {
  Real descent = 0.0;
  Real blocking = 0.0;  ///< The most by which it leaves a constraint that cannot give way.
  MaskOf<Real> clear = everywhere<Real>(true);
};

/// A multiplier, and its derivative in the distance: a generalised Jacobian.
template <class Real>
struct Push {
  Real multiplier;
  Real slope;
};

/// Two figures of the interior method: one for the slacks, and one for the multipliers.
template <class Real>
struct PrimalDual {
  Real primal;
  Real dual;
};

/// What a step does to the barrier's pairs.
template <class Real>
struct Prediction {
  PrimalDual<Real> fall;   ///< The fastest relative falls: the inverses of the steps to the boundary.
  Real first_order = 0.0;  ///< The two terms of the change in the sum of their products.
  Real second_order = 0.0;
};

/// How far the least-squares point of a cold start lies from the bounds.
template <class Real>
struct Distances {
  Real violation = 0.0;  ///< The largest.
  Real roots = 0.0;      ///< The sum of their square roots.
  Real push = 0.0;       ///< The sum of the multipliers that they imply.
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
