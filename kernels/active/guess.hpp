// What the shortcuts take from a warm start: which side of each constraint is active.
#pragma once

#include "kernels/load/load.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Fills Vector::held, and starts at the origin, where the products are known. It reads no more of the start
/// than it needs: a wrong guess only costs steps.
template <class Team>
PROXFLOCK_PASS void guess_active_set(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  const WarmStart& start = tile.job.start;
  const ReductionTables& tables = plan.reduction;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const bool bounds_alone = tile.needs.factor == Factor::common &&
                            (tables.count == 0 || tables.inequalities[tables.count - 1] < plan.n);
  const int count = bounds_alone ? plan.n : plan.constraints;
  if (start.x.data == nullptr) {
    clear(tile, tile[Vector::held], count);
  } else if (start.y.data == nullptr && start.z.data == nullptr) {
    const auto warm = load_start(tile);
    multiply_a(tile, x, x + plan.n);
    for_terms(tile, [&](auto term) { term.held().guess_from_point(warm); });
  } else {
    read_source(tile, start.x, 1, x);
    read_source(tile, start.z, plan.n, y);
    read_source(tile, start.y, count - plan.n, y + plan.n);
    const auto warm = has_solution(tile, start) && is_finite(x[0]);
    for_terms(tile, [&](auto term) { term.held().guess_from_multipliers(warm, y, count); });
  }
  clear(tile, x, plan.n);
  clear(tile, y, plan.constraints);
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
