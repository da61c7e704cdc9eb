// The costs and violations of trajectories.
#pragma once

#include "host/mpc/system.hpp"

namespace proxflock::mpc {

/// These point to the values on that device.
[[nodiscard]] batch::ControlModel model_on(Device& device, const System& system);

[[nodiscard]] batch::Targets targets_on(Device& device, const Signals& signals);

/// Fills in the costs and violations of a run from its trajectories. `signals` have the simulation's
/// references.
void score_run(const System& system, const Signals& signals, const Field& u_prev,
               const Simulation& simulation, int threads, Run& run);

}  // namespace proxflock::mpc
