// Which variables and constraints one instance's tableau has, and in what order.
#pragma once

#include "kernels/presolve/columns.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace pivoting {

struct Arrangement {
  int& free;      ///< The variables that move, which come first in `order`.
  int& count;     ///< The constraints that they can reach.
  int* position;  ///< By variable: its place in `order` where it is free, and otherwise -1.
  int* order;     ///< Places in PivotingTables::variables.
  int* place;     ///< By entry of PivotingTables::columns: its column of the tableau, or -1.
  int* column;    ///< By column of the tableau: that of presolve/columns.hpp.
};

template <class Team>
PROXFLOCK_INLINE Arrangement arrangement_of(const Tile<Team>& tile, int lane) {
  const Plan& plan = tile.plan;
  int* first =
      reinterpret_cast<int*>(tile[Vector::arrangements]) + static_cast<long>(lane) * arrangement_size(plan);
  int* order = first + 2 + plan.n;
  int* place = order + plan.pivoting.kept;
  return {first[0], first[1], first + 2, order, place, place + plan.pivoting.count};
}

/// Leaves out the pinned variables, and the constraints that have no side, or that hold whatever the other
/// variables do. `value` has the point that the step starts from.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void arrange(const Tile<Team>& tile, MaskOf<Real> chosen) {
  const Plan& plan = tile.plan;
  const PivotingTables tables = plan.pivoting;
  const auto pinned = tile[Vector::pinned];
  const auto moves = tile[Vector::spare_columns];
  const auto wanted = tile[Vector::spare_shift];
  tile.team.each(plan.n, [&](int j) { moves[j] = plan.presolve.role[j] == kSlackRole ? 0.0 : 1.0; });
  tile.team.each(tables.kept, [&](int k) { moves[tables.variables[k]] = 1.0 - pinned[tables.variables[k]]; });
  tile.team.each(tables.count, [&](int i) {
    const int node = tables.columns[i];
    const int c = presolve::column_at(plan, tables.columns, tables.count, i);
    const Kinked<Real> term = presolve::term_at(tile, c);
    const auto sides = tile.sides(node);
    auto reached = node < plan.n ? moves[node] > 0.0 : !chosen;
    if (node >= plan.n) {
      const Lists& rows = plan.a_rows;
      for (int k = rows.start[node - plan.n]; k < rows.start[node - plan.n + 1] && some(!reached); ++k) {
        reached = reached || moves[rows.index[k]] > 0.0;
      }
      const Real at = tile[Vector::value][node];
      reached = (reached || at < term.kink_lower || at > term.kink_upper) &&
                (sides.lower || sides.upper || sides.equal);
    }
    wanted[c] = only(reached && (term.kink_lower > -kInfinity || term.kink_upper < kInfinity), 1.0);
  });
  tile.team.each(1, [&](int /*leader*/) {
    for_lanes(chosen, [&](int lane) {
      const Arrangement own = arrangement_of(tile, lane);
      int free = 0;
      int count = 0;
      for_count(plan.n, [&](int j) { own.position[j] = -1; });
      for (int next = 0, last = tables.kept; next < tables.kept; ++next) {
        const int k = tables.link_count > 0 ? tables.kept - 1 - next : next;  // See condensing.hpp.
        const bool is_free = lane_of(moves[tables.variables[k]], lane) > 0.0;
        own.position[tables.variables[k]] = is_free ? free : -1;
        own.order[is_free ? free++ : --last] = k;
      }
      for_count(tables.count, [&](int i) {
        const int c = own.column[count] = presolve::column_at(plan, tables.columns, tables.count, i);
        own.place[i] = lane_of(wanted[c], lane) > 0.0 ? count++ : -1;
      });
      own.free = free;
      own.count = count;
    });
  });
}

}  // namespace pivoting
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
