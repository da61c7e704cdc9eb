// Loads P and A, and checks that they are finite, symmetric and convex.
#pragma once

#include "kernels/core/source.hpp"
#include "kernels/kkt/kkt.hpp"
#include "kernels/load/scaling.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// P(i, j) and P(j, i) may differ by this much of the larger of them and of sqrt(P(i, i) P(j, j)): a few
/// roundings in single precision. Their mean is used.
inline constexpr double kAsymmetry = 1e-6;
/// P is convex where P + kIndefiniteness * diag(P) + kCostNoise * max |P| I is definite. The first term lets
/// through a Gram matrix in single precision, in any units; the second a diagonal entry that is rounding
/// noise.
inline constexpr double kIndefiniteness = 1e-5;
inline constexpr double kCostNoise = 1e-14;

template <class Team>
PROXFLOCK_INLINE void place(const Tile<Team>& tile, const Source& source, const Placement& placement) {
  read_source(tile, source, placement.count, tile.own, placement.target);
  if (placement.duplicate_count > 0) {
    tile.team.each(1, [&](int /*leader*/) {
      for (int k = 0; k < placement.duplicate_count; ++k) {
        tile.own[placement.duplicates[2L * k + 1]] += tile.own[placement.duplicates[2L * k]];
      }
    });
  }
}

/// body(i, j, slot) for each entry of P with i > j.
template <class Team, class Body>
PROXFLOCK_INLINE void for_off_diagonal(const Tile<Team>& tile, Body body) {
  const int n = tile.plan.n;
  tile.team.each(n, [&](int j) {
    if (tile.plan.dense) {
      return for_count(n - j - 1, [&](int k) { body(j + 1 + k, j, packed_column(n, j) + 1 + k); });
    }
    for_list(tile.plan.p_columns, j, [&](int i, int slot) {
      if (i > j) {
        body(i, j, slot);
      }
    });
  });
}

/// Merges the mirrored entries into P. Returns where they disagree.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> symmetrise(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  const auto P = tile[Vector::p];
  const auto mirror = tile[Vector::surplus];
  auto upper = everywhere<Real>(tile.job.inputs.upper_p);
  // An instance that has entries below the diagonal all the same is taken as full.
  if (tile.job.inputs.upper_p) {
    for_off_diagonal(tile, [&](int /*i*/, int /*j*/, int slot) { upper = upper && mirror[slot] == 0.0; });
    upper = !tile.team.either(!upper);
  }
  tile.set(MatrixScalar::triangle, only(upper, 1.0));
  auto agree = everywhere<Real>(true);
  for_off_diagonal(tile, [&](int i, int j, int slot) {
    const Real difference = only(!upper, mirror[slot] - P[slot]);
    const Real size = max(abs(P[plan.p_diagonal[i]] * P[plan.p_diagonal[j]]), P[slot] * P[slot]);
    agree = agree && difference * difference <= kAsymmetry * kAsymmetry * size;
    P[slot] += 0.5 * difference;
  });
  return tile.team.either(!agree);
}

/// Where the scaled P is indefinite beyond rounding. Diagonal dominance spares the factorisation.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> is_nonconvex(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  const auto P = tile[Vector::p];
  const auto unit = tile[Vector::unit];
  const auto W = tile[Vector::weight];
  const Real w = normaliser(tile.get(MatrixScalar::mean_p));
  const Real noise = kCostNoise * tile.get(MatrixScalar::largest_p);
  auto dominant = everywhere<Real>(true);
  tile.team.each(plan.n, [&](int j) {
    const Real diagonal = P[plan.p_diagonal[j]];
    const Real margin = kIndefiniteness * abs(diagonal) + noise * unit[j] * unit[j];
    Real others = -abs(diagonal);
    for_list(plan.p_columns, j, [&](int /*row*/, int slot) { others += abs(P[slot]); });
    dominant = dominant && others <= diagonal + margin;
    W[j] = w * margin;
  });
  const auto doubtful = tile.team.either(!dominant);
  if (!tile.team.any(doubtful)) {
    return doubtful;
  }
  clear(tile, W + plan.n, plan.constraints - plan.n);
  const auto definite = kkt::factor(tile, w, Real(0.0), false);
  return doubtful && !definite;
}

/// Loads, checks and scales the matrices into the tile's own workspace. `common` says that the workspace is
/// the common one, where a shared P is checked once for all, and an A that varies is left at zero.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void load_matrices(const Tile<Team>& tile, bool common) {
  const Plan& plan = tile.plan;
  const auto P = tile[Vector::p];
  const auto A = tile[Vector::a];
  if (plan.p_placement.has_gaps) {
    clear(tile, P, plan.p_size);
    clear(tile, tile[Vector::surplus], plan.has_lower_p ? plan.p_size : 0);
  }
  place(tile, tile.job.inputs.p, plan.p_placement);
  auto invalid = plan.has_lower_p ? symmetrise(tile) : everywhere<Real>(false);
  const auto bad_p = has_non_finite(tile, P, plan.p_size);
  tile.set(MatrixScalar::largest_p, largest_of(tile.team, P, plan.p_size));
  const bool with_a = !common || plan.shared_matrices;
  clear(tile, A, plan.a_placement.has_gaps || !with_a ? plan.a_size : 0);
  if (with_a) {
    place(tile, tile.job.inputs.a, plan.a_placement);
  }
  const auto bad_a = equilibrate(tile, !common && tile.needs.shortcut);
  invalid = invalid || bad_p || bad_a;

  if (tile.job.known_convex || tile.needs.factor == Factor::none) {
    tile.set(MatrixScalar::status, only(invalid, double{kInvalidData}));
    return;
  }
  const Real verdict_on_p =
      plan.shared_p && !common
          ? tile.common[tile.offset(Vector::matrix_scalars) + static_cast<int>(MatrixScalar::status)]
          : only(is_nonconvex(tile), double{kNonconvex});
  tile.set(MatrixScalar::status, select(invalid, Real(kInvalidData), verdict_on_p));
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
