// The gradients of a loss in an instance's data. With (dx, dv) from adjoint_system.hpp, they are
//
//     q: dx      P: (dx x' + x dx') / 2      A: y dx' + dv x'      an active bound, or an l1 centre: -dv
//
// G's is as A's, and h's is dv. Theta's is the sum of each affine array's times its slope.
#pragma once

#include "kernels/core/adjoint_job.hpp"
#include "kernels/load/matrices.hpp"
#include "kernels/terms/sensitivity.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace adjoint {

/// Whether theta's gradient is wanted, and has a part from this array.
template <class Team>
PROXFLOCK_INLINE bool reaches_theta(const Tile<Team>& tile, const AdjointJob& job, int array) {
  const int* start = job.slopes.slope_start;
  const long parameters = tile.plan.parameters;
  return start != nullptr && start[(array + 1) * parameters] > start[array * parameters];
}

template <class Team>
PROXFLOCK_INLINE bool is_wanted(const Tile<Team>& tile, const AdjointJob& job, int array) {
  return job.gradient[array] != nullptr || reaches_theta(tile, job, array);
}

/// See AdjointJob::gradient. An idle lane's entries are zero.
template <class Team, class Entry, class Real = RealOf<Team>>
PROXFLOCK_INLINE void deliver(const Tile<Team>& tile, const AdjointJob& job, int array, int count,
                              Entry entry) {
  if constexpr (Team::kSerial) {
    if (job.summed[array]) {
      Real* sums = reinterpret_cast<Real*>(job.gradient[array]);
      return for_count(count, [=](int k) { sums[k] += entry(k); });
    }
  }
  write_entries(tile.team, job.gradient[array], count, tile.team.occupied(), entry);
}

/// The gradient of one array is entry(k) for k < count. It is stored if it is wanted, and added to theta's.
template <class Team, class Entry, class Real = RealOf<Team>>
PROXFLOCK_INLINE void store_gradient(const Tile<Team>& tile, const AdjointJob& job, int array, int count,
                                     Entry entry) {
  if (job.gradient[array] != nullptr) {
    deliver(tile, job, array, count, entry);
  }
  if (reaches_theta(tile, job, array)) {
    const int* start = job.slopes.slope_start + long{array} * tile.plan.parameters;
    tile.team.each(tile.plan.parameters, [&](int p) {
      Real sum = tile[Vector::theta][p];
      for (int e = start[p]; e < start[p + 1]; ++e) {
        sum += job.slopes.slope_value[e] * entry(job.slopes.slope_column[e]);
      }
      tile[Vector::theta][p] = sum;
    });
  }
}

/// Which instances have gradients. The others get zeros, but for NaN where the loss's own is `spoilt`.
template <class Real>
struct Fate {
  MaskOf<Real> usable;
  MaskOf<Real> spoilt;

  [[nodiscard]] PROXFLOCK_INLINE Real operator()(Real gradient) const {
    return select(usable, gradient, only(spoilt, kNaN));
  }
};

/// Leaves by constraint the gradients in the linear weights in `shift`, and in the quadratic ones in
/// `spare_shift`, in the caller's units.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void form_weight_gradients(const Tile<Team>& tile, Point point, Fate<Real> fate) {
  const int n = tile.plan.n;
  const auto solution = tile[Vector::adjoint];
  const auto product = tile[Vector::spare_step];
  const auto intervals = intervals_at(tile, point);
  multiply_a(tile, solution, product + n);
  tile.team.each(tile.plan.constraints - n, [&](int i) {
    const int c = n + i;
    const int node = tile.node_of(c);
    const Real moved = (node < n ? solution[node] : product[node]) + tile[Vector::seed][n + c];
    const RowTerm<Real> found = intervals.weight_gradients(c, moved, solution[n + c]);
    const Real unit = tile[Vector::unit][node];
    const Real scale = tile.get(Scalar::weight) * unit;
    tile[Vector::shift][c] = fate(found.linear * scale);
    tile[Vector::spare_shift][c] = fate(found.quadratic * scale * unit * tile.get(Scalar::reach));
  });
}

/// Brings x, the active multipliers and (dx, dv) to the caller's units.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void unscale(const Tile<Team>& tile, Point point, Fate<Real> fate) {
  const int n = tile.plan.n;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const Real w = tile.get(Scalar::weight);
  const Real reach = tile.get(Scalar::reach);
  const auto solution = tile[Vector::adjoint];
  const auto intervals = intervals_at(tile, point);
  tile.team.each(tile.plan.constraints, [&](int c) {
    const Real unit = tile[Vector::unit][tile.node_of(c)];
    y[c] = only(fate.usable && intervals.acts(c), y[c] * reach * inverse_power(w * unit));
    solution[n + c] = fate(solution[n + c] * inverse_power(unit));
    if (c < n) {
      x[c] = only(fate.usable, x[c] * reach * unit);
      solution[c] = fate(solution[c] * (w * unit));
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

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void store_matrix_gradients(const Tile<Team>& tile, const AdjointJob& job) {
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier] + tile.plan.n;
  const auto dx = tile[Vector::adjoint];
  const auto dy = dx + 2 * tile.plan.n;
  const StoredEntries p = job.p;
  const Real above = select(is_triangular(tile), Real(1.0), Real(0.5));
  store_gradient(tile, job, kOfP, p.count, [=](int k) {
    const int i = p.places[k];
    const int j = p.places[p.count + k];
    const Real share = i == j ? Real(0.5) : (i < j ? above : 1.0 - above);
    // Neither product may be fused, or an entry and its mirror could round differently.
    return share * (rounded_product(dx[i], x[j]) + rounded_product(x[i], dx[j]));
  });
  for (int array = kOfA; array <= kOfG; array += kOfG - kOfA) {
    const StoredEntries a = array == kOfA ? job.a : job.g;
    const int first = array == kOfA ? 0 : plain_rows(tile.plan);
    store_gradient(tile, job, array, a.count, [=](int k) {
      const int i = first + a.places[k];
      const int j = a.places[a.count + k];
      return y[i] * dx[j] + dy[i] * x[j];
    });
  }
}

/// Where an infinite l1 weight fixes a variable. It does so through the bounds, so their gradient is its
/// centre's. The weights must be in `gradient`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> is_centred(const Tile<Team>& tile, int j) {
  return tile.has_l1() ? tile[Vector::gradient][j] >= kNoBound : everywhere<Real>(false);
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void store_bound_gradients(const Tile<Team>& tile, const AdjointJob& job, Point point) {
  const int n = tile.plan.n;
  const auto intervals = intervals_at(tile, point);
  for (int array = kOfL; array <= kOfUb; ++array) {
    const bool of_rows = array <= kOfU;
    const int first = of_rows ? n : 0;
    const auto dv = tile[Vector::adjoint] + (n + first);
    const double sign = array == kOfL || array == kOfLb ? -1.0 : 1.0;
    store_gradient(tile, job, array, of_rows ? plain_rows(tile.plan) : n, [=, &tile](int k) {
      const Real part = intervals.part_of_side(first + k, sign, 0.0 - dv[k]);
      return of_rows ? part : only(!is_centred(tile, k), part);
    });
  }
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void store_soft_gradients(const Tile<Team>& tile, const AdjointJob& job) {
  const int n = tile.plan.n;
  const int first_l1 = n + tile.plan.m;
  const auto dv = tile[Vector::adjoint] + n;
  store_gradient(tile, job, kOfL1, n,
                 [&](int j) { return only(!is_centred(tile, j), tile[Vector::shift][first_l1 + j]); });
  store_gradient(tile, job, kOfL1Center, n,
                 [&](int j) { return 0.0 - (dv[first_l1 + j] + only(is_centred(tile, j), dv[j])); });
  for (int array = kOfSoftLinear; array <= kOfSoftQuadratic; ++array) {
    const auto found = tile[array == kOfSoftLinear ? Vector::shift : Vector::spare_shift] + n;
    store_gradient(tile, job, array, plain_rows(tile.plan), [=](int i) { return found[i]; });
  }
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void store_gradients(const Tile<Team>& tile, const AdjointJob& job, Point point,
                                      Fate<Real> fate) {
  const Plan& plan = tile.plan;
  const auto solution = tile[Vector::adjoint];
  const auto theta = tile[Vector::theta];
  if (is_wanted(tile, job, kOfL1) || is_wanted(tile, job, kOfSoftLinear) ||
      is_wanted(tile, job, kOfSoftQuadratic)) {
    form_weight_gradients(tile, point, fate);
  }
  unscale(tile, point, fate);
  if (tile.has_l1()) {
    read_source(tile, tile.job.inputs.l1, plan.n, tile[Vector::gradient]);
  }
  if (job.gradient[kOfTheta] != nullptr) {
    clear(tile, theta, plan.parameters);
  }
  store_gradient(tile, job, kOfQ, plan.n, [&](int j) { return solution[j]; });
  store_matrix_gradients(tile, job);
  store_bound_gradients(tile, job, point);
  store_gradient(tile, job, kOfH, plan.cones.rows,
                 [&](int i) { return solution[plan.n + first_cone_row(plan) + i]; });
  if (tile.soft()) {
    store_soft_gradients(tile, job);
  }
  if (job.gradient[kOfTheta] != nullptr) {
    deliver(tile, job, kOfTheta, plan.parameters, [=](int p) { return theta[p]; });
  }
}

}  // namespace adjoint
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
