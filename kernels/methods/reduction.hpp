// The shared reduction: `newton` in the space of the constraints, for batches that share P and A.
//
// A step solves with the common factorisation for the minimiser without inequalities, finds their multipliers
// on the active block, and solves again for x. It is a proximal step, so repeating it refines the answer. An
// instance that does not fit, or does not finish quickly, stores nothing and goes on to the next stage.
#pragma once

#include "kernels/methods/active_block.hpp"
#include "kernels/methods/reduction_setup.hpp"
#include "kernels/methods/verdict.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace reduction {

/// The active block ignores violations below this, or below a quarter of eps_abs.
inline constexpr double kIgnoredViolation = 1e-9;
/// A start without multipliers is taken to be active where it is this close to a bound.
inline constexpr double kNearBound = 1e-5;

/// Keeps a warm start's active set in `side_dual`, and starts from the origin, where the products are known.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void start(const Tile<Team>& tile, MaskOf<Real> warm) {
  const Plan& plan = tile.plan;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto lower = tile[Vector::bound];
  const auto upper = lower + plan.constraints;
  const bool from_x =
      tile.team.any(warm) && tile.job.start.y.data == nullptr && tile.job.start.z.data == nullptr;
  if (from_x) {
    multiply_a(tile, x, x + plan.n);
  }
  auto fits = tile.common[static_cast<int>(Scalar::phase)] == kUsable;
  tile.team.each(plan.n + plan.m, [&](int c) {
    const auto sides = tile.sides(c);
    if (plan.reduction.role[c] == kInequalityRole) {
      tile[Vector::side_dual][c] = from_x ? only(warm && x[c] > upper[c] - kNearBound, 1.0) -
                                                only(warm && x[c] < lower[c] + kNearBound, 1.0)
                                          : y[c];
    } else {
      const auto as_planned = plan.reduction.role[c] == kEqualityRole ? sides.equal : !sides.equal;
      fits = fits && as_planned && !sides.lower && !sides.upper;
    }
    x[c] = 0.0;
    y[c] = only(!tile.running(), y[c]);
  });
  tile.end(tile.team.either(!fits), kIdle);
}

/// Solves one lane's active block. Leaves its multipliers, or its certificate, in `spare_shift`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS BlockEnd solve_lane(const Tile<Team>& tile, int lane, int& steps) {
  using Block = ActiveBlock<Real, ArrayOf<Team>>;
  const ReductionTables& tables = tile.plan.reduction;
  const Shared shared = shared_of(tile);
  const auto of = [&](Vector vector, int c) -> double& { return lane_of(tile[vector][c], lane); };
  Block block(tables, shared.matrix, tile[Vector::active_block]);
  for (int i = 0; i < tables.count; ++i) {
    const int c = tables.inequalities[i];
    Block::at(block.w0, i) = of(Vector::step, c);
    Block::at(block.lower, i) = of(Vector::bound, c);
    Block::at(block.upper, i) = of(Vector::bound, tile.plan.constraints + c);
    Block::at(block.w, i) = of(Vector::side_dual, c);
  }
  for (int i = tables.count; i < tables.stride; ++i) {
    Block::at(block.w0, i) = Block::at(block.lower, i) = Block::at(block.upper, i) = Block::at(block.w, i) =
        0.0;
  }
  const double ignored = min(0.25 * tile.job.eps_abs, kIgnoredViolation);
  const int packs = tables.stride / kWidth<Real>;
  for (int p = 0; p < packs; ++p) {
    const Real scale = reinterpret_cast<const Real*>(shared.scale)[p];
    block.w0[p] *= scale;
    block.lower[p] *= scale;
    block.upper[p] *= scale;
    block.margin[p] = ignored * reinterpret_cast<const Real*>(shared.tolerance)[p] +
                      64.0 * kEpsilon * abs(block.w0[p]) + 1e-300;
  }
  const bool again = lane_of(tile.own[static_cast<int>(Scalar::steps)], lane) > 0.0;
  for (int p = 0; p < packs; ++p) {
    for (int k = 0; some(block.w[p] != 0.0) && k < kWidth<Real>; ++k) {
      const int i = p * kWidth<Real> + k;
      const double hint = Block::at(block.w, i);
      for (int other = 0; again && hint != 0.0 && other < packs;
           ++other) {  // The last multipliers' part of w.
        block.w0[other] += (hint / shared.scale[i]) * block.matrix_column(i)[other];
      }
      if (hint != 0.0) {
        block.assume(i, hint > 0.0 ? 1.0 : -1.0);
      }
    }
  }
  block.settle();
  const BlockEnd end = block.solve(steps);
  steps = block.steps;
  for (int place = 0; place < block.size && end != BlockEnd::abandoned; ++place) {
    const int i = block.index(place);
    const double v = Block::at(block.v, place);
    of(Vector::spare_shift, tables.inequalities[i]) =
        v * Block::at(block.side, place) < 0.0 ? 0.0 : v * shared.scale[i];
  }
  return end;
}

/// Solves the running instances' active blocks. Returns where one is infeasible.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> solve_blocks(const Tile<Team>& tile) {
  const ReductionTables& tables = tile.plan.reduction;
  const auto step = tile[Vector::step];
  tile.team.each(tables.count, [&](int i) {
    const int c = tables.inequalities[i];
    step[c] += tile[Vector::value][c];
    tile[Vector::spare_shift][c] = 0.0;
  });
  const unsigned running = lane_bits(tile.running());
  Real allowed = static_cast<double>(tile.job.max_iterations) - tile.get(Scalar::iterations);
  Real taken = 0.0;
  Real ends = 0.0;
  tile.team.each(1, [&](int /*leader*/) {
    for (int lane = 0; lane < kWidth<Real>; ++lane) {
      if (((running >> lane) & 1U) != 0) {
        int steps = static_cast<int>(lane_of(allowed, lane));
        lane_of(ends, lane) = static_cast<double>(solve_lane(tile, lane, steps));
        lane_of(taken, lane) = steps - 1;  // The caller counts one.
      }
    }
  });
  ends = tile.team.sum(ends);
  tile.set(Scalar::iterations, tile.get(Scalar::iterations) + tile.team.sum(taken));
  tile.end(ends == static_cast<double>(BlockEnd::abandoned), kIdle);
  return ends == static_cast<double>(BlockEnd::infeasible);
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Proposal<Real> advance(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  const Team& team = tile.team;
  const int* role = plan.reduction.role;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto shift = tile[Vector::shift];
  const auto residual = tile[Vector::residual];
  const auto found = tile[Vector::spare_shift];
  const Real stiffness = 1.0 / tile.common[static_cast<int>(Scalar::delta)];
  team.each(plan.n + plan.m, [&](int c) {
    shift[c] = role[c] == kEqualityRole ? stiffness * (x[c] - tile[Vector::bound][c]) : Real(0.0);
  });
  kkt::solve(tile, residual, shift, tile[Vector::step], tile[Vector::row_change]);
  const auto infeasible = solve_blocks(tile);
  const auto running = tile.running();
  if (!team.any(running)) {
    return {running, running, running, 0.0};
  }

  // A certificate's forces move nothing. Their reactions at the equalities complete it.
  team.each(plan.n + plan.m, [&](int c) {
    shift[c] = role[c] == kInequalityRole ? found[c] - only(!infeasible, y[c]) : only(!infeasible, shift[c]);
    if (c < plan.n) {
      residual[c] = only(!infeasible, residual[c]);
    }
  });
  kkt::solve(tile, residual, shift, tile[Vector::step], tile[Vector::row_change]);
  const auto moving = running && !infeasible;
  team.each(plan.n + plan.m, [&](int c) {
    if (role[c] == kInequalityRole) {
      y[c] = select(moving, found[c], y[c]);
      tile[Vector::side_dual][c] = y[c];
    } else if (role[c] == kEqualityRole) {
      y[c] = select(moving, y[c] + interior::equality_change(tile, c), y[c]);
    }
    if (c < plan.n) {
      x[c] = select(moving, x[c] + tile[Vector::step][c], x[c]);
    }
  });
  tile.set(Scalar::step_length, 1.0);
  return {running, everywhere<Real>(false), infeasible, only(infeasible, double{kIdle})};
}

}  // namespace reduction
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
