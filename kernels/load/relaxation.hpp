// The closest feasible problem, for an instance that has been proved infeasible. It takes two problems:
//
//     softened   minimise |violation|^2 over the rows that may give way, in the caller's units
//     moved      the caller's problem, with each row moved by its violation at that point
//
// The point travels in the outputs' x. The certificate stays in y and z until the second has been solved, so
// an instance whose relaxation fails is still infeasible, with its proof.
#pragma once

#include "kernels/load/load.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace relaxation {

/// The moved problem inherits the softened one's error, so that is solved to this tolerance at least.
inline constexpr double kSoftenedTolerance = 1e-10;
/// A certificate bounds the violation from below only. A smaller estimate than this is not believed.
inline constexpr double kLeastViolation = 1e-3;
inline constexpr double kMostViolation = 1e12;

template <class Team>
PROXFLOCK_INLINE bool may_give_way(const Tile<Team>& tile, int row) {
  const int plain = plain_rows(tile.plan);
  return row < plain ? row >= tile.job.firm_rows
                     : row >= plain + tile.job.firm_cone_rows && row < tile.plan.m;
}

/// The weight of the squared violation that brings the scaled multipliers near 1, by the certificate's
/// estimate of the violation. Zero where the certificate has no row that may give way.
template <class Team, class Gives, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real penalty(const Tile<Team>& tile, Gives gives) {
  const Plan& plan = tile.plan;
  const Team& team = tile.team;
  const auto y = tile[Vector::spare_step];
  const auto bound = tile[Vector::bound];
  team.read(tile.job.outputs.z, plan.n, plan.n, y);
  team.read(tile.job.outputs.y, plain_rows(plan), plain_rows(plan), y + plan.n);
  if (tile.curved()) {
    team.read(tile.job.outputs.w, plan.cones.rows, plan.cones.rows, y + first_cone_row(plan));
  }
  Real depth = 0.0;
  Real squares = 0.0;
  Real largest = 0.0;
  Real largest_unit = 0.0;
  team.each(plan.n + plan.m, [&](int c) {
    const Real unit = tile[Vector::unit][c];
    const Real pushed = tile.is_cone_row(c) ? -by_cone_row(tile, Vector::h)[c]
                                            : select(y[c] > 0.0, bound[plan.constraints + c], bound[c]);
    const Real part = only(gives(c), abs(y[c]));
    depth -= only(is_finite(pushed), y[c] * unit * pushed);
    squares += part * part;
    largest = max(part * unit, largest);
    largest_unit = max(only(part > 0.0, unit), largest_unit);
  });
  depth = team.sum(depth);
  squares = team.sum(squares);
  largest = team.max(largest);
  largest_unit = team.max(largest_unit);
  const Real area = largest_unit * largest_unit;
  const Real force = clip(largest * depth / squares, kLeastViolation * area, kMostViolation * area);
  return only(squares > 0.0, inverse_power(force));
}

/// Replaces the loaded problem by the softened one. The caller's soft terms are cost, and are dropped.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void soften(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  const auto linear = tile[Vector::linear];
  const auto gives = [&](int c) {
    return everywhere<Real>(may_give_way(tile, c - plan.n)) && linear[c] == kInfinity;
  };
  const Real weight = penalty(tile, gives);
  tile.team.each(plan.constraints, [&](int c) {
    const Real unit = tile[Vector::unit][tile.node_of(c)];
    const auto soft = gives(c);
    tile[Vector::quadratic][c] = only(soft, weight * unit * unit);
    linear[c] = only(!soft && linear[c] == kInfinity, kInfinity);
  });
  IntervalData<Team>{tile}.classify();
  tile.set(Scalar::weight, 0.0);
  tile.set(Scalar::cost_scale, 1.0);
  tile.set(Scalar::cost_size, min(kSoftenedTolerance / tile.job.eps_abs, 1.0));
  tile.end(weight == 0.0, kIdle);
}

/// Replaces the loaded problem by the moved one. Firm rows move too, by their residuals, so that the softened
/// problem's point is feasible to the last digit. Under a `stiffness` the other rows become springs.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void move_rows(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  const auto x = tile[Vector::value];
  const auto unit = tile[Vector::unit];
  const auto lower = tile[Vector::bound];
  const auto upper = lower + plan.constraints;
  tile.team.read(tile.job.outputs.x, plan.n, plan.n, x);
  tile.team.each(plan.n, [&](int j) { x[j] = clip(x[j] * inverse_power(unit[j]), lower[j], upper[j]); });
  multiply_a(tile, x, x + plan.n);
  Real largest = 0.0;
  tile.team.each(plan.m, [&](int i) {
    const int c = plan.n + i;
    const Real violation = only(term_of(tile, c).hard(), x[c] - clip(x[c], lower[c], upper[c]));
    lower[c] += violation;
    upper[c] += violation;
    if (tile.stage.stiffness > 0 && may_give_way(tile, i)) {
      const RowTerm<Real> term = term_of(tile, c);
      tile[Vector::linear][c] = only(!term.hard(), term.linear);
      tile[Vector::quadratic][c] = select(term.hard(), Real(tile.stage.stiffness), term.quadratic);
    }
    largest = max(abs(violation) * unit[c], largest);
  });
  if (tile.curved()) {
    largest = max(ConeData<Team>{tile}.meet_point(), largest);
  }
  IntervalData<Team>{tile}.classify();
  tile.set(Scalar::violation, tile.team.max(largest));
}

template <class Team>
PROXFLOCK_INLINE void load(const Tile<Team>& tile) {
  if (tile.stage.variant == Variant::softened) {
    soften(tile);
  } else if (tile.stage.variant == Variant::moved) {
    move_rows(tile);
  }
}

/// The status that a stage of the relaxation stores for one that its problem ended with; zero for none.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real outcome(const Tile<Team>& tile, Real status) {
  const auto solved = status == double{kSolved};
  if (tile.stage.variant == Variant::softened) {
    return select(solved, Real(kNearestFound), only(status == double{kInfeasible}, status));
  }
  tile.set(Scalar::primal_residual, solved, tile.get(Scalar::violation));
  return only(solved, double{kRelaxed});
}

}  // namespace relaxation
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
