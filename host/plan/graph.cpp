#include "host/plan/graph.hpp"

#include <algorithm>

#include "host/batch/arrays.hpp"

namespace proxflock {

namespace {

KktGraph nodes_of(const Shape& shape, const Traits& traits) {
  KktGraph graph{.n = static_cast<int>(shape.variables)};
  for (int i = 0; i < shape.rows; ++i) {
    if (!traits.is_folded(i)) {
      graph.given_rows.push_back(i);
    }
  }
  graph.m = static_cast<int>(graph.given_rows.size() + shape.cone_rows);
  return graph;
}

}  // namespace

bool has_dense_layouts(const Batch& batch, const Shape& shape) {
  return shape.variables > 1 && shape.cone_rows == 0 && batch.P.pattern.layout != Layout::csc &&
         batch.P.pattern.size() > 0 && (shape.rows == 0 || batch.A.pattern.layout != Layout::csc);
}

KktGraph full_graph(const Shape& shape, const Traits& traits) {
  KktGraph graph = nodes_of(shape, traits);
  graph.full = true;
  graph.p_edges = static_cast<int>(shape.variables * (shape.variables - 1) / 2);
  graph.edges = graph.p_edges + (graph.n * graph.m);
  graph.neighbours.start.assign(graph.size() + 1, 0);
  return graph;
}

KktGraph kkt_graph(const Batch& batch, const Shape& shape, const Traits& traits,
                   std::span<const int> padded) {
  KktGraph graph = nodes_of(shape, traits);
  std::vector<int> node_of(shape.rows, -1);
  for (int i = 0; i < std::ssize(graph.given_rows); ++i) {
    node_of[graph.given_rows[i]] = graph.n + i;
  }
  const int n = graph.n;
  graph.p_edge.assign(batch.P.pattern.size(), -1);
  const int first_cone_row = n + graph.m - graph.cone_rows();
  graph.a_edge.assign(batch.A.pattern.size(), -1);
  graph.g_edge.assign(batch.G.pattern.size(), -1);
  graph.heads.assign(batch.cones.empty() ? 0 : 1, first_cone_row);
  for (const int size : batch.cones) {
    graph.heads.push_back(graph.heads.back() + size);
  }

  // Each stored entry under its larger KKT index. Equal pairs become one edge.
  const OwnedLists stored = gather_lists(graph.size(), [&](auto emit) {
    for_entries(batch.P.pattern, [&](int i, int j, int k) {
      if (i != j) {
        emit(std::max(i, j), std::min(i, j), k);
      }
    });
    for_entries(batch.A.pattern, [&](int i, int j, int k) {
      if (node_of[i] >= 0) {
        emit(node_of[i], j, k);
      }
    });
    for_entries(batch.G.pattern, [&](int i, int j, int k) { emit(first_cone_row + i, j, k); });
    for (int node = n + graph.m; node < graph.size(); ++node) {
      const int cone = (node - n - graph.m) % graph.cones();
      for (int row = graph.heads[cone]; row < graph.heads[cone + 1]; ++row) {
        emit(node, row, -1);
      }
    }
    for (const int j : padded) {
      for (int i = 0; i < graph.m; ++i) {
        emit(n + i, j, -1);
      }
    }
  });
  OwnedLists earlier;
  std::vector<int> edge_to(graph.size(), -1);
  for (int node = 0; node < graph.size(); ++node) {
    const int first = graph.edges;
    for (int k = stored.start[node]; k < stored.start[node + 1]; ++k) {
      int& edge = edge_to[stored.index[k]];
      if (edge < first) {
        edge = graph.edges++;
        earlier.index.push_back(stored.index[k]);
        graph.is_padding.push_back(stored.slot[k] < 0);
      }
      if (stored.slot[k] >= 0) {
        (node < n ? graph.p_edge : (node < first_cone_row ? graph.a_edge : graph.g_edge))[stored.slot[k]] =
            edge;
      }
    }
    earlier.start.push_back(graph.edges);
    graph.p_edges = node < n ? graph.edges : graph.p_edges;
  }

  // Transposing sorts the lists: first the later neighbours, and from them all.
  const auto for_edges = [&](const OwnedLists& lists, auto visit) {
    for (int node = 0; node < graph.size(); ++node) {
      for (int k = lists.start[node]; k < lists.start[node + 1]; ++k) {
        visit(lists.index[k], node, lists.slot.empty() ? k : lists.slot[k]);
      }
    }
  };
  const OwnedLists later = gather_lists(graph.size(), [&](auto emit) { for_edges(earlier, emit); });
  graph.neighbours = gather_lists(graph.size(), [&](auto emit) {
    for_edges(later, emit);
    for_edges(earlier, emit);
  });
  return graph;
}

}  // namespace proxflock
