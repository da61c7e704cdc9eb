// What a back end runs on a tile:
//
//     prepare_common            once, where P is shared, on one instance in the common workspace
//     begin                     loads the stage's instances and starts its method
//     iterate, while any runs   prepare, factor, propose, conclude; the GPU calls these four itself, so
//                               that a library can factor
//     store                     writes the instances that have ended, and frees their lanes
//
// Between iterations an instance is the offsets before Vector::shift and from Vector::matrix_scalars on, and
// may be moved to any other lane. Whoever moves one clears Scalar::kept_panels.
#pragma once

#include "kernels/active/guess.hpp"
#include "kernels/load/level.hpp"
#include "kernels/load/reach.hpp"
#include "kernels/stage/methods.hpp"
#include "kernels/stage/store.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// The tile's own workspace must be the common one. It leaves the reduction's M to its caller, who has
/// threads for it.
template <class Team>
PROXFLOCK_PASS void prepare_common(const Tile<Team>& tile) {
  load_matrices(tile, true);
  if (tile.plan.reduced) {
    reduction::set_up(tile);
  }
  if constexpr (kWidth<RealOf<Team>> > 1) {
    tile.team.each(tile.plan.layout.common_size,
                   [&](int k) { plain_common(tile)[k] = lane_of(tile.common[k], 0); });
  }
}

/// What an instance whose steps are spent ends with; zero for the others.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real spent(const Tile<Team>& tile) {
  return only(tile.get(Scalar::iterations) >= static_cast<double>(tile.job.max_iterations) ||
                  tile.get(Scalar::steps) >= static_cast<double>(tile.stage.budget),
              tile.needs.shortcut ? double{kIdle} : double{kIterationLimit});
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void reset_scalars(const Tile<Team>& tile) {
  clear(tile, tile[Vector::scalars], static_cast<int>(Scalar::cost_scale));
  const Real arrival = tile.team.read_one(tile.job.outputs.status);
  if (tile.team.any(arrival != 0.0)) {
    tile.set(Scalar::iterations, arrival != 0.0, tile.team.read_one(tile.job.outputs.iterations));
  }
  tile.set_together([&](auto set) {
    set(Scalar::arrival, arrival);
    set(Scalar::step_length, tile.needs.shortcut ? 1.0 : 0.0);  // A shortcut takes whole steps.
    set(Scalar::narrowest, kInfinity);
    set(Scalar::primal_residual, kInfinity);
    set(Scalar::dual_residual, kInfinity);
    set(Scalar::duality_gap, kInfinity);
  });
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void begin(const Tile<Team>& tile) {
  const Team& team = tile.team;
  const auto none = everywhere<Real>(false);
  reset_scalars(tile);
  load_problem(tile);
  begin_leg(team, Leg::third);
  if ((tile.stage.variant == Variant::given || tile.separates()) && !tile.is_rough()) {
    fit_reach(tile);
  } else if (tile.stage.variant == Variant::projection) {
    stiffen(tile);
  }
  relaxation::load(tile);
  tile.set(Scalar::flex, flex_of_cost(tile));
  auto warm = none;
  if (tile.needs.shortcut) {
    guess_active_set(tile);
  } else {
    warm = load_start(tile, tile.stage.origin == Origin::caller ? kMostGivenMultiplier : kAbsurdStart);
  }
  load_level(tile);
  settle_empty_rows(tile);
  const Real give_up = spent(tile);
  if (tile.needs.shortcut) {
    tile.end(give_up != 0.0, kIdle);
  }
  if (!tile.needs.shortcut && team.any(warm || give_up != 0.0)) {
    judge(tile, Proposal<Real>{warm || give_up != 0.0, none, none, give_up});
  } else {
    measure(tile, tile.needs.shortcut && keeps_start(tile) ? Products::wanted : Products::at_origin);
  }
  with_method<Team>(tile.stage.algorithm, [&](auto method) { method.start(tile, warm && tile.running()); });
}

/// Returns where the factorisation is sound.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> factor(const Tile<Team>& tile) {
  if (tile.needs.factor != Factor::own) {
    return everywhere<Real>(true);
  }
  return kkt::factor(tile, tile.get(Scalar::weight), tile.get(Scalar::rho), true,
                     full_steps::kept_panels(tile));
}

/// Takes the method's step.
template <class Method, class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Proposal<Real> propose(Method method, const Tile<Team>& tile, MaskOf<Real> sound) {
  const Real counted = only(tile.running(), 1.0);
  Proposal<Real> proposal = method.advance(tile, sound);
  tile.set_together([&](auto set) {
    set(Scalar::iterations, tile.get(Scalar::iterations) + counted);
    set(Scalar::steps, tile.get(Scalar::steps) + counted);
  });
  proposal.give_up = select(proposal.give_up != 0.0, proposal.give_up, spent(tile));
  return proposal;
}

/// Has the verdict look at the step.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void conclude(const Tile<Team>& tile, const Proposal<Real>& proposal) {
  if (tile.team.any(proposal.judged)) {
    judge(tile, proposal, tile.needs.forms_products ? Products::given : Products::wanted);
  }
}

template <class Team>
PROXFLOCK_INLINE void iterate(const Tile<Team>& tile) {
  with_method<Team>(tile.stage.algorithm, [&](auto method) {
    method.prepare(tile);
    if (tile.team.any(tile.running())) {
      conclude(tile, propose(method, tile, factor(tile)));
    }
  });
}

/// Ends the running instances at their best iterates, because time is up.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void interrupt(const Tile<Team>& tile) {
  const auto none = everywhere<Real>(false);
  judge(tile, Proposal<Real>{tile.running(), none, none, double{kTimeLimit}});
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
