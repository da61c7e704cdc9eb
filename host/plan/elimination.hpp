// An order of elimination with its tree and its counts, in time nearly linear in the KKT matrix's entries.
#pragma once

#include <vector>

#include "host/plan/graph.hpp"

namespace proxflock {

/// All vectors but `place` are by place in the order.
struct Elimination {
  std::vector<int> node;    ///< The KKT index.
  std::vector<int> place;   ///< By KKT index.
  std::vector<int> parent;  ///< -1 at a root.
  std::vector<int> count;   ///< The column's entries below its diagonal.
  std::vector<int> level;   ///< 0 for a leaf; else one more than its highest child.
  int leaf_count = 0;       ///< The first columns: they have no children, and only entries of A.
  int level_count = 0;
  Index entries = 0;         ///< Of L.
  double multiply_adds = 0;  ///< Of one factorisation.

  /// Whether column k has the rows of the one before it, but for its own.
  [[nodiscard]] bool continues_supernode(int k) const {
    return k > leaf_count && parent[k - 1] == k && count[k - 1] == count[k] + 1;
  }

  /// Whether the leaves are the n variables, and no row.
  [[nodiscard]] bool has_variables_for_leaves(int n) const {
    return n > 0 && leaf_count == n && node[n - 1] == n - 1;
  }
};

/// Puts off a block's nodes until its rows have gone. Then it rearranges the order without changing the fill:
/// the leaves first, then by subtrees.
[[nodiscard]] Elimination eliminate(const KktGraph& graph, const std::vector<int>& wanted);

/// Joins narrow columns to their parents' supernodes, with zeros, where a panel costs more than those. The
/// levels and `multiply_adds` stay those without the zeros.
void widen_supernodes(Elimination& tree);

}  // namespace proxflock
