// The backward pass of a tile: it finds the point to differentiate, solves the adjoint system there, and
// stores the gradients.
#pragma once

#include "kernels/adjoint/central_point.hpp"
#include "kernels/adjoint/gradients.hpp"
#include "kernels/adjoint/polish.hpp"
#include "kernels/load/load.hpp"
#include "kernels/load/reach.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace adjoint {

/// Reads and scales the loss's gradient. Returns where it is finite.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> load_seed(const Tile<Team>& tile, const AdjointJob& job, Point point) {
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
  if (tile.has_l1()) {  // z has that term's subgradient too.
    read_source(tile, job.z, n, seed + (2 * n + tile.plan.m));
  }
  const auto intervals = intervals_at(tile, point);
  const auto counts = [&](int c) {
    return intervals.soft ? intervals.acts(c) || intervals.is_weightless(c) : intervals.acts(c);
  };
  auto finite = everywhere<Real>(true);
  tile.team.each(n + tile.plan.constraints, [&](int k) {
    seed[k] = k < n ? seed[k] * unit[k]
                    : only(counts(k - n), seed[k] * inverse_power(w * unit[tile.node_of(k - n)]));
    finite = finite && is_finite(seed[k]);
    tile[Vector::adjoint][k] = 0.0;
  });
  return !tile.team.either(!finite);
}

/// Whether anything is wanted but the gradients of x in the cost, which dependent constraints leave unique.
template <class Team>
PROXFLOCK_INLINE bool feels_multipliers(const Tile<Team>& tile, const AdjointJob& job) {
  bool feels = job.y.data != nullptr || job.y.fill != 0 || job.z.data != nullptr || job.z.fill != 0 ||
               job.w.data != nullptr || job.w.fill != 0 || is_wanted(tile, job, kOfL1Center);
  for (int array = kOfA; array <= kOfH; ++array) {
    feels = feels || is_wanted(tile, job, array);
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
  const auto intervals = intervals_at(tile, Point::solution);
  const auto matters = [&](int c) {
    const int node = tile.node_of(c);
    return everywhere<Real>(in_multipliers) || abs(solution[n + c]) > least_force ||
           (!intervals.is_rigid(c) && abs(node < n ? solution[node] : moved[node]) > least_move);
  };
  auto weak = everywhere<Real>(false);
  for_sensitivities(tile, Point::solution, [&](auto term) { term.find_weak(weak, matters); });
  return tile.team.either(weak);
}

/// Where the matrices are shared, the tile before leaves a factorisation that serves under the same weight of
/// the cost.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void load_instances(const Tile<Team>& tile) {
  const bool follows = Team::kSerial && tile.team.follows_a_sound_tile() && tile.plan.shared_matrices;
  const Real kept = follows ? tile.get(Scalar::kept_panels) : Real(0.0);
  const Real weight = follows ? tile.get(Scalar::weight) : Real(0.0);
  clear(tile, tile[Vector::scalars], static_cast<int>(Scalar::count));
  load_problem(tile);
  if (follows && !some(weight != tile.get(Scalar::weight))) {
    tile.set(Scalar::kept_panels, kept);
  }
}

/// The whole backward pass. The common workspace is prepared as for a solve.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void differentiate(const Tile<Team>& tile, const AdjointJob& job) {
  const Team& team = tile.team;
  load_instances(tile);
  const bool smooths = job.smoothing > 0;
  if (smooths) {
    fit_reach(tile);
  }
  auto solved = load_start(tile);
  if (tile.job.start.status != nullptr) {
    const Real status = team.read_one(tile.job.start.status);
    solved = solved && status == double{kSolved};
  }
  const Point point = smooths ? Point::central : Point::solution;
  if (tile.has_l1()) {
    intervals_at(tile, point).split_z(solved);
  }
  const bool flags = job.degenerate != nullptr;
  const bool in_multipliers = feels_multipliers(tile, job);
  const auto unsure = smooths ? find_central_point(tile, solved, job.smoothing, in_multipliers)
                              : find_active_set(tile, solved);
  const auto finite = load_seed(tile, job, point);
  const auto singular = solve_system(tile, solved && finite, flags && in_multipliers, point);
  const auto weak = flags && !smooths ? has_weak_side(tile, in_multipliers) : everywhere<Real>(false);
  const auto overflowed = has_non_finite(tile, tile[Vector::adjoint], tile.plan.n + tile.plan.constraints);
  store_gradients(tile, job, point, Fate<Real>{solved && finite && !overflowed, solved && !finite});
  if (flags) {
    team.write_one(job.degenerate, only(solved && (unsure || weak || singular || overflowed), 1.0),
                   team.occupied());
  }
}

}  // namespace adjoint
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
