// The patterns that planning works on.
#pragma once

#include <numeric>
#include <span>
#include <vector>

#include "host/plan/traits.hpp"
#include "proxflock/result.hpp"
#include "proxflock/views.hpp"

namespace proxflock {

/// kernels::Lists, with its memory.
struct OwnedLists {
  std::vector<int> start{0};
  std::vector<int> index;
  std::vector<int> slot;

  bool operator==(const OwnedLists&) const = default;
  [[nodiscard]] int count() const { return static_cast<int>(start.size()) - 1; }
  [[nodiscard]] std::span<const int> operator[](int list) const {
    return std::span(index).subspan(start[list], start[list + 1] - start[list]);
  }
};

/// Builds `count` lists by a counting sort. `produce(emit)` calls emit(list, index, slot), and is run twice.
template <class Produce>
[[nodiscard]] OwnedLists gather_lists(int count, Produce produce) {
  OwnedLists lists;
  lists.start.assign(count + 1, 0);
  produce([&](int list, int /*index*/, int /*slot*/) { ++lists.start[list + 1]; });
  std::partial_sum(lists.start.begin(), lists.start.end(), lists.start.begin());
  lists.index.resize(lists.start.back());
  lists.slot.resize(lists.start.back());
  std::vector<int> next(lists.start.begin(), lists.start.end() - 1);
  produce([&](int list, int index, int slot) {
    lists.index[next[list]] = index;
    lists.slot[next[list]++] = slot;
  });
  return lists;
}

/// The graph of the KKT matrix: for each KKT index, its neighbours, in order. The slot of an edge is its
/// number, and the edges of P come first. After the m rows come two nodes for each cone, which have an edge
/// to each of its rows; see kernels/kkt/blocks.hpp. Those edges are the last.
struct KktGraph {
  int n = 0;
  int m = 0;  ///< With the cones' rows.
  int p_edges = 0;
  int edges = 0;
  bool full = false;  ///< It has every edge, and lists none.
  OwnedLists neighbours;
  std::vector<int> p_edge;  ///< For each stored entry of P, its edge; -1 on the diagonal.
  std::vector<int> a_edge;  ///< Likewise; -1 in a folded row.
  std::vector<int> g_edge;
  std::vector<int> given_rows;   ///< By row of A: the caller's.
  std::vector<int> heads;        ///< See kernels::ConeTables.
  std::vector<bool> is_padding;  ///< By edge: no entry is stored there.

  [[nodiscard]] int cones() const { return heads.empty() ? 0 : static_cast<int>(heads.size()) - 1; }
  [[nodiscard]] int cone_rows() const { return m - static_cast<int>(given_rows.size()); }
  [[nodiscard]] int size() const { return n + m + (2 * cones()); }
  /// Those that P, A and G have.
  [[nodiscard]] int matrix_edges() const { return edges - (2 * cone_rows()); }
};

/// Whether P and A are stored whole, with more than one variable: no row then has a slack, or is a link.
[[nodiscard]] bool has_dense_layouts(const Batch& batch, const Shape& shape);
[[nodiscard]] KktGraph full_graph(const Shape& shape, const Traits& traits);

/// It leaves out the folded rows. The `padded` columns of A get an edge to every other.
[[nodiscard]] KktGraph kkt_graph(const Batch& batch, const Shape& shape, const Traits& traits = {},
                                 std::span<const int> padded = {});

}  // namespace proxflock
