#include "host/plan/elimination.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "kernels/core/plan.hpp"

namespace proxflock {
namespace {

/// Makes the columns at `places`, in that order, the new order.
void rearrange(Elimination& tree, const std::vector<int>& places) {
  const auto take = [&](std::vector<int>& values) {
    std::vector<int> taken(values.size());
    for (std::size_t k = 0; k < values.size(); ++k) {
      taken[k] = values[places[k]];
    }
    values.swap(taken);
  };
  for (int& parent : tree.parent) {
    parent = parent < 0 ? parent : tree.node[parent];
  }
  for (auto* values : {&tree.node, &tree.parent, &tree.count, &tree.level}) {
    take(*values);
  }
  for (int k = 0; std::cmp_less(k, tree.node.size()); ++k) {
    tree.place[tree.node[k]] = k;
  }
  for (int& parent : tree.parent) {
    parent = parent < 0 ? parent : tree.place[parent];
  }
}

/// A block's nodes wait for all of its rows. Before them they would make E dense, which loses its least
/// eigenvalue.
std::vector<int> with_late_nodes(const KktGraph& graph, const std::vector<int>& order) {
  const int first = graph.n + graph.m;
  std::vector<int> awaited(graph.size() - first);  // Its rows, and its own turn.
  for (int node = first; node < graph.size(); ++node) {
    awaited[node - first] = static_cast<int>(graph.neighbours[node].size()) + 1;
  }
  std::vector<int> placed;
  placed.reserve(order.size());
  const auto release = [&](int node) {
    if (--awaited[node - first] == 0) {
      placed.push_back(node);
    }
  };
  for (const int node : order) {
    if (node >= first) {
      release(node);
      continue;
    }
    placed.push_back(node);
    if (const auto others = graph.neighbours[node]; !others.empty() && others.back() >= first) {
      std::ranges::for_each(others.last(2), release);
    }
  }
  return placed;
}

void find_parents(const KktGraph& graph, Elimination& tree) {
  std::vector<int> ancestor(graph.size(), -1);
  tree.parent.assign(graph.size(), -1);
  for (int k = 0; k < graph.size(); ++k) {
    for (const int other : graph.neighbours[tree.node[k]]) {
      for (int climber = tree.place[other]; climber >= 0 && climber < k;) {
        const int next = std::exchange(ancestor[climber], k);
        tree.parent[climber] = next < 0 ? k : tree.parent[climber];
        climber = next;
      }
    }
  }
}

/// The places in an order in which each subtree is contiguous, and ends at its root.
std::vector<int> postorder(const std::vector<int>& parent) {
  const auto size = static_cast<int>(parent.size());
  std::vector<int> weight(size, 1);
  for (int k = 0; k < size; ++k) {
    if (parent[k] >= 0) {
      weight[parent[k]] += weight[k];
    }
  }
  std::vector<int> places(size);
  std::vector<int> free_end(size);
  for (int k = size - 1, roots_end = size; k >= 0; --k) {
    int& end = parent[k] < 0 ? roots_end : free_end[parent[k]];
    free_end[k] = end - 1;
    places[end - 1] = k;
    end -= weight[k];
  }
  return places;
}

/// Row i of L is a subtree. Adding 1 at each of its entries in the matrix, and taking 1 away where
/// neighbouring entries' paths meet and at i, makes a column's count the sum over its descendants. Needs a
/// postorder.
void count_columns(const KktGraph& graph, Elimination& tree) {
  std::vector<int> merged_into(graph.size());
  std::iota(merged_into.begin(), merged_into.end(), 0);
  const auto meeting_point = [&](int k) {
    while (merged_into[k] != k) {
      k = merged_into[k] = merged_into[merged_into[k]];
    }
    return k;
  };
  std::vector<int> last_entry(graph.size(), -1);
  for (int k = 0; k < graph.size(); ++k) {
    for (const int other : graph.neighbours[tree.node[k]]) {
      if (const int row = tree.place[other]; row > k) {
        ++tree.count[k];
        --tree.count[last_entry[row] < 0 ? row : meeting_point(last_entry[row])];
        last_entry[row] = k;
      }
    }
    if (tree.parent[k] >= 0) {
      merged_into[k] = tree.parent[k];
      tree.count[tree.parent[k]] += tree.count[k];
    }
  }
}

}  // namespace

Elimination eliminate(const KktGraph& graph, const std::vector<int>& wanted) {
  const std::vector<int> order = with_late_nodes(graph, wanted);
  const int size = graph.size();
  Elimination tree{
      .node = order, .place = order, .count = std::vector<int>(size), .level = std::vector<int>(size)};
  for (int k = 0; k < size; ++k) {
    tree.place[order[k]] = k;
  }
  find_parents(graph, tree);
  rearrange(tree, postorder(tree.parent));
  count_columns(graph, tree);

  for (int k = 0; k < size; ++k) {
    const auto neighbours = graph.neighbours[tree.node[k]];
    const bool has_p = tree.node[k] < graph.n && !neighbours.empty() && neighbours.front() < graph.n;
    if (has_p || (!neighbours.empty() && neighbours.back() >= graph.n + graph.m)) {
      tree.level[k] = std::max(tree.level[k], 1);
    }
    if (tree.parent[k] >= 0) {
      tree.level[tree.parent[k]] = std::max(tree.level[tree.parent[k]], tree.level[k] + 1);
    }
    tree.leaf_count += tree.level[k] == 0 ? 1 : 0;
    tree.level_count = std::max(tree.level_count, tree.level[k] + 1);
    tree.entries += tree.count[k];
    tree.multiply_adds += 0.5 * tree.count[k] * (tree.count[k] + 1.0);
  }
  const OwnedLists groups = gather_lists(2, [&](auto emit) {
    for (const int k :
         tree.place) {  // Leaves stay in the caller's order, where those that are alike lie together.
      if (tree.level[k] == 0) {
        emit(0, k, 0);
      }
    }
    for (int k = 0; k < size; ++k) {
      if (tree.level[k] > 0) {
        emit(1, k, 0);
      }
    }
  });
  rearrange(tree, groups.index);
  return tree;
}

void widen_supernodes(Elimination& tree) {
  // In multiply-adds: what a column gains by joining a panel, and by opening one in the same supernode.
  constexpr double kPanelGain = 150;
  constexpr double kSupernodeGain = 30;
  constexpr double kSolveWork = 4;  // For each entry, in a step.
  const auto work = [](double count) { return count * (((count + 1) / 2) + kSolveWork); };
  int last = static_cast<int>(tree.node.size()) - 1;  // Of the supernode that column k + 1 is in.
  for (int k = last - 1; k >= tree.leaf_count; --k) {
    const int padded = tree.count[k + 1] + 1;
    const double gain = (last - k) % kernels::kPanelWidth == 0 ? kSupernodeGain : kPanelGain;
    if (tree.parent[k] > k && tree.parent[k] <= last && work(padded) - work(tree.count[k]) <= gain) {
      tree.entries += padded - tree.count[k];
      tree.parent[k] = k + 1;
      tree.count[k] = padded;
    } else {
      last = k;
    }
  }
}

}  // namespace proxflock
