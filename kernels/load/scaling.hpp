// Ruiz equilibration of [P, A'; A, 0] by powers of two. These change no digit of the data, so a product of
// the scaled matrices is the product of the caller's, and one copy serves the methods and the verdict.
#pragma once

#include "kernels/kkt/blocks.hpp"
#include "kernels/load/units.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

inline constexpr int kMostScalingPasses = 10;
/// A row is rounding noise where its entries are within this of zero, and of zero beside A's largest.
inline constexpr double kNoiseRow = 0x1p-50;

/// The scale after a pass that has found this norm.
template <class Real>
PROXFLOCK_INLINE Real rescaled(Real scale, Real norm, MaskOf<Real> counts, double most) {
  return select(counts, clip(scale * inverse_root_power(norm), 1.0 / most, most), scale);
}

/// body(column, slot) for each entry of a row of A.
template <class Team, class Body>
PROXFLOCK_INLINE void for_row(const Tile<Team>& tile, int i, Body body) {
  if (const int n = tile.plan.n; has_full_a(tile.plan)) {
    for_count(n, [&](int j) { body(j, i * n + j); });
  } else {
    for_list(tile.plan.a_rows, i, body);
  }
}

/// Starts each row at norm 1, so that the units of a row do not matter, and fills `row_norm`. `at_once`
/// scales a row while it is in the cache. Returns where A has a NaN or an infinity.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> start_rows(const Tile<Team>& tile, bool at_once) {
  const int n = tile.plan.n;
  const auto A = tile[Vector::a];
  const auto scale = tile[Vector::unit];
  const auto row_norm = tile[Vector::row_norm];
  auto plain = everywhere<Real>(true);
  tile.team.each(n, [&](int j) { plain = plain && scale[j] == 1.0; });
  const bool in_other_units = tile.team.any(!plain);
  Real largest = 0.0;
  auto finite = everywhere<Real>(true);
  tile.team.each(tile.plan.m, [&](int i) {
    Real given = 0.0;
    for_row(tile, i, [&](int /*column*/, int slot) {
      given = max(abs(A[slot]), given);
      finite = finite && is_finite(A[slot]);
    });
    const Real by = normaliser(in_other_units ? list_norm<Real>(tile.plan.a_rows, i, A, scale) : given);
    if (at_once && in_other_units) {
      for_row(tile, i, [&](int j, int slot) { A[slot] *= by * scale[j]; });
    } else if (at_once && some(by != 1.0)) {
      for_row(tile, i, [&](int /*column*/, int slot) { A[slot] *= by; });
    }
    row_norm[i] = given;
    scale[n + i] = by;
    largest = max(given, largest);
  });
  const Real noise = kNoiseRow * min(tile.team.max(largest), 1.0);
  tile.team.each(tile.plan.m, [&](int i) {
    const auto counts = row_norm[i] > noise;
    if (at_once && some(!counts)) {
      const Real back = select(counts, Real(1.0), inverse_power(scale[n + i]));
      for_row(tile, i, [&](int /*column*/, int slot) { A[slot] *= back; });
    }
    scale[n + i] = select(counts, scale[n + i], Real(1.0));
    row_norm[i] = only(counts, min(row_norm[i], 1.0));
  });
  return tile.team.either(!finite);
}

/// A block's rows share one scale, which is that of the largest among them.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void start_blocks(const Tile<Team>& tile) {
  const int n = tile.plan.n;
  const int first = first_cone_row(tile.plan);
  const auto scale = tile[Vector::unit];
  const auto row_norm = tile[Vector::row_norm] + -static_cast<long>(n);
  tile.team.each(tile.plan.cones.rows, [&](int i) {
    scale[first + i] = only(row_norm[first + i] > 0.0, inverse_power(scale[first + i]));
  });
  share_largest(tile, scale);
  share_largest(tile, row_norm);
  tile.team.each(tile.plan.cones.rows, [&](int i) { scale[first + i] = normaliser(scale[first + i]); });
}

/// Fills `next` with the blocks' scales after a pass. Returns where this thread saw one change.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> rescale_blocks(const Tile<Team>& tile, ArrayOf<Team> next, bool first_pass) {
  const Plan& plan = tile.plan;
  const int first = plain_rows(plan);
  const auto scale = tile[Vector::unit];
  tile.team.each(plan.cones.rows, [&](int k) {
    const int c = plan.n + first + k;
    next[c] =
        first_pass ? Real(1.0) : list_norm<Real>(plan.a_rows, first + k, tile[Vector::a], scale) * scale[c];
  });
  share_largest(tile, next);
  auto changed = everywhere<Real>(false);
  tile.team.each(plan.cones.rows, [&](int k) {
    const int c = plan.n + first + k;
    next[c] = rescaled(scale[c], next[c], tile[Vector::row_norm][first + k] > 0.0, kMostRowScale);
    changed = changed || next[c] != scale[c];
  });
  return changed;
}

/// Scales P and A in place, and fills `unit`, `row_norm` and the mean of P. `roughly` stops at the start, for
/// a method to which scales make no difference. Returns where A has a NaN or an infinity.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> equilibrate(const Tile<Team>& tile, bool roughly) {
  const Plan& plan = tile.plan;
  const int n = plan.n;
  const auto P = tile[Vector::p];
  const auto A = tile[Vector::a];
  const auto scale = tile[Vector::unit];
  const auto next = tile[Vector::spare_step];
  const auto p_norm = tile[Vector::spare_columns];
  Real p_weight = start_columns(tile);
  if (!roughly) {
    p_weight = balance_columns(tile, p_weight);
  }
  const auto not_finite = start_rows(tile, roughly);
  if (tile.curved()) {
    start_blocks(tile);
  }

  // An instance that has converged is a fixed point, so it does not feel its neighbours' further passes.
  for (int pass = 0; pass < kMostScalingPasses && !roughly; ++pass) {
    auto changed = everywhere<Real>(false);
    const auto rescale = [&](int k, Real norm, MaskOf<Real> counts, double most) {
      next[k] = rescaled(scale[k], norm, counts, most);
      changed = changed || next[k] != scale[k];
    };
    tile.team.each(n, [&](int j) {
      p_norm[j] = list_norm<Real>(plan.p_columns, j, P, scale);
      const Real norm =
          max(p_weight * p_norm[j], list_norm<Real>(plan.a_columns, j, A, scale + n)) * scale[j];
      rescale(j, norm, norm > 0.0, kMostColumnScale);
    });
    tile.team.each(plain_rows(plan), [&](int i) {
      const Real norm = pass == 0 ? Real(1.0) : list_norm<Real>(plan.a_rows, i, A, scale) * scale[n + i];
      rescale(n + i, norm, tile[Vector::row_norm][i] > 0.0, kMostRowScale);
    });
    if (tile.curved()) {
      const auto in_blocks = rescale_blocks(tile, next, pass == 0);
      changed = changed || in_blocks;
    }
    if (pass + 1 == kMostScalingPasses || !tile.team.any(changed)) {
      break;
    }
    tile.team.each(n + plan.m, [&](int k) { scale[k] = next[k]; });
  }

  Real p_sum = 0.0;
  Real least_p = -kInfinity;
  auto plain = everywhere<Real>(true);
  tile.team.each(n, [&](int j) {
    p_sum += (roughly ? abs(P[plan.p_diagonal[j]]) * scale[j] : p_norm[j]) * scale[j];
    least_p = max(-P[plan.p_diagonal[j]] * scale[j] * scale[j], least_p);
    plain = plain && scale[j] == 1.0;
  });
  tile.set(MatrixScalar::largest_unit, largest_of(tile.team, scale, n));
  tile.set(MatrixScalar::least_p, -tile.team.max(least_p));
  if (tile.team.any(!plain)) {
    tile.team.each(n, [&](int j) {
      for_list(plan.p_columns, j, [&](int i, int slot) {
        if (plan.dense ? i >= j : i <= j) {  // Those are neighbours in memory.
          P[slot] *= scale[i] * scale[j];
        }
      });
    });
  }
  tile.team.each(plan.m, [&](int i) {
    if (!roughly) {
      for_row(tile, i, [&](int j, int slot) { A[slot] *= scale[n + i] * scale[j]; });
    }
    scale[n + i] = inverse_power(scale[n + i]);
  });
  tile.set(MatrixScalar::mean_p, tile.team.sum(p_sum) / static_cast<double>(n > 0 ? n : 1));
  return not_finite;
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
