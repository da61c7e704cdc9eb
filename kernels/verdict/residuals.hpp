// The residuals of the iterate, from fresh products. The verdict rests on them, and the methods reuse them.
#pragma once

#include "kernels/kkt/products.hpp"
#include "kernels/terms/terms.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Replaces `residual` and Ax, where `precise` holds, by compensated sums. What rounding took from Ax goes to
/// `rounding`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void compensate(const Tile<Team>& tile, MaskOf<Real> precise) {
  const Plan& plan = tile.plan;
  const auto A = tile[Vector::a];
  const auto P = tile[Vector::p];
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto residual = tile[Vector::residual];
  const Real w = tile.get(Scalar::weight);
  tile.team.each(plan.n, [&](int j) {
    CompensatedSum<Real> sum;
    for_list(plan.p_columns, j, [&](int i, int slot) { sum.add(w * P[slot], x[i]); });
    for_list(plan.a_columns, j, [&](int i, int slot) { sum.add(A[slot], y[plan.n + i]); });
    sum.add(w, tile[Vector::q][j]);
    sum.add(tile.on_variable(y, j));
    residual[j] = select(precise, sum.value(), residual[j]);
  });
  tile.team.each(plan.m, [&](int i) {
    CompensatedSum<Real> sum;
    for_list(plan.a_rows, i, [&](int j, int slot) { sum.add(A[slot], x[j]); });
    x[plan.n + i] = select(precise, sum.value(), x[plan.n + i]);
    tile[Vector::rounding][i] = only(precise, sum.low - (sum.value() - sum.high));
  });
}

template <class Team>
PROXFLOCK_INLINE void multiply_all(const Tile<Team>& tile) {
  const auto x = tile[Vector::value];
  multiply_both(tile, x, x + tile.plan.n, tile[Vector::multiplier] + tile.plan.n, tile[Vector::residual]);
  multiply_p(tile, x, tile[Vector::px]);
}

/// Where Ax, A'y and Px come from.
enum class Products : std::uint8_t {
  wanted,
  at_origin,  ///< x and the multipliers are all zero.
  given,      ///< The method has just put them in `value`, `residual` and `px`.
};

/// Renews Ax, `px` and `residual`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Measures<Real> measure(const Tile<Team>& tile, Products products = Products::wanted) {
  const Plan& plan = tile.plan;
  const Team& team = tile.team;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto q = tile[Vector::q];
  const auto px = tile[Vector::px];
  const auto residual = tile[Vector::residual];
  const Real w = tile.get(Scalar::weight);
  if (products == Products::at_origin) {
    team.each(plan.m, [&](int i) { x[plan.n + i] = 0.0; });
    team.each(plan.n, [&](int j) {
      px[j] = 0.0;
      residual[j] = w * q[j] + 0.0;
    });
    return {};
  }
  if (products == Products::wanted) {
    multiply_all(tile);
  }

  Measures<Real> sums{};
  team.each(plan.n, [&](int j) {
    const Real force = residual[j] + tile.on_variable(y, j);
    residual[j] = w * (px[j] + q[j]) + force;
    sums.curvature += x[j] * px[j];
    sums.slope += x[j] * q[j];
    sums.gap += x[j] * residual[j];
    sums.pull += abs(x[j] * force);
    sums.force = max(abs(residual[j]), sums.force);
    sums.x_size = max(abs(x[j]), sums.x_size);
    sums.total_size += abs(x[j]);
  });
  const auto precise = tile.flag(Scalar::precise);
  if (team.any(precise)) {
    compensate(tile, precise);
    Real gap = 0.0;
    team.each(plan.n, [&](int j) { gap += x[j] * residual[j]; });
    team.each(plan.m, [&](int i) { gap -= y[plan.n + i] * tile[Vector::rounding][i]; });
    sums.gap = select(precise, gap, sums.gap);
  }
  for_terms(tile, [&](auto term) { term.checks().measure(sums); });
  return {w * team.sum(sums.curvature), w * team.sum(sums.slope), team.sum(sums.terms),
          team.sum(sums.support),       team.sum(sums.gap),       team.sum(sums.pull),
          team.max(sums.x_size),        team.max(sums.y_size),    team.sum(sums.total_size),
          team.max(sums.force),         team.max(sums.violation), team.max(sums.looseness)};
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
