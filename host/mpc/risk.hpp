// The conditional value at risk, as Rockafellar and Uryasev write it: the least, over t, of
// t + mean(max(cost - t, 0)) / (1 - level).
#pragma once

#include <span>
#include <vector>

#include "host/mpc/scenario_cost.hpp"
#include "proxflock/problem.hpp"

namespace proxflock::mpc {

/// Refuses a bad risk, and one that the method rules out.
void check_risk(const Robust& robust);

[[nodiscard]] double measure(const Risk& risk, std::span<const double> probabilities,
                             std::span<const double> costs);

/// Takes a problem that minimises the mean cost, times the number of scenarios, and makes the risk its
/// objective. Its soft rows get slacks, so that a row can bound each linear cost, and a cone each quadratic
/// one. What is new comes last. Those cones are balanced at `guess`, which linear costs do not need.
void add_risk(const Risk& risk, std::span<const double> probabilities, std::vector<ScenarioCost> costs,
              std::vector<double> guess, Problem& problem);

}  // namespace proxflock::mpc
