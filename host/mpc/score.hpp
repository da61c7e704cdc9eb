// Trajectories, their costs and their violations, on the host.
#pragma once

#include <span>
#include <vector>

#include "host/mpc/system.hpp"

namespace proxflock::mpc {

/// Follows the plans. `variables` are the QP's: in the sparse form they hold the states of a solved or
/// relaxed scenario, more accurately than running an unstable plant forward would.
[[nodiscard]] Prediction predict(const System& system, const Situation& situation, std::vector<double> inputs,
                                 std::span<const double> variables, std::span<const Status> status,
                                 int threads);

/// Fills in the costs and violations of a run from its trajectories.
void score_run(const System& system, const Situation& situation, const Simulation& simulation, int threads,
               Run& run);

}  // namespace proxflock::mpc
