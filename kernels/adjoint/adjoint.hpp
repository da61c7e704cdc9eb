// The gradients of a loss in an instance's data. With (dx, dv) from adjoint_system.hpp, they are
//
//     q: dx      P: (dx x' + x dx') / 2      A: y dx' + dv x'      an active bound: -dv
//
// G's is as A's, and h's is dv.
#pragma once

#include "kernels/adjoint/polish.hpp"
#include "kernels/core/adjoint_job.hpp"
#include "kernels/load/load.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace adjoint {

/// Reads and scales the loss's gradient. Returns where it is finite.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> load_seed(const Tile<Team>& tile, const AdjointJob& job) {
  const int n = tile.plan.n;
  const auto unit = tile[Vector::unit];
  const Real w = tile.get(Scalar::weight);
  const auto seed = tile[Vector::seed];
  read_source(tile, job.x, n, seed);
  read_source(tile, job.z, n, seed + n);
  read_source(tile, job.y, plain_rows(tile.plan), seed + 2 * n);
  if (tile.curved()) {
    read_source(tile, job.w, tile.plan.cones.rows, seed + (n + first_cone_row(tile.plan)));
  }
  auto finite = everywhere<Real>(true);
  tile.team.each(n + tile.plan.constraints, [&](int k) {
    seed[k] = k < n ? seed[k] * unit[k]
                    : only(tile[Vector::held][k - n] != kInside, seed[k] * inverse_power(w * unit[k - n]));
    finite = finite && is_finite(seed[k]);
    tile[Vector::adjoint][k] = 0.0;
  });
  return !tile.team.either(!finite);
}

/// Brings x, the active multipliers and (dx, dv) to the caller's units. Outside `usable` they become zeros,
/// but for NaN in (dx, dv) where `spoilt` holds.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void unscale(const Tile<Team>& tile, MaskOf<Real> usable, MaskOf<Real> spoilt) {
  const int n = tile.plan.n;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const Real w = tile.get(Scalar::weight);
  const auto solution = tile[Vector::adjoint];
  const Real otherwise = only(spoilt, kNaN);
  tile.team.each(tile.plan.constraints, [&](int c) {
    const Real unit = tile[Vector::unit][c];
    y[c] = only(usable && tile[Vector::held][c] != kInside, y[c] * inverse_power(w * unit));
    solution[n + c] = select(usable, solution[n + c] * inverse_power(unit), otherwise);
    if (c < n) {
      x[c] = only(usable, x[c] * unit);
      solution[c] = select(usable, solution[c] * (w * unit), otherwise);
    }
  });
}

/// Where P is given by its upper triangle, so that an entry stands for its mirror too. With room for both
/// triangles, a diagonal P counts as symmetric.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> is_triangular(const Tile<Team>& tile) {
  if (!tile.plan.has_lower_p || !tile.job.inputs.upper_p) {
    return everywhere<Real>(!tile.plan.has_lower_p);
  }
  auto coupled = everywhere<Real>(false);
  for_off_diagonal(
      tile, [&](int /*i*/, int /*j*/, int slot) { coupled = coupled || tile[Vector::p][slot] != 0.0; });
  return tile.team.either(coupled) && tile.get(MatrixScalar::triangle) > 0.0;
}

/// The gradient of one array becomes entry(k) for k < count, if it is wanted.
template <class Team, class Entry>
PROXFLOCK_INLINE void store_gradient(const Tile<Team>& tile, double* gradient, int count, Entry entry) {
  if (gradient != nullptr) {
    write_entries(tile.team, gradient, count, tile.team.occupied(), entry);
  }
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void store_matrix_gradients(const Tile<Team>& tile, const AdjointJob& job) {
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier] + tile.plan.n;
  const auto dx = tile[Vector::adjoint];
  const auto dy = dx + 2 * tile.plan.n;
  const StoredEntries p = job.p;
  const Real above = select(is_triangular(tile), Real(1.0), Real(0.5));
  store_gradient(tile, job.gradient[kOfP], p.count, [=](int k) {
    const int i = p.places[k];
    const int j = p.places[p.count + k];
    const Real share = i == j ? Real(0.5) : (i < j ? above : 1.0 - above);
    // Neither product may be fused, or an entry and its mirror could round differently.
    return share * (rounded_product(dx[i], x[j]) + rounded_product(x[i], dx[j]));
  });
  for (int array = kOfA; array <= kOfG; array += kOfG - kOfA) {
    const StoredEntries a = array == kOfA ? job.a : job.g;
    const int first = array == kOfA ? 0 : plain_rows(tile.plan);
    store_gradient(tile, job.gradient[array], a.count, [=](int k) {
      const int i = first + a.places[k];
      const int j = a.places[a.count + k];
      return y[i] * dx[j] + dy[i] * x[j];
    });
  }
}

/// An equality gives half to each bound, so that a gradient step keeps it an equality.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void store_bound_gradients(const Tile<Team>& tile, const AdjointJob& job) {
  const int n = tile.plan.n;
  for (int array = kOfL; array <= kOfUb; ++array) {
    const bool of_rows = array <= kOfU;
    const int first = of_rows ? n : 0;
    const auto dv = tile[Vector::adjoint] + (n + first);
    const double end = array == kOfL || array == kOfLb ? -kAtKink : kAtKink;
    store_gradient(tile, job.gradient[array], of_rows ? plain_rows(tile.plan) : n, [=, &tile](int k) {
      const Real whole = 0.0 - dv[k];
      return select(tile.sides(first + k).equal, 0.5 * whole,
                    only(tile[Vector::held][first + k] == end, whole));
    });
  }
}

/// Whether anything is wanted but the gradients of x in the cost, which dependent constraints leave unique.
PROXFLOCK_INLINE bool feels_multipliers(const AdjointJob& job) {
  bool feels = job.y.data != nullptr || job.y.fill != 0 || job.z.data != nullptr || job.z.fill != 0 ||
               job.w.data != nullptr || job.w.fill != 0;
  for (int array = kOfA; array <= kOfH; ++array) {
    feels = feels || job.gradient[array] != nullptr;
  }
  return feels;
}

/// Where the adjoint would be another with a weakly active side held, or released. Any such side counts
/// where the gradients are `in_multipliers`: it may depend on the held ones, and share theirs.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> has_weak_side(const Tile<Team>& tile, bool in_multipliers) {
  constexpr double kFelt = 1e-7;
  const int n = tile.plan.n;
  const auto solution = tile[Vector::adjoint];
  const auto moved = tile[Vector::spare_step];
  multiply_a(tile, solution, moved + n);
  const Real least_move = kFelt * largest_of(tile.team, solution, n);
  const Real least_force = kFelt * largest_of(tile.team, tile[Vector::seed], n + tile.plan.constraints);
  const auto matters = [&](int c) {
    return everywhere<Real>(in_multipliers) || abs(solution[n + c]) > least_force ||
           (tile[Vector::held][c] == kInside && abs(c < n ? solution[c] : moved[c]) > least_move);
  };
  auto weak = everywhere<Real>(false);
  for_terms(tile, [&](auto term) { term.held().find_weak(weak, matters); });
  return tile.team.either(weak);
}

/// The whole backward pass. The plan has no soft terms, and the common workspace is prepared as for a solve.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void differentiate(const Tile<Team>& tile, const AdjointJob& job) {
  const Team& team = tile.team;
  clear(tile, tile[Vector::scalars], static_cast<int>(Scalar::count));
  load_problem(tile);
  auto solved = load_start(tile);
  if (tile.job.start.status != nullptr) {
    const Real status = team.read_one(tile.job.start.status);
    solved = solved && status == double{kSolved};
  }
  const auto solution = tile[Vector::adjoint];
  const auto unsure = find_active_set(tile, solved);
  const auto finite = load_seed(tile, job);
  const bool flags = job.degenerate != nullptr;
  const auto singular = solve_system(tile, solved && finite, flags && feels_multipliers(job));
  const auto weak = flags ? has_weak_side(tile, feels_multipliers(job)) : everywhere<Real>(false);
  const auto overflowed = has_non_finite(tile, solution, tile.plan.n + tile.plan.constraints);
  unscale(tile, solved && finite && !overflowed, solved && !finite);

  store_gradient(tile, job.gradient[kOfQ], tile.plan.n, [&](int j) { return solution[j]; });
  store_matrix_gradients(tile, job);
  store_bound_gradients(tile, job);
  store_gradient(tile, job.gradient[kOfH], tile.plan.cones.rows,
                 [&](int i) { return solution[tile.plan.n + first_cone_row(tile.plan) + i]; });
  if (job.degenerate != nullptr) {
    team.write_one(job.degenerate, only(solved && (unsure || weak || singular || overflowed), 1.0),
                   team.occupied());
  }
}

}  // namespace adjoint
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
