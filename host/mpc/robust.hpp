// Scenarios that must agree on their first inputs.
#pragma once

#include <cstdint>
#include <vector>

#include "host/mpc/loop.hpp"

namespace proxflock::mpc {

/// Which scenarios share their inputs at each of the first stages, and how likely each scenario is.
struct Tree {
  std::vector<double> probabilities{};
  /// nodes[stage][scenario], numbered from zero at each stage.
  std::vector<std::vector<std::int32_t>> nodes{};

  [[nodiscard]] Index count() const { return std::ssize(probabilities); }
  [[nodiscard]] Index stages() const { return std::ssize(nodes); }
  [[nodiscard]] Index nodes_at(Index stage) const { return *std::ranges::max_element(nodes[stage]) + 1; }
};

/// Checks the probabilities, the tree, the risk and the settings, and counts the scenarios of the first two.
[[nodiscard]] Tree read_tree(const Robust& robust, const System& system, Scenarios& scenarios,
                             const Options& options);

/// Each of these solves at the loop's parameters, and leaves each scenario's point in the loop's answers.
/// They fill in the plan's status, method, rounds and residuals.
///
/// With `may_give_up`, hedging stops at the first round in which some scenario is not solved.
[[nodiscard]] Plan solve_by_hedging(const System& system, const Loop& loop, const Tree& tree,
                                    const Robust& robust, bool may_give_up);
[[nodiscard]] Plan solve_as_one(const System& system, const Loop& loop, const Tree& tree, const Risk& risk);

/// Solves by the method asked for, or by the cheaper, and advances the loop.
[[nodiscard]] Plan plan_robustly(const System& system, Loop& loop, const Tree& tree, const Robust& robust);

}  // namespace proxflock::mpc
