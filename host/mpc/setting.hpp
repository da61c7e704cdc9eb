// What a closed loop starts from, and the room for its trajectories.
#pragma once

#include "host/mpc/system.hpp"

namespace proxflock::mpc {

/// A simulation's arguments, checked.
struct Setting {
  Index steps = 0;
  Scenarios scenarios{};
  Field x0{}, u_prev{};
  Signals signals{};    ///< The stages of the simulation's references are time steps.
  Field A{}, B{}, c{};  ///< The plant's, where they are given.
  Field disturbance{};
};

[[nodiscard]] Setting read_setting(const System& system, const Signals& signals, const Data& x0,
                                   const Simulation& simulation, const Options& options);

/// Throws MemoryError where a run of `count` scenarios cannot fit.
void require_run_memory(Index count, Index steps, const Dimensions& dimensions);
/// A run with room for its states and inputs.
[[nodiscard]] Run make_run(const Setting& setting, const Dimensions& dimensions);

/// Makes a step's info the run's, and sums their times.
void add_times(const Info& step, Info& total);

}  // namespace proxflock::mpc
