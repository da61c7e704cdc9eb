// `newton` by exact pivots, for instances that are dense once they are presolved and condensed.
//
// A step is the quick one: in lanes where few variables are kept, and otherwise on a tableau in single
// precision. On the CPU, what the verdict does not pass gets a tableau in double precision, which starts from
// that active set. Pins and a proximal term take further steps. An instance that has no verdict then stores
// nothing, and goes on to the next stage.
#pragma once

#include "kernels/active/in_step.hpp"
#include "kernels/verdict/verdict.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace pivoting {

/// So many pivots cost about one Newton step, and count as one.
inline constexpr double kPivotsPerStep = 8;
/// The steps with a proximal term that the verdict may refuse.
inline constexpr double kProximalSteps = 3;

/// Only rounding can make an instance take more pivots than this, unless `max_iterations` allows fewer.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real allowed_pivots(const Tile<Team>& tile) {
  const PivotingTables& tables = tile.plan.pivoting;
  const Real steps = static_cast<double>(tile.job.max_iterations) - tile.get(Scalar::iterations);
  const int most = tile.plan.presolve.soft || tables.count < tables.kept ? tables.count : tables.kept;
  return min(kPivotsPerStep * steps - 1.0, 26.0 + 6.0 * most);
}

/// pivots / kPivotsPerStep, rounded down.
template <class Real>
PROXFLOCK_INLINE Real whole_steps(Real pivots) {
  constexpr double kDropsFractions = 0x1.8p52;  // A sum with it is rounded to the nearest integer.
  return ((pivots + 0.5) * (1.0 / kPivotsPerStep) - 0.5 + kDropsFractions) - kDropsFractions;
}

/// Completes a search's multipliers with those of what it left out. Returns where pins were freed.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> complete(const Tile<Team>& tile, MaskOf<Real> solved, MaskOf<Real> infeasible) {
  const Plan& plan = tile.plan;
  const auto forces = tile[Vector::spare_shift];
  const auto left = tile[Vector::step];
  auto pinned = everywhere<Real>(plan.pivoting.link_count > 0);
  pins::for_kept(tile, [&](int j) { pinned = pinned || tile[Vector::pinned][j] > 0.0; });
  if (!tile.team.any(pinned && (solved || infeasible))) {
    return everywhere<Real>(false);
  }
  renew_gradient(tile);
  take_found(tile);
  presolve::add_springs(tile, forces);
  tile.team.each(plan.n, [&](int j) { forces[j] += only(solved, tile[Vector::residual][j]); });
  presolve::balance(tile, forces, left);
  tile.team.each(plan.pivoting.link_count, [&](int d) {
    const int c = plan.n + plan.pivoting.links[d].row;
    tile[Vector::found][c] = forces[c];
  });
  auto frees = pins::revise(tile, solved, left);
  if (const auto may_mend = infeasible && tile.flag(Scalar::phase); tile.team.any(may_mend)) {
    frees = pins::loosen(tile, may_mend, left) || frees;
  }
  return frees;
}

/// Takes a step's answer as the iterate, or its certificate into `row_change`, and as the next guess.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void take(const Tile<Team>& tile, MaskOf<Real> chosen, const Found<Real> end,
                         MaskOf<Real> frees) {
  const Plan& plan = tile.plan;
  const auto found = tile[Vector::found];
  const auto held = tile[Vector::held];
  const auto y = tile[Vector::multiplier];
  const auto farkas = tile[Vector::row_change];
  const auto guesses = chosen && !(end.infeasible && frees);
  tile.set(Scalar::iterations, chosen, tile.get(Scalar::iterations) + whole_steps(end.pivots));
  tile.team.each(column_span(plan), [&](int c) { held[c] = select(guesses, found[c], held[c]); });
  presolve::add_springs(tile, found);
  tile.team.each(plan.n + plan.m, [&](int c) { y[c] = select(end.solved, found[c], y[c]); });
  if (plan.presolve.soft && tile.team.any(end.solved && !frees)) {
    presolve::restore(tile, end.solved && !frees);
  }
  if (tile.team.any(end.infeasible)) {
    tile.team.each(plan.m, [&](int i) { farkas[i] = select(chosen, found[plan.n + i], farkas[i]); });
    if (plan.presolve.soft) {
      presolve::restore_certificate(tile, end.infeasible);
    }
  }
}

/// Where the verdict has just asked for compensated sums, one step changes nothing and lets it look again.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> only_looks(const Tile<Team>& tile) {
  return tile.flag(Scalar::precise) && !tile.flag(Scalar::looked);
}

/// Scalar::idle_steps counts the steps whose answers the verdict has refused.
template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>>
struct Method {
  static constexpr Needs kNeeds{.shortcut = true, .factor = Factor::none};
  /// A GPU's lone thread gets tiny instances only.
  static constexpr bool kHasTableaus = Team::kSerial || Team::kWarps;

  PROXFLOCK_INLINE static void start(const Tile<Team>& tile, Mask /*warm*/) {
    clear(tile, tile[Vector::pinned], kHasTableaus ? tile.plan.n : 0);
  }

  PROXFLOCK_PASS static void prepare(const Tile<Team>& tile) {
    const Real refused = tile.get(Scalar::idle_steps);
    const Real most = select(tile.flag(Scalar::rho), Real(kProximalSteps), Real(Team::kSerial ? 2.0 : 1.0));
    tile.end(refused >= most && !only_looks(tile), kIdle);
    const Mask first = tile.running() && !tile.flag(Scalar::steps);
    if (tile.plan.presolve.soft && tile.team.any(tile.running())) {
      presolve::form_columns(tile);
      // Without a start there is no guess, and the slacks are no columns.
      if (tile.job.start.x.data != nullptr && tile.team.any(first)) {
        presolve::guess_columns(tile, first);
      }
    }
    if constexpr (kHasTableaus) {
      const Mask starting = first || (tile.running() && tile.get(Scalar::phase) == pins::kAgain);
      if (!tile.plan.pivoting.in_step && tile.team.any(starting)) {
        pins::start(tile, starting);
      }
    }
  }

  PROXFLOCK_PASS static Proposal<Real> advance(const Tile<Team>& tile, Mask /*sound*/) {
    const Real refused = tile.get(Scalar::idle_steps);
    const Real allowed = allowed_pivots(tile);
    const Mask stepping = tile.running() && !only_looks(tile);
    const Mask quick = stepping && (refused == 0.0 || everywhere<Real>(!Team::kSerial));
    Mask infeasible = everywhere<Real>(false);
    Mask frees = infeasible;
    const auto step = [&](Mask chosen, auto solve, [[maybe_unused]] bool pins) {
      if (tile.team.any(chosen)) {
        const Found<Real> end = solve(chosen);
        Mask freed = everywhere<Real>(false);
        if constexpr (kHasTableaus) {
          freed = pins ? complete(tile, end.solved, end.infeasible) : freed;
        }
        take(tile, chosen, end, freed);
        infeasible = infeasible || (end.infeasible && !freed);
        frees = frees || freed;
      }
    };
    if constexpr (Team::kSerial) {
      step(
          stepping && !quick, [&](Mask chosen) { return solve_on_tableaus<double>(tile, chosen, allowed); },
          true);
    }
    if (tile.plan.pivoting.in_step) {
      with_tiny_size<Team>(tile.plan.pivoting.kept, [&](auto n) {
        step(
            quick, [&](Mask chosen) { return solve_in_step<decltype(n)::kValue>(tile, chosen, allowed); },
            false);
      });
    } else if constexpr (kHasTableaus) {
      step(quick, [&](Mask chosen) { return solve_on_tableaus<float>(tile, chosen, allowed); }, true);
    }
    tile.set_together([&, looked = tile.get(Scalar::precise)](auto set) {
      set(Scalar::idle_steps, stepping && !frees, refused + 1.0);
      set(Scalar::looked, looked);
    });
    tile.end(frees && tile.get(Scalar::iterations) + 1.0 >= static_cast<double>(tile.job.max_iterations),
             kIdle);
    Proposal<Real> proposal = full_step(tile, infeasible);
    proposal.judged = proposal.judged && !frees;
    return proposal;
  }
};

}  // namespace pivoting
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
