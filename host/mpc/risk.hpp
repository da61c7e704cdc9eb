// The conditional value at risk of linear costs, as Rockafellar and Uryasev write it: the least, over t, of
// t + mean(max(cost - t, 0)) / (1 - level).
#pragma once

#include <span>
#include <utility>
#include <vector>

#include "host/mpc/loop.hpp"
#include "proxflock/problem.hpp"

namespace proxflock::mpc {

/// Refuses a bad risk, and one that the method or a quadratic cost rules out.
void check_risk(const Robust& robust, const System& system);

[[nodiscard]] double measure(const Risk& risk, std::span<const double> probabilities,
                             std::span<const double> costs);

/// By scenario: the part of a linear cost that the QP's variables do not change.
[[nodiscard]] std::vector<double> constant_costs(const Loop& loop);

/// A scenario's cost in the single QP.
struct ScenarioCost {
  double constant = 0;
  std::vector<std::pair<Index, double>> terms{};      ///< A variable, and its price.
  std::vector<std::pair<Index, double>> soft_rows{};  ///< A row, and the price of its violation.
};

/// Makes the problem an LP whose objective is the risk, times the number of scenarios. Its soft rows get
/// slacks, so that a row can sum each scenario's cost. The new variables and rows come last.
void add_risk(const Risk& risk, std::span<const double> probabilities, std::vector<ScenarioCost> costs,
              Problem& problem);

}  // namespace proxflock::mpc
