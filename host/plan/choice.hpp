// The planner's choices, from counts of multiply-adds.
#pragma once

#include <optional>

#include "host/plan/elimination.hpp"
#include "host/plan/plan.hpp"
#include "host/plan/presolve.hpp"

namespace proxflock {

/// An entry that is loaded for one multiply-add costs about this many of a register tile's.
inline constexpr double kStreamed = 3;
/// The vector passes of a step over a constraint, in the same unit.
inline constexpr double kConstraintPasses = 100;

struct SolverChoice {
  std::optional<Elimination> tree;  ///< Absent for the dense solver.
  double factor_arithmetic = 0;
  double factor_cost = 0;  ///< With its overheads, like the other costs.
  double solve_cost = 0;
  double iteration_cost = 0;
};

/// Whether a GPU gives each instance one thread, and so needs the dense solver.
[[nodiscard]] bool goes_by_threads(const KktGraph& graph, Kkt wanted, const PlanTarget& target);

/// `only_solves` says that most instances will use one shared factorisation, which has no equalities to blur
/// it.
[[nodiscard]] SolverChoice choose_solver(const KktGraph& graph, const Presolve& presolve, Kkt wanted,
                                         bool only_solves, const PlanTarget& target);

/// Where a few rows couple many variables at random, these columns of A are quicker with their zeros stored:
/// they are then alike, and need no indices.
[[nodiscard]] std::vector<int> columns_worth_padding(const KktGraph& graph, const SolverChoice& solver,
                                                     const PlanTarget& target);

}  // namespace proxflock
