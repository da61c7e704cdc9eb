// Loads P, A and G, and checks that they are finite, symmetric and convex.
#pragma once

#include "kernels/core/source.hpp"
#include "kernels/kkt/kkt.hpp"
#include "kernels/load/scaling.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// The check of convexity cannot tell a smaller eigenvalue from its own margin, in multiples of that.
inline constexpr double kLeastFirmness = 30;

template <class Team>
PROXFLOCK_INLINE void place(const Tile<Team>& tile, const Source& source, const Placement& placement) {
  const auto entries = tile.by_offset();
  read_source(tile, source, placement.count, entries, placement.target);
  if (placement.duplicate_count > 0) {
    tile.team.each(1, [&](int /*leader*/) {
      for (int k = 0; k < placement.duplicate_count; ++k) {
        entries[placement.duplicates[2L * k + 1]] += entries[placement.duplicates[2L * k]];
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
    if (tile.plan.p_has_strips) {
      const Strip strip = tile.plan.p_strips[j];
      return for_count(strip.count, [&](int k) { body(j, strip.first + k, strip.slot + k); });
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
  const double asymmetry = allowed_asymmetry(tile.job.p_precision);
  auto agree = everywhere<Real>(true);
  for_off_diagonal(tile, [&](int i, int j, int slot) {
    const Real difference = only(!upper, mirror[slot] - P[slot]);
    if (!some(difference != 0.0)) {
      return;
    }
    const Real size = max(abs(P[plan.p_diagonal[i]] * P[plan.p_diagonal[j]]), P[slot] * P[slot]);
    agree = agree && difference * difference <= asymmetry * asymmetry * size;
    P[slot] += 0.5 * difference;
  });
  return tile.team.either(!agree);
}

/// About the least eigenvalue of the factored wP with a unit diagonal, by two steps of inverse iteration.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real least_eigenvalue(const Tile<Team>& tile, Real w) {
  const auto force = tile[Vector::gradient];
  const auto step = tile[Vector::step];
  clear(tile, tile[Vector::shift], tile.plan.constraints);
  Real sizes[2] = {0.0, 0.0};
  for (int round = 0; round < 2; ++round) {
    const auto diagonal = [&](int j) { return w * abs(tile[Vector::p][tile.plan.p_diagonal[j]]); };
    tile.team.each(tile.plan.n, [&](int j) {
      force[j] = round == 0 ? sqrt(diagonal(j)) * arbitrary_entry(j) : diagonal(j) * step[j];
    });
    kkt::solve(tile, force, tile[Vector::shift], step, tile[Vector::row_change]);
    Real size = 0.0;
    tile.team.each(tile.plan.n, [&](int j) { size += diagonal(j) * step[j] * step[j]; });
    sizes[0] = sizes[1];
    sizes[1] = tile.team.sum(size);
  }
  return sqrt(sizes[0] / sizes[1]);
}

/// Where the scaled P is indefinite beyond rounding. It also finds the `firmness`. Diagonal dominance spares
/// the factorisation.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> is_nonconvex(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  const auto P = tile[Vector::p];
  const auto unit = tile[Vector::unit];
  const auto W = tile[Vector::weight];
  const Real w = normaliser(tile.get(MatrixScalar::mean_p));
  const double share = allowed_indefiniteness(tile.job.p_precision);
  const Real noise = cost_noise(tile.job.p_precision) * tile.get(MatrixScalar::largest_p);
  auto dominant = everywhere<Real>(true);
  Real coupling = 0.0;
  Real help = 0.0;
  tile.team.each(plan.n, [&](int j) {
    const Real diagonal = P[plan.p_diagonal[j]];
    const Real margin = share * abs(diagonal) + noise * unit[j] * unit[j];
    Real others = -abs(diagonal);
    for_list(plan.p_columns, j, [&](int /*row*/, int slot) { others += abs(P[slot]); });
    dominant = dominant && others <= diagonal + margin;
    coupling = max(others / diagonal, coupling);
    help = max(margin / diagonal, help);
    W[j] = w * margin;
  });
  const auto doubtful = tile.team.either(!dominant);
  Real firmness = 1.0 - tile.team.max(coupling);
  auto definite = !doubtful;
  if (tile.team.any(doubtful)) {
    clear(tile, W + plan.n, plan.constraints - plan.n);
    if (tile.curved()) {
      blocks::clear_weights(tile);
    }
    definite = kkt::factor(tile, w, Real(0.0), false);
    firmness = select(doubtful, least_eigenvalue(tile, w), firmness);
  }
  tile.set(MatrixScalar::firmness, only(firmness > kLeastFirmness * tile.team.max(help), firmness));
  return doubtful && !definite;
}

/// Whether the stage's own factorisation of P is its check of convexity.
template <class Team>
PROXFLOCK_INLINE bool leaves_p_unchecked(const Tile<Team>& tile) {
  return tile.needs.factor == Factor::none && !tile.plan.shared_p && tile.plan.pivoting.link_count == 0;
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
  auto finite = everywhere<Real>(true);
  Real largest = 0.0;
  tile.team.each(plan.p_size, [&](int k) {
    finite = finite && is_finite(P[k]);
    largest = max(abs(P[k]), largest);
  });
  const auto bad_p = tile.team.either(!finite);
  tile.set(MatrixScalar::largest_p, tile.team.max(largest));
  const bool with_a = !common || plan.shared_matrices;
  clear(tile, A, plan.a_placement.has_gaps || !with_a ? plan.a_size : 0);
  if (with_a) {
    place(tile, tile.job.inputs.a, plan.a_placement);
  }
  if (with_a && tile.curved()) {
    place(tile, tile.job.inputs.g, plan.g_placement);
  }
  const auto bad_a = equilibrate(tile, !common && tile.is_rough());
  invalid = invalid || bad_p || bad_a;

  Real verdict_on_p = 0.0;
  if (tile.job.known_convex || leaves_p_unchecked(tile)) {
    tile.set(MatrixScalar::firmness, 0.0);
  } else if (plan.shared_p && !common) {
    const auto shared = tile.common + tile.offset(Vector::matrix_scalars);
    verdict_on_p = shared[static_cast<int>(MatrixScalar::status)];
    tile.set(MatrixScalar::firmness, shared[static_cast<int>(MatrixScalar::firmness)]);
  } else {
    verdict_on_p = only(is_nonconvex(tile), double{kNonconvex});
  }
  tile.set(MatrixScalar::status, select(invalid, Real(kInvalidData), verdict_on_p));
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
