// PVM's opening from a start that is nearly feasible: it keeps the start's active set, and goes straight to
// the limit w = 0, where the active constraints hold exactly. The steps are those of full_steps.hpp. A wrong
// guess is corrected a few times, and then the method proper starts over.
#pragma once

#include "kernels/core/tile.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace kept_set {

/// A start that violates a constraint by more than this, in scaled units, says little of the active set.
inline constexpr double kMostViolation = 1e-2;
/// The largest violation shows the start's error. A side within a few times that of its bound is active.
inline constexpr double kErrorMargin = 3.0;
inline constexpr double kLeastMargin = 1e-5;
/// rho and delta. Each solve gains about as many digits, less those of the problem's condition.
inline constexpr double kRegularisation = 1e-7;

/// Fills `side_dual`, by constraint: -1 at the lower bound, +1 at the upper, and 0 where it is not active.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void start(const Tile<Team>& tile, MaskOf<Real> warm) {
  const int constraints = tile.plan.constraints;
  const auto value = tile[Vector::value];
  const auto lower = tile[Vector::bound];
  const auto upper = lower + constraints;
  Real violation = 0.0;
  tile.team.each(constraints,
                 [&](int c) { violation = max(max(value[c] - upper[c], lower[c] - value[c]), violation); });
  violation = tile.team.max(violation);
  const Real margin = max(kErrorMargin * violation, kLeastMargin);
  tile.team.each(constraints, [&](int c) {
    const auto sides = tile.sides(c);
    const Real point = value[c] + tile[Vector::multiplier][c];
    const Real above = point - upper[c];
    const Real below = lower[c] - point;
    const auto at_upper = sides.equal || (sides.upper && above > max(below, -margin));
    tile[Vector::side_dual][c] = select(at_upper, Real(1.0), only(sides.lower && below > -margin, -1.0));
  });
  tile.set(Scalar::rho, kRegularisation);
  tile.set(Scalar::delta, kRegularisation);
  tile.end(!(warm && violation <= kMostViolation), kIdle);
}

}  // namespace kept_set
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
