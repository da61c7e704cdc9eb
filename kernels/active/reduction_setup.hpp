// The shared reduction's work for the whole batch: it factors the equality-constrained system K once, and
// forms M = C K^-1 C' for the inequality constraints C. It works in the common workspace.
#pragma once

#include "kernels/load/load.hpp"
#include "kernels/verdict/residuals.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace reduction {

/// The parts of Job::reduction. Their rows are by inequality.
struct Shared {
  double* matrix;  ///< M
  double* scale;   ///< What gave M its unit diagonal.
  /// Where `few` is not zero, a row for each KKT index: how far its input lowers the inequalities' values. An
  /// equality's input is its violation, and another variable's is its gradient. A GPU has stored_solves.hpp's
  /// rows instead.
  double* responses;
};

template <class Team>
PROXFLOCK_INLINE Shared shared_of(const Tile<Team>& tile) {
  const ReductionTables& tables = tile.plan.reduction;
  double* scale = tile.job.reduction + static_cast<long>(tables.count) * tables.stride;
  return {tile.job.reduction, scale, scale + tables.stride};
}

/// The common workspace's Scalar::phase.
inline constexpr double kUnusable = 0.0;
inline constexpr double kUsable = 1.0;

/// A smaller diagonal entry of M is rounding: the equalities fix that constraint's value.
inline constexpr double kFixedByEqualities = 1e-12;
/// A larger response to a unit force means that P is singular where the equalities leave x free.
inline constexpr double kSingularResponse = 1e8;

/// A slack is held at rest by its diagonal, where any weight is safe.
inline constexpr double kSlackWeight = 1e30;

/// Whether K holds a constraint at one point.
PROXFLOCK_INLINE bool is_held(int role) { return role == kEqualityRole || role == kSlackRole; }

/// One proximal step towards the response to the forces in `multiplier`, from `value`. Returns its size over
/// the size of the response.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Real respond(const Tile<Team>& tile, Real& response) {
  const Plan& plan = tile.plan;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto step = tile[Vector::step];
  const auto gradient = tile[Vector::gradient];
  const auto px = tile[Vector::px];
  const Real w = tile.common[static_cast<int>(Scalar::weight)];
  const Real rho = tile.common[static_cast<int>(Scalar::rho)];
  multiply_a(tile, x, x + plan.n);
  multiply_a_transposed(tile, y + plan.n, gradient);
  multiply_p(tile, x, px);
  tile.team.each(plan.n + plan.m, [&](int c) {
    tile[Vector::shift][c] = tile[Vector::weight][c] * x[c];
    if (c < plan.n) {
      gradient[c] += w * px[c] + rho * x[c] + y[c];
    }
  });
  kkt::solve(tile, gradient, tile[Vector::shift], step, tile[Vector::row_change]);
  Real size = 0.0;
  Real largest = 0.0;
  tile.team.each(plan.n + plan.m, [&](int c) {
    if (is_held(plan.presolve.role[c])) {
      y[c] += kkt::equality_change(tile, c);
    }
    if (c < plan.n) {
      x[c] += step[c];
      size += abs(step[c]);
      largest += abs(x[c]);
    }
  });
  response = tile.team.sum(largest);
  return tile.team.sum(size) / (response + 1.0);
}

/// Factors K with these proximal terms. Returns the relative error of a solve, or infinity where K is
/// singular.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Real try_factor(const Tile<Team>& tile, double rho, double delta) {
  const Plan& plan = tile.plan;
  tile.set(Scalar::rho, rho);
  tile.set(Scalar::delta, delta);
  clear(tile, tile[Vector::weight], plan.constraints);
  clear(tile, tile[Vector::shift], plan.constraints);
  tile.team.each(plan.n + plan.m, [&](int c) {
    const int role = plan.presolve.role[c];
    tile[Vector::weight][c] = role == kSlackRole ? kSlackWeight : only(role == kEqualityRole, 1.0 / delta);
    tile[Vector::value][c] = 0.0;
    tile[Vector::multiplier][c] =
        c < plan.n ? (c * 7 % 11 - 4.5) / 5.5 : 0.0;  // A force in no special direction.
  });
  const auto sound = kkt::factor(tile, tile.get(Scalar::weight), Real(rho));
  Real response;
  respond(tile, response);
  const Real error = respond(tile, response);
  tile.set(Scalar::flex, rho > kMostFlex * kEpsilon ? Real(kMostFlex) : response);
  return select(sound && response < kSingularResponse * plan.n && error < 1.0, error, Real(kInfinity));
}

/// Whether `set_up` has left a factorisation that serves.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> is_usable(const Tile<Team>& tile) {
  return tile.common[static_cast<int>(Scalar::phase)] == kUsable;
}

/// Fills the columns of M from `first` on, one in each lane. Any workspace will do, so that threads can share
/// the columns out.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void form_columns(const Tile<Team>& tile, int first) {
  const Plan& plan = tile.plan;
  const ReductionTables& tables = plan.reduction;
  const Shared shared = shared_of(tile);
  const auto x = tile[Vector::value];
  const int width = tables.count - first < kWidth<Real> ? tables.count - first : kWidth<Real>;
  clear(tile, x, plan.n);
  clear(tile, tile[Vector::multiplier], plan.n + plan.m);
  clear(tile, tile[Vector::shift], plan.constraints);
  tile.team.each(width,
                 [&](int k) { lane_of(tile[Vector::multiplier][tables.inequalities[first + k]], k) = -1.0; });
  for (int pass = 0; tile.team.any(tile.common[static_cast<int>(Scalar::steps)] > pass); ++pass) {
    Real response;
    respond(tile, response);
  }
  if constexpr (Team::kSerial) {  // K is symmetric, so these are the responses of the pushed inequalities.
    for_count(tables.few > 0 ? plan.n + plan.m : 0, [&](long c) {
      *reinterpret_cast<Real*>(shared.responses + c * tables.stride + first) =
          is_held(plan.presolve.role[c]) ? tile[Vector::multiplier][c] : x[c];
    });
  }
  multiply_a(tile, x, x + plan.n);
  tile.team.each(tables.stride, [&](int i) {
    for (int k = 0; k < width; ++k) {
      shared.matrix[static_cast<long>(first + k) * tables.stride + i] =
          i < tables.count ? lane_of(x[tables.inequalities[i]], k) : 0.0;
    }
  });
}

template <class Team>
PROXFLOCK_PASS void normalise_matrix(const Tile<Team>& tile) {
  const ReductionTables& tables = tile.plan.reduction;
  const Shared shared = shared_of(tile);
  const auto at = [&](int i, int j) -> double& {
    return shared.matrix[static_cast<long>(j) * tables.stride + i];
  };
  tile.team.each(tables.stride, [&](int i) {
    shared.scale[i] = i < tables.count && at(i, i) > kFixedByEqualities ? 1.0 / sqrt(at(i, i)) : 0.0;
  });
  tile.team.each(tables.count, [&](int j) {
    for (int i = j; i < tables.count; ++i) {
      at(i, j) = at(j, i) = 0.5 * (at(i, j) + at(j, i)) * shared.scale[i] * shared.scale[j];
    }
  });
  tile.team.each(tables.count,
                 [&](int i) { shared.scale[i] = shared.scale[i] > 0.0 ? shared.scale[i] : 1.0; });
}

/// Runs `body` with a second common factorisation, which follows the first. It finds the reactions at the
/// equalities that leave what remains of a force on the variables that have bounds, where a certificate can
/// absorb it.
template <class Team, class Body>
PROXFLOCK_INLINE void with_balancing_factors(const Tile<Team>& tile, Body body) {
  tile.with_other_factors(tile.common + (tile.offset(Vector::count) - tile.offset(Vector::weight)), body);
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void factor_for_balancing(const Tile<Team>& tile) {
  constexpr double kFreeWeight = 1e-9;
  constexpr double kEqualityWeight = 1e6;
  with_balancing_factors(tile, [&] {
    tile.team.each(tile.plan.n + tile.plan.m, [&](int c) {
      const int role = tile.plan.presolve.role[c];
      tile[Vector::weight][c] =
          c < tile.plan.n ? only(role != kFreeRole, 1.0) : only(role == kEqualityRole, kEqualityWeight);
    });
    kkt::factor(tile, Real(0.0), Real(kFreeWeight));
  });
}

/// Takes the weakest proximal terms that give a sound factorisation: with none to speak of, one step solves.
/// Where that `is_usable`, `form_columns` and `normalise_matrix` complete the work.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void set_up(const Tile<Team>& tile) {
  constexpr double kNegligible = 1e-14;
  constexpr double kSafeDelta = 1e-8;
  constexpr double kProximalRho = 1e-5;
  const Team& team = tile.team;
  tile.set(Scalar::weight, normaliser(tile.get(MatrixScalar::mean_p)));
  tile.set(Scalar::phase, kUnusable);
  if (team.any(tile.get(MatrixScalar::status) != 0.0)) {
    return;
  }
  Real error = try_factor(tile, kNegligible, kNegligible);
  if (team.any(error > 1e-8)) {
    error = try_factor(tile, kNegligible, kSafeDelta);
  }
  if (team.any(error > 1e-4)) {
    error = try_factor(tile, kProximalRho, kSafeDelta);
  }
  if (team.any(error > (tile.job.insist_on_reduction ? 0.1 : 1e-4))) {
    return;
  }
  tile.set(Scalar::steps, team.any(error > 1e-8) ? 3.0 : 2.0);  // The proximal steps for a column of M.
  factor_for_balancing(tile);
  tile.set(Scalar::phase, kUsable);
}

}  // namespace reduction
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
