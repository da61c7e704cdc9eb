// What the shortcuts take from a warm start: which side of each constraint is active.
#pragma once

#include "kernels/core/crew.hpp"
#include "kernels/load/load.hpp"
#include "kernels/presolve/soft_rows.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// A soft term's guess needs the whole start. Steps on an instance's own KKT system then go on from it: their
/// rounding is in proportion to their length. Along a curved boundary they converge only from nearby.
template <class Team>
PROXFLOCK_INLINE bool keeps_start(const Tile<Team>& tile) {
  return (tile.plan.soft && tile.needs.factor == Factor::own && tile.job.start.x.data != nullptr) ||
         tile.curved();
}

/// An instance without a start is handed on.
template <class Team>
PROXFLOCK_PASS void guess_near_curves(const Tile<Team>& tile) {
  const WarmStart start = start_of(tile.plan, tile.job, tile.stage);
  const auto x = tile[Vector::value];
  const auto warm = load_start(tile, kMostGivenMultiplier);
  tile.end(!warm, kIdle);
  multiply_a(tile, x, x + tile.plan.n);
  for_terms(tile, [&](auto term) {
    if (start.y.data == nullptr && start.z.data == nullptr && start.w.data == nullptr) {
      term.held().guess_from_point(warm);
    } else {
      term.held().guess_from_pair(warm);
    }
  });
}

/// Fills Vector::held, and otherwise starts at the origin, where the products are known. It reads no more of
/// the start than it needs: a wrong guess only costs steps. Without one, the slacks rest.
template <class Team>
PROXFLOCK_PASS void guess_active_set(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  const WarmStart& start = tile.job.start;
  const ReductionTables& tables = plan.reduction;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const bool bounds_alone = tile.needs.factor == Factor::common && !plan.presolve.soft &&
                            (tables.count == 0 || tables.inequalities[tables.count - 1] < plan.n);
  const int count = bounds_alone ? plan.n : plan.constraints;
  auto warm = everywhere<RealOf<Team>>(false);
  if (tile.curved()) {
    return guess_near_curves(tile);
  }
  if (start.x.data == nullptr) {
    clear(tile, tile[Vector::held], plan.presolve.soft ? larger(count, column_span(plan)) : count);
  } else if (start.y.data == nullptr && start.z.data == nullptr) {
    warm = load_start(tile);
    multiply_a(tile, x, x + plan.n);
    Held<Team>{tile}.guess_from_point(warm);
  } else {
    if (plan.soft) {  // A piece depends on the size of its multiplier.
      warm = load_start(tile);
    } else {
      read_source(tile, start.x, 1, x);
      read_multipliers(tile, start, count - plan.n);
      warm = has_solution(tile, start) && is_finite(x[0]);
    }
    Held<Team>{tile}.guess_from_multipliers(warm, y, count);
    if (tile.needs.factor != Factor::own && !plan.presolve.soft) {  // A search weighs its guesses.
      tile.team.each(count, [&](int c) {
        auto& held = tile[Vector::held][c];
        held = only(held != kInside, clip(y[c], -kAbsurdStart, kAbsurdStart));
      });
    }
  }
  if (plan.presolve.slack_count > 0) {
    tile.team.each(plan.n, [&](int j) {
      if (plan.presolve.role[j] == kSlackRole) {
        tile[Vector::held][j] =
            select(warm, tile[Vector::held][j], -kAtKink * presolve::rest_of(tile, j).direction);
      }
    });
  }
  if (!keeps_start(tile)) {
    clear(tile, x, plan.n);
    clear(tile, y, plan.constraints);
  }
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
