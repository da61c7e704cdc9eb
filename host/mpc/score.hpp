// Trajectories, their costs and their violations, on the host.
#pragma once

#include <functional>
#include <span>
#include <vector>

#include "host/mpc/system.hpp"
#include "kernels/batch/forecast.hpp"

namespace proxflock::mpc {

/// `place` says where a field's values are.
[[nodiscard]] batch::ControlModel model_of(const System& system,
                                           const std::function<const double*(const Field&)>& place);

/// Follows the plans. `variables` are the QP's.
[[nodiscard]] Prediction predict(const System& system, const Situation& situation, std::vector<double> inputs,
                                 std::span<const double> variables, std::span<const Status> status,
                                 int threads);

/// Fills in the costs and violations of a run from its trajectories.
void score_run(const System& system, const Situation& situation, const Simulation& simulation, int threads,
               Run& run);

}  // namespace proxflock::mpc
