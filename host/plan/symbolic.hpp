// The symbolic factorisation: the tables of kernels::SparseTables. They grow with the entries of L.
#pragma once

#include <vector>

#include "host/plan/elimination.hpp"
#include "host/plan/fronts.hpp"
#include "kernels/core/plan.hpp"

namespace proxflock {

struct SymbolicFactor {
  std::vector<kernels::FactorColumn> columns;
  std::vector<int> rows;
  OwnedLists entries;
  std::vector<int> axis_entries;
  std::vector<kernels::Panel> panels;
  int leaf_panel_count = 0;
  std::vector<kernels::HeadUpdate> heads;
  std::vector<int> head_targets;
  std::vector<kernels::Update> updates;
  std::vector<int> sources;
  std::vector<int> unaffected;
  FrontSchedule fronts;
  /// For each edge of the graph, its slot in P or in A. A leaf's entries of A lie together, as its column of
  /// L.
  std::vector<int> slot;
};

/// The Reals that the factor needs beside A.
[[nodiscard]] Index factor_size(const Elimination& tree);

/// The dense solver's triangle of order n, as one supernode: its tree, and its columns with their fronts.
[[nodiscard]] Elimination dense_tree(int n);
[[nodiscard]] SymbolicFactor dense_factor(const Elimination& tree, const kernels::Plan& plan);

/// Fills the schedule by levels, or else the one by panels.
[[nodiscard]] SymbolicFactor symbolic_factor(const KktGraph& graph, const Elimination& tree,
                                             const kernels::Plan& plan, bool by_levels);

}  // namespace proxflock
