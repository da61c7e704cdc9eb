// Guesses the units of the variables from P and A, as the start of their equilibration. Equilibria of the
// max-norm are many, and only a start that follows the units gives the same one whatever they are.
#pragma once

#include "kernels/kkt/products.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Wide enough for data over 24 orders of magnitude, and narrow enough to stay far from underflow.
inline constexpr double kMostColumnScale = 0x1p44;
inline constexpr double kMostRowScale = 0x1p200;
/// Where P's diagonal spans more than this, the variables may be in very different units.
inline constexpr double kWideDiagonal = 1e6;
/// Likewise where a first pass of `balance_columns` would move two columns apart by this many bits.
inline constexpr double kWideColumns = 8;
inline constexpr int kMostBalancingPasses = 30;
/// Other units must explain the entries: these passes leave at most this much of their variance, in bits, and
/// the rows end at least this much as even as they were. A band that merely decays fails both.
inline constexpr int kTrialPasses = 2;
inline constexpr double kMostSpread = 0.3;
inline constexpr double kLeastEvenness = 0.8;
/// Where they do not, only the columns that moved by more bits than this take their new units.
inline constexpr double kOutlier = 6;
/// An entry below this much of its row's largest may be rounding, and tells nothing of units.
inline constexpr double kNoiseEntry = 0x1p-47;
/// A pass that moves no column by more bits is the last.
inline constexpr double kBalanced = 0.25;
/// P's diagonal counts as a row of this weight: it tells of preferences as much as of units.
inline constexpr double kDiagonalWeight = 0.25;

/// The largest |value * scale| of one list.
template <class Real, class Array>
PROXFLOCK_INLINE Real list_norm(const Lists& lists, int list, Array values, Array scale) {
  Real norm = 0.0;
  for_list(lists, list, [&](int index, int slot) { norm = max(abs(values[slot]) * scale[index], norm); });
  return norm;
}

/// The power of two that brings a norm near 1; 1 for a norm of zero.
template <class Real>
PROXFLOCK_INLINE Real normaliser(Real norm) {
  return select(norm > 0.0, inverse_power(clip(norm, 1.0 / kMostRowScale, kMostRowScale)), Real(1.0));
}

/// How even A's rows are under these column scales: the sum of their entries, each over its row's largest.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Real evenness(const Tile<Team>& tile, ArrayOf<Team> scale) {
  const auto A = tile[Vector::a];
  Real sum = 0.0;
  tile.team.each(tile.plan.m, [&](int i) {
    sum += list_magnitude<Real>(tile.plan.a_rows, i, A, scale) /
           (list_norm<Real>(tile.plan.a_rows, i, A, scale) + 1e-300);
  });
  return tile.team.sum(sum);
}

/// The variables start as they are, unless P's diagonal suggests other units and A is no less even in
/// those. Returns the weight that brings P near 1.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real start_columns(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  const auto scale = tile[Vector::unit];
  const auto diagonal = [&](int j) { return tile[Vector::p][plan.p_diagonal[j]]; };
  const Real largest = tile.get(MatrixScalar::largest_p);
  Real least = -largest;
  tile.team.each(plan.n, [&](int j) {
    scale[j] = 1.0;
    least = max(select(diagonal(j) > 0.0, -diagonal(j), least), least);
  });
  least = -tile.team.max(least);
  auto by_diagonal = largest > kWideDiagonal * least;
  if (!tile.team.any(by_diagonal)) {
    return normaliser(largest);
  }
  const auto other = tile[Vector::spare_step];
  const Real middle = normaliser(sqrt(largest) * sqrt(least));
  tile.team.each(plan.n, [&](int j) {
    const Real entry = select(diagonal(j) > 0.0, diagonal(j), largest);
    other[j] = clip(inverse_root_power(middle * entry), 1.0 / kMostColumnScale, kMostColumnScale);
  });
  const Real as_given = evenness(tile, scale);
  const Real in_other_units = evenness(tile, other);
  by_diagonal = by_diagonal && in_other_units >= as_given;
  tile.team.each(plan.n, [&](int j) { scale[j] = select(by_diagonal, other[j], Real(1.0)); });
  return select(by_diagonal, middle, normaliser(largest));
}

/// Where the columns are far out of balance, it brings the entries of each row near their geometric mean, as
/// Curtis and Reid do. Returns `p_weight`, renewed.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Real balance_columns(const Tile<Team>& tile, Real p_weight) {
  const Plan& plan = tile.plan;
  const Team& team = tile.team;
  const int n = plan.n;
  const auto A = tile[Vector::a];
  const auto scale = tile[Vector::unit];
  const auto bits = tile[Vector::spare_step];  // Of each column's scale, then of each row's mean.
  const auto diagonal = [&](int j) { return tile[Vector::p][plan.p_diagonal[j]]; };
  team.each(n, [&](int j) { bits[j] = rough_log(scale[j]); });
  const auto noise = tile[Vector::spare_change];
  team.each(plan.m, [&](int i) { noise[i] = kNoiseEntry * list_norm<Real>(plan.a_rows, i, A, scale); });
  auto going = everywhere<Real>(true);
  auto wide = going;
  auto explained = going;
  Real first_spread = 0.0;
  for (int pass = 0; pass < kMostBalancingPasses && team.any(going); ++pass) {
    Real spread = 0.0;
    team.each(plan.m, [&](int i) {
      Real sum = 0.0;
      Real squares = 0.0;
      Real count = 0.0;
      for_list(plan.a_rows, i, [&](int j, int slot) {
        const auto counts = abs(A[slot]) * scale[j] > noise[i];
        const Real entry = only(counts, rough_log(abs(A[slot])) + bits[j]);
        sum += entry;
        squares += entry * entry;
        count += only(counts, 1.0);
      });
      bits[n + i] = select(count > 1.0, sum / count, Real(kInfinity));  // One entry tells nothing.
      spread += only(count > 1.0, squares - sum * bits[n + i]);
    });
    spread = team.sum(spread);
    first_spread = pass == 0 ? spread : first_spread;
    if (pass == kTrialPasses) {
      explained = !(going && spread > kMostSpread * first_spread);
    }
    Real cost = 0.0;
    Real curved = 0.0;
    team.each(n, [&](int j) {
      cost += only(diagonal(j) > 0.0, 0.5 * rough_log(diagonal(j)) + bits[j]);
      curved += only(diagonal(j) > 0.0, 1.0);
    });
    cost = team.sum(cost) / max(team.sum(curved), 1.0);
    Real up = 0.0;
    Real down = 0.0;
    team.each(n, [&](int j) {
      Real count = only(diagonal(j) > 0.0, kDiagonalWeight);
      Real sum = only(diagonal(j) > 0.0, kDiagonalWeight * (cost - 0.5 * rough_log(diagonal(j))));
      for_list(plan.a_columns, j, [&](int i, int slot) {
        const auto counts = abs(A[slot]) * scale[j] > noise[i] && bits[n + i] < kInfinity;
        sum += only(counts, bits[n + i] - rough_log(abs(A[slot])));
        count += only(counts, 1.0);
      });
      const Real move = only(going && count > 0.0, sum / count - bits[j]);
      bits[j] += move;
      up = max(move, up);
      down = max(-move, down);
    });
    up = team.max(up);
    down = team.max(down);
    wide = pass == 0 ? up + down > kWideColumns : wide;
    going = going && wide && explained && max(up, down) > kBalanced;
  }
  if (!team.any(wide)) {
    return p_weight;
  }
  const Real limit = rough_log(kMostColumnScale);
  const auto other = tile[Vector::spare_columns];
  auto moves = everywhere<Real>(false);
  team.each(n, [&](int j) {
    const auto taken = explained || abs(bits[j] - rough_log(scale[j])) > kOutlier;
    other[j] = select(taken, nearest_power(clip(bits[j], -limit, limit)), scale[j]);
    moves = moves || taken;
  });
  wide = team.either(moves) && wide;
  if (!team.any(wide)) {
    return p_weight;
  }
  const Real before = evenness(tile, scale);
  const Real after = evenness(tile, other);
  wide = wide && after >= select(explained, Real(kLeastEvenness), Real(1.0)) * before;
  Real largest = 0.0;
  team.each(n, [&](int j) {
    scale[j] = select(wide, other[j], scale[j]);
    largest = max(diagonal(j) * scale[j] * scale[j], largest);
  });
  return select(wide, normaliser(team.max(largest)), p_weight);
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
