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

#include "kernels/active/active_guess.hpp"
#include "kernels/active/full_steps.hpp"
#include "kernels/active/kept_set.hpp"
#include "kernels/active/reduction.hpp"
#include "kernels/load/level.hpp"
#include "kernels/methods/interior.hpp"
#include "kernels/methods/newton.hpp"
#include "kernels/methods/pvm.hpp"
#include "kernels/stage/store.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

namespace pivoting {
/// active/pivoting.hpp defines it, for the CPU.
template <class Team>
inline Proposal<RealOf<Team>> advance(const Tile<Team>& tile);
}  // namespace pivoting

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
              is_shortcut(tile.stage.algorithm) ? double{kIdle} : double{kIterationLimit});
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void reset_scalars(const Tile<Team>& tile) {
  clear(tile, tile[Vector::scalars], static_cast<int>(Scalar::cost_scale));
  const Real arrival = tile.team.read_one(tile.job.outputs.status);
  tile.set(Scalar::arrival, arrival);
  if (tile.team.any(arrival != 0.0)) {
    tile.set(Scalar::iterations, arrival != 0.0, tile.team.read_one(tile.job.outputs.iterations));
  }
  tile.set(Scalar::primal_residual, kInfinity);
  tile.set(Scalar::dual_residual, kInfinity);
  tile.set(Scalar::duality_gap, kInfinity);
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void begin(const Tile<Team>& tile) {
  const Team& team = tile.team;
  const auto none = everywhere<Real>(false);
  reset_scalars(tile);
  load_problem(tile);
  relaxation::load(tile);
  auto warm = none;
  if (is_shortcut(tile.stage.algorithm)) {
    guess_active_set(tile);
  } else {
    warm = load_start(tile);
  }
  load_level(tile);
  settle_empty_rows(tile);
  const Real give_up = spent(tile);
  if (is_shortcut(tile.stage.algorithm)) {
    if (tile.stage.algorithm == Algorithm::reduction) {
      reduction::start(tile);
    } else if (tile.stage.algorithm == Algorithm::full_steps) {
      full_steps::start(tile);
    }
    measure(tile, Products::at_origin);
    tile.end(give_up != 0.0, kIdle);
    return;
  }
  if (team.any(warm || give_up != 0.0)) {
    judge(tile, Proposal<Real>{warm || give_up != 0.0, none, none, give_up});
  } else {
    measure(tile, Products::at_origin);
  }
  warm = warm && tile.running();
  if (tile.stage.algorithm == Algorithm::interior) {
    interior::start(tile, warm);
    if (team.any(warm)) {
      measure(tile);
    }
  } else if (tile.stage.algorithm == Algorithm::pvm) {
    pvm::start(tile, warm);
  } else if (tile.stage.algorithm == Algorithm::kept_set) {
    kept_set::start(tile, warm);
  } else {
    newton::start(tile, warm);
  }
}

/// Fills the KKT system's weights.
template <class Team>
PROXFLOCK_INLINE void prepare(const Tile<Team>& tile) {
  if (tile.stage.algorithm == Algorithm::interior) {
    interior::prepare(tile);
  } else if (tile.stage.algorithm == Algorithm::newton) {
    newton::prepare(tile);
  } else if (takes_full_steps(tile.stage.algorithm)) {
    full_steps::prepare(tile);
  } else if (tile.stage.algorithm == Algorithm::pvm) {
    pvm::prepare(tile);
  }
}

/// Returns where the factorisation is sound.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> factor(const Tile<Team>& tile) {
  if (tile.stage.algorithm == Algorithm::reduction || tile.stage.algorithm == Algorithm::pivoting) {
    return everywhere<Real>(true);
  }
  return kkt::factor(tile, tile.get(Scalar::weight), tile.get(Scalar::rho), true,
                     full_steps::kept_panels(tile));
}

/// Takes the method's step.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Proposal<Real> propose(const Tile<Team>& tile, MaskOf<Real> sound) {
  const Real counted = only(tile.running(), 1.0);
  Proposal<Real> proposal;
  if (tile.stage.algorithm == Algorithm::interior) {
    proposal = interior::advance(tile, sound);
  } else if (tile.stage.algorithm == Algorithm::newton) {
    proposal = newton::advance(tile, sound);
  } else if (takes_full_steps(tile.stage.algorithm)) {
    proposal = full_steps::advance(tile, sound);
  } else if (tile.stage.algorithm == Algorithm::pvm) {
    proposal = pvm::advance(tile, sound);
  } else if (!Team::kSerial || tile.stage.algorithm == Algorithm::reduction) {
    proposal = reduction::advance(tile);
  } else if constexpr (Team::kSerial) {
    proposal = pivoting::advance(tile);
  }
  tile.set(Scalar::iterations, tile.get(Scalar::iterations) + counted);
  tile.set(Scalar::steps, tile.get(Scalar::steps) + counted);
  proposal.give_up = select(proposal.give_up != 0.0, proposal.give_up, spent(tile));
  return proposal;
}

/// Has the verdict look at the step.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void conclude(const Tile<Team>& tile, const Proposal<Real>& proposal) {
  if (tile.team.any(proposal.judged)) {
    // `full_steps` forms the products itself.
    judge(tile, proposal, takes_full_steps(tile.stage.algorithm) ? Products::given : Products::wanted);
  }
}

template <class Team>
PROXFLOCK_INLINE void iterate(const Tile<Team>& tile) {
  prepare(tile);
  if (tile.team.any(tile.running())) {
    conclude(tile, propose(tile, factor(tile)));
  }
}

/// Ends the running instances at their best iterates, because time is up.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void interrupt(const Tile<Team>& tile) {
  const auto none = everywhere<Real>(false);
  judge(tile, Proposal<Real>{tile.running(), none, none, double{kTimeLimit}});
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
