// The residuals of the iterate, from fresh products. The verdict rests on them, and the methods reuse them.
#pragma once

#include "kernels/kkt/products.hpp"
#include "kernels/terms/row_term.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Sums over the iterate, in scaled units and with the cost's weight.
template <class Real>
struct Measures {
  Real curvature;   ///< x'Px
  Real slope;       ///< q'x
  Real terms;       ///< What soft rows and the l1 term cost.
  Real support;     ///< The conjugates of the constraints at the multipliers.
  Real gap;         ///< The sum of the four above, formed from small terms alone.
  Real pull;        ///< The sum of |x * C'y|.
  Real x_size;      ///< The largest |x|.
  Real y_size;      ///< The largest |multiplier|.
  Real total_size;  ///< The sum of |x| and |multiplier|.
};

/// Replaces `residual` and Ax, where `precise` holds, by compensated sums. What rounding took from Ax goes to
/// `spare_change`.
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
    tile[Vector::spare_change][i] = only(precise, sum.low - (sum.value() - sum.high));
  });
}

/// Adds the constraints' parts to the sums.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void measure_constraints(const Tile<Team>& tile, Measures<Real>& sums) {
  const Plan& plan = tile.plan;
  const auto value = tile[Vector::value];
  const auto multiplier = tile[Vector::multiplier];
  const auto lower = tile[Vector::bound];
  const auto upper = lower + plan.constraints;
  const Real x_size = tile.soft() ? tile.team.max(sums.x_size) : Real(0.0);
  const auto add = [&](int c, bool soft) {
    const auto sides = tile.sides(c);
    if (!tile.has_side(c) && !some(sides.equal)) {
      return;
    }
    const Real y = multiplier[c];
    const Real at = value[tile.node_of(c)];
    const Real pushed = only(y != 0.0, select(y > 0.0, upper[c], lower[c]));
    sums.support += y * pushed;
    sums.gap += y * (pushed - at);
    sums.y_size = max(abs(y), sums.y_size);
    sums.total_size += abs(y);
    if (soft) {
      const RowTerm<Real> term = term_of(tile, c);
      const Real outside = max(at - upper[c], lower[c] - at);
      const Real cost =
          only((sides.lower || sides.upper) && outside > term.negligible(y) * x_size, term.cost(outside));
      const Real slack = max(-term.mismatch(outside, select(at > upper[c], y, -y)), 0.0);
      const Real conjugate = term.conjugate(abs(y));
      sums.terms += cost;
      sums.support += conjugate;
      sums.gap += cost + conjugate + abs(y) * slack;
    }
  };
  if (Team::kSerial && !tile.soft()) {  // Alone, the loop keeps its sums in registers.
    tile.team.each(plan.constraints, [&](int c) { add(c, false); });
  } else {
    tile.team.each(plan.constraints, [&](int c) { add(c, tile.soft()); });
  }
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
    return {0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0};
  }
  if (products == Products::wanted) {
    multiply_all(tile);
  }

  Measures<Real> sums{0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0};
  team.each(plan.n, [&](int j) {
    const Real force = residual[j] + tile.on_variable(y, j);
    residual[j] = w * (px[j] + q[j]) + force;
    sums.curvature += x[j] * px[j];
    sums.slope += x[j] * q[j];
    sums.gap += x[j] * residual[j];
    sums.pull += abs(x[j] * force);
    sums.x_size = max(abs(x[j]), sums.x_size);
    sums.total_size += abs(x[j]);
  });
  const auto precise = tile.flag(Scalar::precise);
  if (team.any(precise)) {
    compensate(tile, precise);
    Real gap = 0.0;
    team.each(plan.n, [&](int j) { gap += x[j] * residual[j]; });
    team.each(plan.m, [&](int i) { gap -= y[plan.n + i] * tile[Vector::spare_change][i]; });
    sums.gap = select(precise, gap, sums.gap);
  }
  measure_constraints(tile, sums);
  return {w * team.sum(sums.curvature), w * team.sum(sums.slope), team.sum(sums.terms),
          team.sum(sums.support),       team.sum(sums.gap),       team.sum(sums.pull),
          team.max(sums.x_size),        team.max(sums.y_size),    team.sum(sums.total_size)};
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
