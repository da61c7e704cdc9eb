// Rows of the caller's that are plus or minus one variable. Loading folds them into that variable's bounds,
// which rounds nothing, so the verdict still judges the caller's problem. Storing gives a bound's multiplier
// to its owner: Vector::owners has one more than that row, or zero for the variable's own bound.
#pragma once

#include "kernels/core/source.hpp"
#include "kernels/terms/faces.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace folding {

/// Two bounds that cross by more than this, and than this much of their size, have a certificate. Those that
/// cross by less, or by less than eps_abs, are an equality.
inline constexpr double kLeastClash = 4e-9;
inline constexpr double kClashNoise = 1e-13;

template <class Real>
PROXFLOCK_INLINE void check_bounds(Real low, Real high, Soundness<Real>& found) {
  found.valid = found.valid && low <= kInfinity && high <= kInfinity;
  found.inhabited =
      found.inhabited && max(low, -kNoBound) <= min(high, kNoBound) && max(low, -high) < kNoBound;
}

/// Fills the rows' bounds, and narrows the variables', which have been read. It checks the latter.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Soundness<Real> load_bounds(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  const FoldTables tables = plan.folding;
  const int n = plan.n;
  const auto lower = tile[Vector::bound];
  const auto upper = lower + plan.constraints;
  const auto l = tile[Vector::given_rows];
  const auto u = l + given_rows(plan);
  const auto owners = tile[Vector::owners];
  read_row_bounds(tile, given_rows(plan), l, u);
  tile.team.each(plain_rows(plan), [&](int i) {
    lower[n + i] = l[tables.given[i]];
    upper[n + i] = u[tables.given[i]];
  });
  const double least = max(kLeastClash, tile.job.eps_abs);
  const double noise = kClashNoise + kBlur * tile.job.precision;
  Soundness<Real> found;
  Real clash = 0.0;
  tile.team.each(n, [&](int j) {
    Real low = lower[j];
    Real high = upper[j];
    Real low_owner = 0.0;
    Real high_owner = 0.0;
    check_bounds(low, high, found);
    for_list(tables.rows, j, [&](int row, int sign) {
      const Real below = sign > 0 ? l[row] : -u[row];
      const Real above = sign > 0 ? u[row] : -l[row];
      check_bounds(below, above, found);
      low_owner = select(below > low, Real(row + 1), low_owner);
      high_owner = select(above < high, Real(row + 1), high_owner);
      low = max(below, low);
      high = min(above, high);
    });
    lower[j] = low;
    upper[j] = high;
    owners[j] = low_owner;
    owners[n + j] = high_owner;
    if (some(low > high)) {
      clash = select(low - high > least + noise * abs(low), Real(j + 1), clash);
    }
  });
  clash = tile.team.max(clash);
  const auto empty = tile.team.either(!found.inhabited);
  tile.set(Scalar::clash, only(!empty, clash));
  return {found.valid, !empty && clash == 0.0};
}

/// Reads a start's y, once its z is in `multiplier`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void read_multipliers(const Tile<Team>& tile, const Source& source) {
  const FoldTables tables = tile.plan.folding;
  const auto y = tile[Vector::multiplier];
  const auto given = tile[Vector::given_rows];
  read_source(tile, source, given_rows(tile.plan), given);
  tile.team.each(plain_rows(tile.plan), [&](int i) { y[tile.plan.n + i] = given[tables.given[i]]; });
  tile.team.each(tile.plan.n, [&](int j) {
    for_list(tables.rows, j, [&](int row, int sign) { y[j] += static_cast<double>(sign) * given[row]; });
  });
}

/// Writes y where `whole` holds, and z where `with_z` does, from multiplier(c) in the caller's units. Where
/// z is a `ray` it is the variables' alone.
template <class Team, class Multiplier, class Real = RealOf<Team>>
PROXFLOCK_INLINE void store_multipliers(const Tile<Team>& tile, MaskOf<Real> whole, MaskOf<Real> with_z,
                                        MaskOf<Real> ray, Multiplier multiplier) {
  const Plan& plan = tile.plan;
  const FoldTables tables = plan.folding;
  const int n = plan.n;
  const auto owners = tile[Vector::owners];
  const auto y = tile[Vector::given_rows];
  const auto z = y + given_rows(plan);
  const Real clash = tile.get(Scalar::clash);
  tile.team.each(plain_rows(plan), [&](int i) { y[tables.given[i]] = multiplier(n + i); });
  tile.team.each(n, [&](int j) {
    const Real force = multiplier(j);
    const Real none = force * 0.0 + 0.0;  // A NaN stays.
    const Real push = only(clash == Real(j + 1), 0.5);
    const Real down = min(force, 0.0) - push;
    const Real up = max(force, 0.0) + push;
    const auto share = [&](int owner) {
      return only(owners[j] == Real(owner), down) + only(owners[n + j] == Real(owner), up);
    };
    z[j] = select(ray, force, share(0) + none);
    for_list(tables.rows, j, [&](int row, int sign) {
      y[row] = only(!ray, static_cast<double>(sign) * share(row + 1)) + none;
    });
  });
  tile.team.write(tile.job.outputs.y, given_rows(plan), y, whole);
  tile.team.write(tile.job.outputs.z, n, z, with_z);
}

}  // namespace folding

/// Reads a start's z, its w, and its y for at least the first `rows`, in the caller's units.
template <class Team>
PROXFLOCK_INLINE void read_multipliers(const Tile<Team>& tile, const WarmStart& start, int rows) {
  const auto y = tile[Vector::multiplier];
  read_source(tile, start.z, tile.plan.n, y);
  if (tile.plan.folding.count > 0) {
    folding::read_multipliers(tile, start.y);
  } else {
    read_source(tile, start.y, rows, y + tile.plan.n);
  }
  if (tile.curved()) {
    read_source(tile, start.w, tile.plan.cones.rows, y + first_cone_row(tile.plan));
  }
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
