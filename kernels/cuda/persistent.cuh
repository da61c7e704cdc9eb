// The body of the kernels that solve. A block takes instances from a queue on the device until it is empty,
// and keeps each on the chip for all of the launch's stages. See stage/steps.hpp for the steps.
#pragma once

#include "kernels/core/leftovers.hpp"
#include "kernels/cuda/square_matrix.cuh"
#include "kernels/stage/steps.hpp"

namespace proxflock::cuda {

/// A team for problems without cones. Each kind of problem has kernels of its own, and so pays no registers
/// for the other's code.
template <class Team>
struct Flat : Team {
  static constexpr bool kCurves = false;
};

template <class Team>
class Persistent {
 public:
  using Tile = kernels::Tile<Team>;
  using Leg = kernels::Leg;

  PROXFLOCK_INLINE static void run(const SolveArguments& given) {
    const int count = given.given == nullptr ? given.count : given.tally[-1].handed_on;
    const int tickets = (count + Team::kInstances - 1) / Team::kInstances;
    bool resumed = Team::kWarps && given.library.resumes;
    Bookmark at = resumed ? given.library.bookmarks[blockIdx.x] : Bookmark{static_cast<int>(blockIdx.x), 0};
    if (at.ticket >= tickets) {
      return leave(given, {at.ticket, kFinished});
    }
    open_desk<Team>(given.station, own_slab(given.station));
    Team::join_convoy(given.station.convoys);
    int last_stage = kFinished;
    for (; at.ticket < tickets; at.ticket = next_ticket(given)) {
      const int place = (at.ticket * Team::kInstances) + Team::lane_of_instance();
      const bool present = place < count;
      admit(given, place, present && !resumed, present);
      int next = resumed ? at.stage : (present ? next_stage(given, given.first_stage) : given.stage_count);
      while ((at.stage = earliest(given, next)) < given.end_stage) {
        if (at.stage != last_stage) {
          set_stage<Team>(given.stages[at.stage], kernels::needs_of<Team>(given.stages[at.stage]));
          last_stage = at.stage;
        }
        if (next == at.stage) {
          if (!run_stage(given, resumed)) {
            Team::leave_convoy();
            return leave(given, at);
          }
          resumed = false;
          next = next_stage(given, at.stage + 1);
        }
      }
      __syncthreads();
      if (present && Team::leader()) {
        dismiss(given, next);
      }
    }
    Team::leave_convoy();
    leave(given, {at.ticket, kFinished});
  }

 private:
  PROXFLOCK_INLINE static int next_ticket(const SolveArguments& given) {
    if (threadIdx.x == 0) {
      desk().ticket = static_cast<int>(gridDim.x) + atomicAdd(&given.tally->tickets, 1);
    }
    __syncthreads();
    return desk().ticket;
  }

  PROXFLOCK_INLINE static void admit(const SolveArguments& given, int place, bool is_new, bool present) {
    if (present && Team::leader()) {
      desk().instances[Team::lane_of_instance()] = given.given == nullptr ? place : given.given[place];
      if (is_new && given.given == nullptr) {
        given.station.job.outputs.status[place] = kernels::kPending;
        given.station.job.outputs.iterations[place] = 0;
      }
    }
    __syncthreads();
  }

  PROXFLOCK_INLINE static void dismiss(const SolveArguments& given, int next) {
    const Station& station = given.station;
    if (next < given.stage_count) {
      given.handed_on[atomicAdd(&given.tally->handed_on, 1)] = static_cast<int>(Team::index());
    } else {
      kernels::settle_leftover(station.job, station.plan, Team::index(), is_raised(given.stop));
    }
  }

  PROXFLOCK_INLINE static void leave(const SolveArguments& given, Bookmark at) {
    if (Team::kWarps && given.library.matrices != nullptr) {
      __syncthreads();
      if (Team::leader()) {
        given.library.bookmarks[blockIdx.x] = at;
      }
    }
  }

  PROXFLOCK_INLINE static bool is_raised(const volatile int* flag) { return *flag != 0; }
  PROXFLOCK_INLINE static bool time_is_up(const SolveArguments& given) {
    return Team::any(Team::leader() && is_raised(given.stop));
  }

  /// The first stage from `first` on that takes the instance. There is none once time is up.
  PROXFLOCK_PASS static int next_stage(const SolveArguments& given, int first) {
    const std::int64_t instance = Team::index();
    const auto serves = [&](const kernels::Stage& stage) {
      return stage.algorithm != kernels::Algorithm::reduction ||
             kernels::reduction::is_usable(tile_on_desk<Team>());
    };
    for (int k = first; k < given.stage_count; ++k) {
      if (kernels::takes(given.stages[k], given.station.job, instance) && serves(given.stages[k])) {
        return time_is_up(given) ? given.stage_count : k;
      }
    }
    return given.stage_count;
  }

  /// Among the block's instances.
  PROXFLOCK_INLINE static int earliest(const SolveArguments& given, int stage) {
    if constexpr (Team::kInstances > 1) {
      return given.stage_count - static_cast<int>(warp_max(static_cast<unsigned>(given.stage_count - stage)));
    } else {
      return stage;
    }
  }

  /// Returns false where it has stopped for cuSOLVER.
  PROXFLOCK_INLINE static bool run_stage(const SolveArguments& given, bool resumed) {
    const Tile& tile = tile_on_desk<Team>();
    if (!resumed) {
      kernels::begin_leg(tile.team, Leg::second);
      kernels::begin(tile);
      if (Team::kWarps && tile.running() != Team::follows_a_sound_tile()) {
        tile.put(&desk().follows_a_sound_tile, tile.running());
      }
    }
    for (; resumed || prepare(tile); resumed = false) {
      bool sound = true;
      if constexpr (Team::kWarps) {
        if (resumed) {
          sound = import_factor(tile, given.library);
        } else if (given.library.matrices != nullptr && tile.needs.factor == kernels::Factor::own) {
          export_system(tile, given.library);
          return false;
        }
      }
      kernels::begin_leg(tile.team, Leg::first);
      step(tile, resumed ? sound : kernels::factor(tile));
      if (tile.running() && time_is_up(given)) {
        kernels::interrupt(tile);
      }
    }
    kernels::begin_leg(tile.team, Leg::first);
    kernels::store(tile);
    return true;
  }

  /// Returns whether the instance still runs.
  PROXFLOCK_PASS static bool prepare(const Tile& tile) {
    if (tile.running()) {
      kernels::with_method<Team>(tile.stage.algorithm, [&](auto method) { method.prepare(tile); });
    }
    return tile.running();
  }

  PROXFLOCK_PASS static void step(const Tile& tile, bool sound) {
    const bool factored = tile.needs.factor == kernels::Factor::own;  // A search marks its own legs.
    kernels::Proposal<double> proposal{};
    if (factored) {
      kernels::begin_leg(tile.team, Leg::second);
    }
    kernels::with_method<Team>(tile.stage.algorithm,
                               [&](auto method) { proposal = kernels::propose(method, tile, sound); });
    if (factored) {
      kernels::begin_leg(tile.team, Leg::third);
    }
    kernels::conclude(tile, proposal);
  }
};

}  // namespace proxflock::cuda
