// The planner's choices, from counts of multiply-adds.
#pragma once

#include <optional>

#include "host/plan/elimination.hpp"
#include "host/plan/plan.hpp"

namespace proxflock {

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
[[nodiscard]] SolverChoice choose_solver(const KktGraph& graph, Kkt wanted, bool only_solves,
                                         const PlanTarget& target);

/// Where a few rows couple many variables at random, these columns of A are quicker with their zeros stored:
/// they are then alike, and need no indices.
[[nodiscard]] std::vector<int> columns_worth_padding(const KktGraph& graph, const SolverChoice& solver,
                                                     const PlanTarget& target);

/// Whether the options and the terms allow a reduction at all.
[[nodiscard]] bool may_reduce(const Batch& batch, const Options& options);

struct ReductionChoice {
  std::vector<int> roles;
  bool shared = false;  ///< The shared reduction, and not pivoting.
  int capacity = 0;     ///< The most active constraints that it should take on.
  int few = 0;          ///< See kernels::ReductionTables.
};

/// Nothing where neither the shared reduction nor pivoting would pay. `plan` needs its sizes filled.
[[nodiscard]] std::optional<ReductionChoice> choose_reduction(const SolverChoice& solver,
                                                              const kernels::Plan& plan,
                                                              std::vector<int> roles, const Shape& shape,
                                                              const Options& options,
                                                              const PlanTarget& target);

[[nodiscard]] bool tries_full_steps(const kernels::Plan& plan, const Batch& batch, const Options& options);

}  // namespace proxflock
