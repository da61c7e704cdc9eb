// The problem as the searches see it. kernels/presolve has the arithmetic.
#pragma once

#include <vector>

#include "host/plan/graph.hpp"

namespace proxflock {

/// An equality that gives one of its variables from the others.
struct Link {
  int row;  ///< A KKT index.
  int variable;
  int level;  ///< One more than the highest among its other variables' links.
};

/// All by the graph's KKT indices.
struct Presolve {
  std::vector<int> roles;    ///< See kernels::Role. Empty where no active-set stage may run.
  std::vector<int> springs;  ///< The rows that have a quadratic weight, or a slack that has one.
  std::vector<int> own;      ///< See kernels::PresolveTables.
  std::vector<Link> chain;   ///< In the order of the levels.
  std::vector<bool> flat;    ///< By variable.
  int slacks = 0;
  int hard_rows = 0;  ///< The inequalities that cannot give way, but for the bounds on one variable.
  bool soft = false;
  /// P has curvature in most of the directions that the equalities leave. Without it a guess at the active
  /// set leaves the system singular.
  bool curved = false;
  double fixed_share = 0;

  [[nodiscard]] int count(int role) const;
};

/// Where a search `in_step` could take the problem, slacks with a curvature stay variables: it has no
/// springs.
[[nodiscard]] Presolve presolve(const KktGraph& graph, const Batch& batch, const Traits& traits,
                                bool in_step);

}  // namespace proxflock
