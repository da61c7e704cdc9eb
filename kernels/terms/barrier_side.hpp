// The interior method's variables on one side of a constraint, and their Newton steps.
//
// With d the distance past the bound, a hard side has d + s = 0 and s z = mu. A soft side has an excess t
// too: d + s - t = 0, linear + quadratic * t = z + nu, and t nu = mu; without a linear cost, t = z /
// quadratic. The proximal term relaxes the first equation by delta * dz. Eliminating all else leaves
//
//     dz = damping * (z * (dd + reach) - correction),    damping = 1 / (s + (delta + give) z)
#pragma once

#include "kernels/terms/row_term.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Where a stage separates, an interval gives way by this much of its multiplier, and a cone by all of it. So
/// stiff, a chain of equalities does not hide a conflict; and yet the intervals' own conflicts have an end.
inline constexpr double kIntervalGive = 1e-4;

/// A soft side's excess. All of it is zero on a hard side.
template <class Real>
struct Excess {
  MaskOf<Real> paired;  ///< It has the pair (t, nu).
  Real t;
  Real nu;
  Real give;  ///< dt = give * (dz - lag)
  Real lag;
};

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>, class Array = ArrayOf<Team>>
struct BarrierSides {
  const Tile<Team>& tile;
  Array s = tile[Vector::slack];
  Array z = tile[Vector::slack_dual];
  Array t = tile[Vector::excess];
  Array nu = tile[Vector::excess_dual];
  Array damping = tile[Vector::damping];
  Array correction = tile[Vector::correction];              ///< ds dz of the predictor, less the target.
  Array soft_correction = tile[Vector::excess_correction];  ///< dt dnu of the predictor.
  Array more_lag = tile[Vector::excess_lag];                ///< What that, less the target, adds to the lag.
  Array ds = tile[Vector::slack_change];
  Array dz = tile[Vector::slack_dual_change];
  Array dt = tile[Vector::excess_change];
  Array dnu = tile[Vector::excess_dual_change];
  Array bound = tile[Vector::bound];
  Array value = tile[Vector::value];
  int constraints = tile.plan.constraints;
  bool soft = tile.soft();
  bool separates = tile.separates();
  double easing = separates ? kIntervalGive : 0.0;

  [[nodiscard]] PROXFLOCK_INLINE Real distance(int c, int side, double sign) const {
    return sign * (value[tile.node_of(c)] - bound[side]);
  }

  /// Less what the side has given way, where the stage separates. A branch here would change which products
  /// the compiler fuses in the callers.
  [[nodiscard]] PROXFLOCK_INLINE Real eased(int c, int side, double sign) const {
    return Team::kCurves ? distance(c, side, sign) - easing * z[side] : distance(c, side, sign);
  }

  [[nodiscard]] PROXFLOCK_INLINE static Mask is_paired(const RowTerm<Real>& term) {
    return !term.hard() && term.linear > 0.0;
  }

  [[nodiscard]] PROXFLOCK_INLINE Excess<Real> excess(int c, int side, Mask live) const {
    const RowTerm<Real> term = term_of(tile, c);
    const Mask paired = live && is_paired(term);
    const Real give = only(live && !term.hard(), 1.0 / (term.quadratic + only(paired, nu[side] / t[side])));
    return {paired, select(paired, t[side], only(live, give * z[side])), only(paired, nu[side]), give,
            only(paired, term.linear + term.quadratic * t[side] - z[side])};
  }

  /// The predictor's `reach`.
  [[nodiscard]] PROXFLOCK_INLINE Real reach(int c, int side, double sign, Mask live) const {
    if (!soft) {
      return eased(c, side, sign);
    }
    const Excess<Real> extra = excess(c, side, live);
    return eased(c, side, sign) - extra.t + extra.give * extra.lag;
  }

  /// Splits `difference` into positive a and b with a - b = difference and a b = mu, the larger first.
  PROXFLOCK_INLINE static void split(Real difference, Real mu, Real& a, Real& b) {
    const Real larger = 0.5 * (abs(difference) + sqrt(difference * difference + 4.0 * mu));
    const Real smaller = mu / larger;
    a = select(difference > 0.0, larger, smaller);
    b = select(difference > 0.0, smaller, larger);
  }

  /// Puts a side on the central path at mu, near its distance and a multiplier `push`, where `where` holds.
  /// `balance` is the usual size of s over that of z.
  PROXFLOCK_INLINE void centre(int c, int side, Real past, Real push, Real mu, Real balance,
                               Mask where) const {
    Real slack = -past;
    if (soft) {
      const RowTerm<Real> term = term_of(tile, c);
      const Real outside = only(!term.hard(), max(past, 0.0));
      Real new_t;
      Real new_nu;
      split(outside - max(term.linear + term.quadratic * outside - push, 0.0), mu, new_t, new_nu);
      t[side] = select(where, select(is_paired(term), new_t, Real(1.0)), t[side]);
      nu[side] = select(where, select(is_paired(term), new_nu, Real(1.0)), nu[side]);
      slack += outside;
    }
    Real new_s;
    Real new_z;
    split(max(slack, 0.0) - balance * max(push, 0.0), balance * mu, new_s, new_z);
    s[side] = select(where, new_s, s[side]);
    z[side] = select(where, mu / new_s, z[side]);
  }

  /// The constraint's multiplier, as its sides make it.
  [[nodiscard]] PROXFLOCK_INLINE Real net_multiplier(int c, Sides<Mask> sides) const {
    Real sum = 0.0;
    for_sides(sides, c, constraints,
              [&](int side, double sign, Mask live) { sum += only(live, sign * z[side]); });
    return sum;
  }

  /// The same for the verdict, which needs a multiplier that a soft term can give.
  [[nodiscard]] PROXFLOCK_INLINE Real proposed_multiplier(int c, Sides<Mask> sides) const {
    return soft ? term_of(tile, c).admissible(net_multiplier(c, sides)) : net_multiplier(c, sides);
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
