// The equalities that pivoting eliminates. Each gives one variable from those of earlier levels, as dynamics
// give a state. So one sweep forwards meets them, and one backwards finds their multipliers.
#pragma once

#include "kernels/kkt/products.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace presolve {

template <class Team, class Body>
PROXFLOCK_INLINE void for_level(const Tile<Team>& tile, int level, Body body) {
  const PivotingTables& tables = tile.plan.pivoting;
  const Link* links = tables.links + tables.levels[level];
  tile.team.each(tables.levels[level + 1] - tables.levels[level], [&](int k) { body(links[k]); });
}

/// Gives the linked variables their values.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void follow_links(const Tile<Team>& tile, MaskOf<Real> where) {
  const Plan& plan = tile.plan;
  const auto x = tile[Vector::value];
  const auto A = tile[Vector::a];
  for (int level = 0; level < plan.pivoting.level_count; ++level) {
    for_level(tile, level, [&](Link link) {
      Real& own = x[link.variable];
      own = only(!where, own);
      const Real left =
          tile[Vector::bound][plan.n + link.row] - list_product<Real>(plan.a_rows, link.row, A, x);
      own = select(where, left / A[link.slot], own);
    });
  }
}

/// `forces` has one on each variable, and then the rows' multipliers. This fills those of the links' rows so
/// that nothing is left on the linked variables, and puts what is left on the others in `out`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void balance(const Tile<Team>& tile, ArrayOf<Team> forces, ArrayOf<Team> out) {
  const Plan& plan = tile.plan;
  const auto rows = forces + plan.n;
  const auto A = tile[Vector::a];
  for (int level = plan.pivoting.level_count - 1; level >= 0; --level) {
    for_level(tile, level, [&](Link link) {
      rows[link.row] = 0.0;
      rows[link.row] = -(forces[link.variable] + list_product<Real>(plan.a_columns, link.variable, A, rows)) /
                       A[link.slot];
    });
  }
  multiply_a_transposed(tile, rows, out);
  tile.team.each(plan.n, [&](int j) { out[j] += forces[j]; });
}

}  // namespace presolve
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
