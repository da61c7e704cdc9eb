// An interval, outside which a distance t costs linear * t + quadratic * t^2 / 2.
// A hard bound has an infinite `linear`; an l1 term is an interval of one point with no `quadratic`.
#pragma once

#include "kernels/terms/faces.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// The pieces of one side's prox, by the distance past the bound.
inline constexpr double kInside = 0.0;
inline constexpr double kAtKink = 1.0;  ///< The prox is the bound itself.
inline constexpr double kBeyond = 2.0;

template <class Real>
struct RowTerm {
  using Mask = MaskOf<Real>;

  Real linear;
  Real quadratic;

  [[nodiscard]] PROXFLOCK_INLINE Mask hard() const { return linear == kInfinity; }

  /// The cost of a distance t >= 0 outside a soft interval.
  [[nodiscard]] PROXFLOCK_INLINE Real cost(Real t) const {
    return only(!hard() && t > 0.0, (linear + 0.5 * quadratic * t) * t);
  }

  /// The distance outside, over the size of x, that counts as none. A weight far above its multiplier makes a
  /// row as good as hard, and would turn the last digits of Ax into a gap that no method can close.
  [[nodiscard]] PROXFLOCK_INLINE Real negligible(Real multiplier) const {
    constexpr double kFarAbove = 1e3;
    constexpr double kLastDigits = 1e-11;
    return select(linear > kFarAbove * max(abs(multiplier), 1.0), Real(kLastDigits), Real(4.0 * kEpsilon));
  }

  /// What the conjugate adds to the interval's support function, at a multiplier of this magnitude.
  [[nodiscard]] PROXFLOCK_INLINE Real conjugate(Real magnitude) const {
    const Real over = magnitude - linear;
    return only(over > 0.0, over * over / (2.0 * quadratic));
  }

  /// How far a distance t outside a curved term exceeds the one that the multiplier `outward` pays for. The
  /// Fenchel gap is only quadratic in this, so the verdict also counts it as the split form would: as a
  /// violation where positive, and as a slack where negative. Under a slight curvature it is a force instead.
  [[nodiscard]] PROXFLOCK_INLINE Real mismatch(Real t, Real outward) const {
    return only(t > 0.0 && quadratic > 0.0,
                (quadratic * t - max(outward - linear, 0.0)) / max(quadratic, 1.0));
  }

  /// The nearest multiplier at which the conjugate is finite.
  [[nodiscard]] PROXFLOCK_INLINE Real admissible(Real multiplier) const {
    return select(quadratic > 0.0, multiplier, clip(multiplier, -linear, linear));
  }

  /// The piece of the prox with step delta, at a point `past` the bound.
  [[nodiscard]] PROXFLOCK_INLINE Real piece(Real past, Real delta) const {
    return select(past > delta * linear, Real(kBeyond), only(past > 0.0, kAtKink));
  }

  /// (point - prox) / delta on a given piece. Beyond the kink the prox is
  /// bound + (past - delta * linear) / (1 + delta * quadratic).
  [[nodiscard]] PROXFLOCK_INLINE Push<Real> push(Real piece, Real past, Real delta,
                                                 Real inverse_delta) const {
    const Mask at_kink = piece == kAtKink;
    const Mask beyond = piece == kBeyond;
    Push<Real> result{only(at_kink, past * inverse_delta), only(at_kink, inverse_delta)};
    if (some(beyond)) {
      const Real damping = 1.0 / (1.0 + delta * quadratic);
      result.multiplier = select(beyond, (linear + quadratic * past) * damping, result.multiplier);
      result.slope = select(beyond, quadratic * damping, result.slope);
    }
    return result;
  }
};

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE RowTerm<Real> term_of(const Tile<Team>& tile, int constraint) {
  if (tile.soft()) {
    return {tile[Vector::linear][constraint], tile[Vector::quadratic][constraint]};
  }
  return {kInfinity, 0.0};
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
