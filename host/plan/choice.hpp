// The planner's choices, from counts of multiply-adds.
#pragma once

#include <optional>

#include "host/plan/elimination.hpp"
#include "host/plan/plan.hpp"

namespace proxflock {

struct SolverChoice {
  std::optional<Elimination> tree;  ///< Absent for the dense solver.
  double factor_cost = 0;
  double solve_cost = 0;
  double iteration_cost = 0;
};

[[nodiscard]] SolverChoice choose_solver(const KktGraph& graph, Kkt wanted, const PlanTarget& target);

/// Whether the shared reduction could serve this batch at all.
[[nodiscard]] bool may_reduce(const Batch& batch, const Shape& shape, const Options& options);

/// The most active constraints that the shared reduction should take on; nothing where it would not pay.
[[nodiscard]] std::optional<int> choose_capacity(const SolverChoice& solver, int inequalities,
                                                 Index instances, Kkt wanted, const PlanTarget& target);

}  // namespace proxflock
