// The gradients of a loss in an instance's data. With (dx, dv) from adjoint_system.hpp, they are
//
//     q: dx      P: (dx x' + x dx') / 2      A: y dx' + dv x'      an active bound: -dv
#pragma once

#include "kernels/adjoint/adjoint_system.hpp"
#include "kernels/core/adjoint_job.hpp"
#include "kernels/load/load.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace adjoint {

/// A side is weakly active where its scaled slack and multiplier are both below kLeastMargin, as newton
/// leaves them, or neither is below kLeastContrast of the other, as interior does.
inline constexpr double kLeastMargin = 1e-8;
inline constexpr double kLeastContrast = 1e-3;

/// A side is active where its multiplier exceeds its slack. Returns where that is a close call for some side.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> find_active_set(const Tile<Team>& tile) {
  const int constraints = tile.plan.constraints;
  const auto value = tile[Vector::value];
  const auto side = Workspace<Team>(tile).side;
  multiply_a(tile, value, value + tile.plan.n);
  auto weak = everywhere<Real>(false);
  tile.team.each(constraints, [&](int c) {
    const auto sides = tile.sides(c);
    Real at = only(sides.equal, Real(kAtBoth));
    for_sides(sides, c, constraints, [&](int index, double sign, MaskOf<Real> holds) {
      const Real bound = tile[Vector::bound][index];
      const Real slack = max(sign * (bound - value[c]), 0.0);
      const Real units = max(abs(bound), 1.0);  // A large bound is met less exactly.
      const Real push = max(sign * tile[Vector::multiplier][c], 0.0) * units;
      at = select(holds && push > slack, Real(sign < 0.0 ? kAtLower : kAtUpper), at);
      const Real larger = max(push, slack);
      weak = weak || (holds && (larger < kLeastMargin * units || min(push, slack) > kLeastContrast * larger));
    });
    side[c] = at;
  });
  return tile.team.either(weak);
}

/// Reads and scales the loss's gradient. Returns where it is finite.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> load_seed(const Tile<Team>& tile, const AdjointJob& job) {
  const Workspace<Team> own(tile);
  const int n = tile.plan.n;
  const auto unit = tile[Vector::unit];
  const Real w = tile.get(Scalar::weight);
  read_source(tile, job.x, n, own.seed);
  read_source(tile, job.z, n, own.seed + n);
  read_source(tile, job.y, tile.plan.m, own.seed + 2 * n);
  auto finite = everywhere<Real>(true);
  tile.team.each(n + tile.plan.constraints, [&](int k) {
    own.seed[k] = k < n ? own.seed[k] * unit[k]
                        : only(own.side[k - n] > 0.0, own.seed[k] * inverse_power(w * unit[k - n]));
    finite = finite && is_finite(own.seed[k]);
    own.solution[k] = 0.0;
  });
  return !tile.team.either(!finite);
}

/// Brings x, the active multipliers and (dx, dv) to the caller's units. Outside `usable` they become zeros,
/// but for NaN in (dx, dv) where `spoilt` holds.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void unscale(const Tile<Team>& tile, MaskOf<Real> usable, MaskOf<Real> spoilt) {
  const Workspace<Team> own(tile);
  const int n = tile.plan.n;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const Real w = tile.get(Scalar::weight);
  const Real otherwise = only(spoilt, kNaN);
  tile.team.each(tile.plan.constraints, [&](int c) {
    const Real unit = tile[Vector::unit][c];
    y[c] = only(usable && own.side[c] > 0.0, y[c] * inverse_power(w * unit));
    own.solution[n + c] = select(usable, own.solution[n + c] * inverse_power(unit), otherwise);
    if (c < n) {
      x[c] = only(usable, x[c] * unit);
      own.solution[c] = select(usable, own.solution[c] * (w * unit), otherwise);
    }
  });
}

/// Where P is given by its upper triangle, so that an entry stands for its mirror too. With room for both
/// triangles, a diagonal P counts as symmetric.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> is_triangular(const Tile<Team>& tile, const StoredEntries& entries) {
  if (!tile.plan.has_lower_p || !tile.job.inputs.upper_p) {
    return everywhere<Real>(!tile.plan.has_lower_p);
  }
  const auto values = Workspace<Team>(tile).given_p;
  read_source(tile, tile.job.inputs.p, entries.count, values);
  Real above = 0.0;
  Real below = 0.0;
  tile.team.each(entries.count, [&](int k) {
    above += entries.row[k] < entries.column[k] ? abs(values[k]) : Real(0.0);
    below += entries.row[k] > entries.column[k] ? abs(values[k]) : Real(0.0);
  });
  above = tile.team.sum(above);
  below = tile.team.sum(below);
  return above > 0.0 && below == 0.0;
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
  const auto dx = Workspace<Team>(tile).solution;
  const auto dy = dx + 2 * tile.plan.n;
  const StoredEntries p = job.p;
  const StoredEntries a = job.a;
  const Real above = select(is_triangular(tile, p), Real(1.0), Real(0.5));
  store_gradient(tile, job.gradient[kOfP], p.count, [=](int k) {
    const int i = p.row[k];
    const int j = p.column[k];
    const Real share = i == j ? Real(0.5) : (i < j ? above : 1.0 - above);
    // Neither product may be fused, or an entry and its mirror could round differently.
    return share * (rounded_product(dx[i], x[j]) + rounded_product(x[i], dx[j]));
  });
  store_gradient(tile, job.gradient[kOfA], a.count,
                 [=](int k) { return y[a.row[k]] * dx[a.column[k]] + dy[a.row[k]] * x[a.column[k]]; });
}

/// An equality gives half to each bound, so that a gradient step keeps it an equality.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void store_bound_gradients(const Tile<Team>& tile, const AdjointJob& job) {
  const Workspace<Team> own(tile);
  const int n = tile.plan.n;
  for (int array = kOfL; array <= kOfUb; ++array) {
    const bool of_rows = array <= kOfU;
    const auto side = own.side + (of_rows ? n : 0);
    const auto dv = own.solution + (of_rows ? 2 * n : n);
    const double end = array == kOfL || array == kOfLb ? kAtLower : kAtUpper;
    store_gradient(tile, job.gradient[array], of_rows ? tile.plan.m : n, [=](int k) {
      const Real whole = 0.0 - dv[k];
      return select(side[k] == kAtBoth, 0.5 * whole, only(side[k] == end, whole));
    });
  }
}

/// The whole backward pass. The plan has no soft terms, and the common workspace is prepared as for a solve.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void differentiate(const Tile<Team>& tile, const AdjointJob& job) {
  const Team& team = tile.team;
  const Workspace<Team> own(tile);
  clear(tile, tile[Vector::scalars], static_cast<int>(Scalar::count));
  load_problem(tile);
  auto solved = load_start(tile);
  if (tile.job.start.status != nullptr) {
    const Real status = team.read_one(tile.job.start.status);
    solved = solved && status == double{kSolved};
  }
  const auto weak = find_active_set(tile);
  const auto finite = load_seed(tile, job);
  const auto singular = solve_system(tile, solved && finite, job.degenerate != nullptr);
  const auto overflowed = has_non_finite(tile, own.solution, tile.plan.n + tile.plan.constraints);
  unscale(tile, solved && finite && !overflowed, solved && !finite);

  store_gradient(tile, job.gradient[kOfQ], tile.plan.n, [&](int j) { return own.solution[j]; });
  store_matrix_gradients(tile, job);
  store_bound_gradients(tile, job);
  if (job.degenerate != nullptr) {
    team.write_one(job.degenerate, only(solved && (weak || singular || overflowed), 1.0), team.occupied());
  }
}

}  // namespace adjoint
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
