// The planner's choice of the active-set stages, from counts of multiply-adds, and their tables.
#pragma once

#include "host/plan/choice.hpp"
#include "host/plan/matrix_tables.hpp"
#include "host/plan/presolve.hpp"

namespace proxflock {

class Searches {
 public:
  /// It fills the sizes of the stages in `plan`, which has its own.
  Searches(Plan& plan, const KktGraph& graph, const Presolve& presolve, const SolverChoice& solver,
           const Shape& shape, const Options& options, const PlanTarget& target);

  void add_tables(Pool& pool, const Slots& slots) const;

 private:
  /// The constraints that have one of two roles, and then the springs.
  [[nodiscard]] std::vector<int> columns(int role, int other_role) const;
  [[nodiscard]] double full_steps() const;
  [[nodiscard]] double cost_of_pivoting() const;
  [[nodiscard]] double condensed_cost() const;
  void plan_reduction(const Shape& shape, const Options& options);
  void plan_pivoting();
  [[nodiscard]] int slot_of(const Slots& slots, int node, int other) const;
  void add_links(Pool& pool, const Slots& slots) const;
  void add_pivoting_tables(Pool& pool, const Slots& slots) const;

  Plan& plan_;
  kernels::Plan& tables_ = plan_.tables;
  const KktGraph& graph_;
  const Presolve& presolve_;
  const SolverChoice& solver_;
  PlanTarget target_;
  std::vector<int> variables_;  ///< Those that pivoting keeps.
  std::vector<int> columns_;    ///< Its constraints.
  std::span<const Link> chain_;
};

}  // namespace proxflock
