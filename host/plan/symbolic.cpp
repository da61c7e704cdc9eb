#include "host/plan/symbolic.hpp"

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <tuple>

namespace proxflock {
namespace {

using kernels::FactorColumn;
using kernels::Vector;

/// Leaves are alike where each has at most this many rows that the others lack.
constexpr int kMostUncommon = 2;
/// A leaf this short is cheaper by a table of its products than as an update.
constexpr int kShortLeaf = 8;

/// Until the last step, rows are places in the order, and are sorted; a leaf's in two parts, its common rows
/// last.
class Builder {
 public:
  Builder(const KktGraph& graph, const Elimination& tree, const kernels::Plan& plan)
      : graph_(graph),
        tree_(tree),
        layout_(plan.layout),
        shared_(plan.shared_matrices),
        size_(graph.size()) {}

  SymbolicFactor build(bool by_levels) && {
    find_rows();
    if (!by_levels) {
      group_leaves();
    }
    place_entries();
    if (by_levels) {
      factor_.fronts = schedule_fronts(tree_, factor_.columns, factor_.rows);
    } else {
      schedule_panels();
    }
    for (int& row : factor_.rows) {
      row = tree_.node[row];
    }
    return std::move(factor_);
  }

 private:
  /// The columns [first, first + count) of one supernode, as they update one panel.
  struct Contribution {
    int panel;
    bool shared;  ///< They are entries of a shared A, which lies apart from the factor.
    std::uint64_t hash;
    int row_count;
    int first;
    int count;
    int rows;
    int inside;

    [[nodiscard]] auto kind() const { return std::tie(panel, shared, hash, row_count); }
  };

  [[nodiscard]] int offset(Vector vector) const { return layout_.offset[static_cast<int>(vector)]; }

  [[nodiscard]] std::span<const int> rows_of(int k) const {
    return std::span(factor_.rows).subspan(factor_.columns[k].rows, factor_.columns[k].count);
  }

  /// A column has the rows of its entries in the matrix, and those of its children.
  void find_rows() {
    const OwnedLists children = gather_lists(size_, [&](auto emit) {
      for (int k = 0; k < size_; ++k) {
        if (tree_.parent[k] >= 0) {
          emit(tree_.parent[k], k, 0);
        }
      }
    });
    std::vector<int> seen_by(size_, -1);
    std::vector<int> rows;
    int next_in_a = offset(Vector::a);
    int next_in_factor = offset(Vector::factor);
    for (int k = 0; k < size_; ++k) {
      const int start = k < tree_.leaf_count ? next_in_a : next_in_factor + 1;
      (k < tree_.leaf_count ? next_in_a : next_in_factor) = start + tree_.count[k];
      const bool continues = tree_.continues_supernode(k);
      factor_.columns.push_back(
          {tree_.node[k], start, tree_.count[k],
           continues ? factor_.columns.back().rows + 1 : static_cast<int>(factor_.rows.size())});
      if (continues) {
        continue;
      }
      rows.clear();
      const auto add = [&](int row) {
        if (row > k && seen_by[row] != k) {
          seen_by[row] = k;
          rows.push_back(row);
        }
      };
      // A widened supernode's first column may lack rows that its later ones have.
      for (int member = k; member == k || (std::ssize(rows) < tree_.count[k] && member < size_); ++member) {
        add(member);
        for (const int child : children[member]) {
          if (child < k) {
            std::ranges::for_each(rows_of(child), add);
          }
        }
        for (const int other : graph_.neighbours[tree_.node[member]]) {
          add(tree_.place[other]);
        }
      }
      std::sort(rows.begin(), rows.end());
      factor_.rows.insert(factor_.rows.end(), rows.begin(), rows.end());
    }
  }

  /// Finds the leaves from `first` on that are alike. Returns where they end, and leaves their common rows.
  [[nodiscard]] int alike_leaves(int first, std::vector<int>& common) const {
    common.assign(rows_of(first).begin(), rows_of(first).end());
    std::vector<int> fewer;
    int longest = tree_.count[first];
    int end = first + 1;
    for (; end < tree_.leaf_count; ++end) {
      fewer.clear();
      std::ranges::set_intersection(common, rows_of(end), std::back_inserter(fewer));
      longest = std::max(longest, tree_.count[end]);
      const auto uncommon = longest - std::ssize(fewer);
      if (uncommon > kMostUncommon || kernels::kPanelWidth * uncommon > std::ssize(fewer)) {
        break;
      }
      common.swap(fewer);
    }
    return end;
  }

  void group_leaves() {
    std::vector<int> common;
    heads_.assign(size_, 0);
    for (int first = 0, end = 0; first < tree_.leaf_count; first = end) {
      end = alike_leaves(first, common);
      if (std::ssize(common) * (end - first) <= kShortLeaf) {
        common.clear();
      }
      for (int k = first; k < end; ++k) {
        const auto rows = factor_.rows.begin() + factor_.columns[k].rows;
        std::stable_partition(rows, rows + tree_.count[k],
                              [&](int row) { return !std::ranges::binary_search(common, row); });
        heads_[k] = tree_.count[k] - static_cast<int>(common.size());
        const bool joins = k > first || (k > 0 && common.empty() && factor_.panels.back().common == 0);
        if (!joins || factor_.panels.back().width == kernels::kPanelWidth) {
          factor_.panels.push_back({.first = k, .common = static_cast<int>(common.size())});
        }
        ++factor_.panels.back().width;
      }
    }
    factor_.leaf_panel_count = static_cast<int>(factor_.panels.size());
  }

  /// The products of the leaves' uncommon entries are in no update.
  void schedule_heads(const std::vector<int>& panel_of) {
    struct Piece {
      int panel, leaf, head, first, count;
    };
    std::vector<Piece> pieces;
    for (int k = 0; k < tree_.leaf_count; ++k) {
      const auto rows = rows_of(k);
      for (int head = 0; head < heads_[k]; ++head) {
        for (int i = head; i < tree_.count[k]; ++i) {
          const int panel = panel_of[std::min(rows[i], rows[head])];
          if (i == head || pieces.back().panel != panel) {
            pieces.push_back({panel, k, head, i, 0});
          }
          ++pieces.back().count;
        }
      }
    }
    std::ranges::stable_sort(pieces, {}, &Piece::panel);
    for (const Piece& piece : pieces) {
      const FactorColumn column = factor_.columns[piece.leaf];
      const int head_row = rows_of(piece.leaf)[piece.head];
      if (kernels::Panel& panel = factor_.panels[piece.panel]; panel.head_count++ == 0) {
        panel.heads = static_cast<int>(factor_.heads.size());
        panel.head_targets = static_cast<int>(factor_.head_targets.size());
      }
      factor_.heads.push_back(
          {column.node, column.start + piece.head, column.start + piece.first, piece.count});
      for (const int row : rows_of(piece.leaf).subspan(piece.first, piece.count)) {
        factor_.head_targets.push_back(entry_at(std::max(row, head_row), std::min(row, head_row)));
      }
    }
  }

  /// The offset of an entry of a column that is no leaf.
  [[nodiscard]] int entry_at(int row, int k) const {
    const auto below = row == k ? -1 : std::ranges::lower_bound(rows_of(k), row) - rows_of(k).begin();
    return factor_.columns[k].start + static_cast<int>(below);
  }

  void place_axis_entry(int row, int node, int to) {
    const auto [second, cone] = std::div(node - graph_.n - graph_.m, graph_.cones());
    int* entries = &factor_.axis_entries[3L * (row - graph_.heads.front())];
    entries[second] = to;
    entries[2] = row == graph_.heads[cone] ? 1 : -1;
  }

  void place_entries() {
    const OwnedLists& neighbours = graph_.neighbours;
    factor_.slot.resize(graph_.edges);
    std::vector<int> entry_of(size_);
    factor_.axis_entries.resize(3L * graph_.cone_rows());
    int next_in_a = 0;
    for (int k = 0; k < size_; ++k) {
      const FactorColumn column = factor_.columns[k];
      int next = column.start;
      for (const int row : rows_of(k)) {
        entry_of[row] = next++;
      }
      for (int e = neighbours.start[column.node]; e < neighbours.start[column.node + 1]; ++e) {
        const int row = tree_.place[neighbours.index[e]];
        if (row < k) {
          continue;
        }
        const int edge = neighbours.slot[e];
        const int to = entry_of[row];
        if (edge >= graph_.matrix_edges()) {
          place_axis_entry(column.node, neighbours.index[e], to);
          continue;
        }
        const bool in_p = edge < graph_.p_edges;
        const int slot = in_p ? graph_.n + edge : next_in_a++;
        factor_.slot[edge] = k < tree_.leaf_count ? to - offset(Vector::a) : slot;
        if (k >= tree_.leaf_count) {
          factor_.entries.index.push_back(to);
          factor_.entries.slot.push_back(offset(in_p ? Vector::p : Vector::a) + slot);
        }
      }
      factor_.entries.start.push_back(static_cast<int>(factor_.entries.index.size()));
    }
  }

  /// Cuts each supernode's rows at the panels that they cross.
  [[nodiscard]] std::vector<Contribution> contributions(const std::vector<int>& panel_of) const {
    constexpr std::uint64_t kMix = 0x9e3779b97f4a7c15;
    std::vector<Contribution> found;
    for (int first = 0, end = 1; first < size_; first = end++) {
      while (end < size_ && tree_.continues_supernode(end)) {
        ++end;
      }
      const auto rows = rows_of(first);
      std::uint64_t hash = 0;
      for (int t = tree_.count[first] - 1, inside = 1; t >= heads_[first]; --t, ++inside) {
        hash = (hash + static_cast<std::uint64_t>(rows[t]) + 1) * kMix;
        hash ^= hash >> 32U;
        const int panel = panel_of[rows[t]];
        if (t > heads_[first] && panel_of[rows[t - 1]] == panel) {
          continue;
        }
        if (const int count = std::min(end, factor_.panels[panel].first) - first; count > 0) {
          found.push_back({panel, shared_ && first < tree_.leaf_count, hash, tree_.count[first] - t, first,
                           count, factor_.columns[first].rows + t, inside});
        }
        inside = 0;
      }
    }
    return found;
  }

  void schedule_panels() {
    std::vector<int> panel_of(size_, -1);
    for (int k = tree_.leaf_count; k < size_; ++k) {
      if (!tree_.continues_supernode(k) || factor_.panels.back().width == kernels::kPanelWidth) {
        factor_.panels.push_back({.first = k});
      }
      factor_.panels.back().common = tree_.count[k];
      ++factor_.panels.back().width;
      panel_of[k] = static_cast<int>(factor_.panels.size()) - 1;
    }
    factor_.unaffected.resize(size_);
    for (int k = 0; k < size_; ++k) {
      const int reached = k < tree_.leaf_count ? tree_.parent[k] : k;
      const int panel = reached < 0 ? static_cast<int>(factor_.panels.size()) : panel_of[reached];
      factor_.unaffected[tree_.node[k]] = panel - factor_.leaf_panel_count;
    }
    schedule_heads(panel_of);
    std::vector<Contribution> parts = contributions(panel_of);
    std::sort(parts.begin(), parts.end(), [](const Contribution& a, const Contribution& b) {
      return a.kind() == b.kind() ? a.first < b.first : a.kind() < b.kind();
    });
    const Contribution* before = nullptr;
    for (const Contribution& part : parts) {
      const auto rows = factor_.rows.begin() + part.rows;
      const bool joins = before != nullptr && before->kind() == part.kind() &&
                         std::equal(rows, rows + part.row_count, factor_.rows.begin() + before->rows);
      add_sources(part, joins);
      before = &part;
    }
  }

  void add_sources(const Contribution& part, bool joins) {
    kernels::Panel& panel = factor_.panels[part.panel];
    for (int k = part.first; k < part.first + part.count; ++k, joins = true) {
      if (!joins || factor_.updates.back().source_count == kernels::kMostSources) {
        panel.updates = panel.update_count++ == 0 ? static_cast<int>(factor_.updates.size()) : panel.updates;
        factor_.updates.push_back(
            {static_cast<int>(factor_.sources.size() / 2), 0, part.rows, part.row_count, part.inside});
      }
      const FactorColumn& column = factor_.columns[k];
      factor_.sources.push_back(column.start + column.count - part.row_count);
      factor_.sources.push_back(column.node);
      ++factor_.updates.back().source_count;
    }
  }

  const KktGraph& graph_;
  const Elimination& tree_;
  const kernels::WorkspaceLayout& layout_;
  bool shared_;
  int size_;
  std::vector<int> heads_;  ///< By leaf: its rows before the common ones.
  SymbolicFactor factor_;
};

}  // namespace

Index factor_size(const Elimination& tree) {
  return std::accumulate(tree.count.begin() + tree.leaf_count, tree.count.end(), Index{0},
                         [](Index sum, int count) { return sum + count + 1; });
}

Elimination dense_tree(int n) {
  Elimination tree;
  for (int k = 0; k < n; ++k) {
    tree.node.push_back(k);
    tree.parent.push_back(k + 1 < n ? k + 1 : -1);
    tree.count.push_back(n - 1 - k);
  }
  tree.place = tree.node;
  return tree;
}

SymbolicFactor dense_factor(const Elimination& tree, const kernels::Plan& plan) {
  SymbolicFactor factor{.rows = tree.node};
  int diagonal = plan.layout.at(Vector::factor);
  for (const int k : tree.node) {
    factor.columns.push_back({k, diagonal + 1, tree.count[k], k + 1});
    diagonal += tree.count[k] + 1;
  }
  factor.fronts = schedule_fronts(tree, factor.columns, factor.rows);
  return factor;
}

SymbolicFactor symbolic_factor(const KktGraph& graph, const Elimination& tree, const kernels::Plan& plan,
                               bool by_levels) {
  return Builder(graph, tree, plan).build(by_levels);
}

}  // namespace proxflock
