#include "host/plan/matrix_tables.hpp"

#include <algorithm>
#include <utility>

#include "host/batch/arrays.hpp"

namespace proxflock {
namespace {

using kernels::Vector;

/// The dense solver's slot of an entry of P with i >= j.
int packed(Index n, Index i, Index j) { return static_cast<int>(j * n - j * (j - 1) / 2 + i - j); }

void add_strips(kernels::Plan& plan, Pool& pool, const OwnedLists& p_columns) {
  std::vector<kernels::Strip> strips(plan.n);
  for (int i = 0; i < plan.n; ++i) {
    kernels::Strip& strip = strips[i];
    for (int k = p_columns.start[i] + 1; k < p_columns.start[i + 1] && p_columns.index[k] < i;
         ++k, ++strip.count) {
      strip = strip.count == 0 ? kernels::Strip{p_columns.index[k], 0, p_columns.slot[k]} : strip;
      if (p_columns.index[k] != strip.first + strip.count || p_columns.slot[k] != strip.slot + strip.count) {
        return;
      }
    }
  }
  plan.p_has_strips = true;
  pool.add(plan.p_strips, std::move(strips));
}

/// `target_of(i, j, k)` is the offset of a stored entry. A second entry for one offset goes to `spare` and
/// on, as does one whose offset is negative, which is not wanted.
template <class TargetOf>
void add_placement(kernels::Placement& placement, Pool& pool, const Pattern& pattern, Index places, int spare,
                   int workspace_size, TargetOf target_of) {
  std::vector<int> targets(pattern.size());
  std::vector<int> duplicates;
  std::vector<bool> taken(workspace_size);
  for_entries(pattern, [&](int i, int j, int k) {
    targets[k] = target_of(i, j, k);
    if (targets[k] < 0) {
      targets[k] = spare++;
      ++places;
    } else if (taken[targets[k]]) {
      duplicates.insert(duplicates.end(), {spare, targets[k]});
      targets[k] = spare++;
    } else {
      taken[targets[k]] = true;
    }
  });
  placement.count = static_cast<int>(targets.size());
  placement.duplicate_count = static_cast<int>(duplicates.size() / 2);
  placement.has_gaps = placement.count - placement.duplicate_count < places;
  pool.add(placement.target, std::move(targets));
  pool.add(placement.duplicates, std::move(duplicates));
}

void add_placements(kernels::Plan& plan, Pool& pool, const Batch& batch, const KktGraph& graph,
                    const Slots& slots) {
  const int mirror = plan.layout.at(Vector::surplus);
  const int end = plan.layout.at(Vector::count);
  const Index p_places = plan.has_lower_p ? 2 * Index{plan.p_size} - plan.n : plan.p_size;
  add_placement(plan.p_placement, pool, batch.P.pattern, p_places, mirror + plan.p_size, end,
                [&](int i, int j, int k) {
                  return (i > j ? mirror : plan.layout.at(Vector::p)) +
                         (i == j ? slots.diagonal[i] : slots.edge[graph.p_edge[k]]);
                });
  add_placement(plan.a_placement, pool, batch.A.pattern, plan.a_size, mirror, end,
                [&](int /*i*/, int /*j*/, int k) {
                  return graph.a_edge[k] < 0 ? -1 : plan.layout.at(Vector::a) + slots.edge[graph.a_edge[k]];
                });
  // G has the places that A leaves.
  const Index a_places =
      plan.a_placement.count - plan.a_placement.duplicate_count - std::ranges::count(graph.a_edge, -1);
  add_placement(
      plan.g_placement, pool, batch.G.pattern, plan.a_size - a_places, mirror, end,
      [&](int /*i*/, int /*j*/, int k) { return plan.layout.at(Vector::a) + slots.edge[graph.g_edge[k]]; });
  plan.a_placement.has_gaps = plan.g_placement.has_gaps;
}

/// The entries that are stored again.
Index duplicates_of(const Pattern& pattern) {
  Index found = 0;
  if (pattern.layout == Layout::csc) {
    std::vector<int> last_column(pattern.rows, -1);
    for_entries(pattern,
                [&](int i, int j, int /*k*/) { found += std::exchange(last_column[i], j) == j ? 1 : 0; });
  }
  return found;
}

/// Lists of one length, whose entry (list, k) is the pair (index(list, k), slot(list, k)).
template <class Place, class Slot>
void add_full_lists(kernels::Lists& lists, Pool& pool, int count, int length, Place index, Slot slot) {
  const auto add = [&](const int*& table, auto entry) {
    pool.add(table, static_cast<std::size_t>(count) * length, [=](int* out) {
      for (int list = 0; list < count; ++list) {
        for (int k = 0; k < length; ++k) {
          *out++ = entry(list, k);
        }
      }
    });
  };
  std::vector<int> start(count + 1);
  for (int list = 0; list <= count; ++list) {
    start[list] = list * length;
  }
  pool.add(lists.start, std::move(start));
  add(lists.index, index);
  add(lists.slot, slot);
}

template <class TargetOf>
void add_full_placement(kernels::Placement& placement, Pool& pool, const Pattern& pattern,
                        TargetOf target_of) {
  placement.count = static_cast<int>(pattern.size());
  pool.add(placement.target, pattern.size(), [&pattern, target_of](int* out) {
    for_entries(pattern, [&](int i, int j, int k) { out[k] = target_of(i, j); });
  });
}

}  // namespace

Slots dense_slots(const KktGraph& graph) {
  const Index n = graph.n;
  Slots slots{std::vector<int>(graph.n), std::vector<int>(graph.edges)};
  for (int j = 0; j < n; ++j) {
    slots.diagonal[j] = packed(n, j, j);
    for (int k = graph.neighbours.start[j]; k < graph.neighbours.start[j + 1]; ++k) {
      if (const int i = graph.neighbours.index[k]; i > j) {
        slots.edge[graph.neighbours.slot[k]] = i < n ? packed(n, i, j) : static_cast<int>((i - n) * n + j);
      }
    }
  }
  return slots;
}

ProductLists product_lists(const KktGraph& graph, const Slots& slots) {
  const int n = graph.n;
  ProductLists all;
  auto& [a_rows, a_columns, p_columns] = all;
  const std::size_t a_edges = graph.matrix_edges() - graph.p_edges;
  for (OwnedLists& lists : all) {
    lists.index.reserve(&lists == &p_columns ? n + (2 * std::size_t{1} * graph.p_edges) : a_edges);
    lists.slot.reserve(lists.index.capacity());
  }
  const auto push = [](OwnedLists& lists, int index, int slot) {
    lists.index.push_back(index);
    lists.slot.push_back(slot);
  };
  const auto close = [](OwnedLists& lists) { lists.start.push_back(static_cast<int>(lists.index.size())); };
  for (int node = 0; node < n + graph.m; ++node) {
    if (node < n) {
      push(p_columns, node, slots.diagonal[node]);
    }
    for (int k = graph.neighbours.start[node]; k < graph.neighbours.start[node + 1]; ++k) {
      if (graph.is_padding[graph.neighbours.slot[k]]) {
        continue;
      }
      const int other = graph.neighbours.index[k];
      OwnedLists& by_column = other < n ? p_columns : a_columns;
      push(node < n ? by_column : a_rows, other < n ? other : other - n,
           slots.edge[graph.neighbours.slot[k]]);
    }
    if (node < n) {
      close(p_columns);
      close(a_columns);
    } else {
      close(a_rows);
    }
  }
  return all;
}

void add_matrix_tables(kernels::Plan& plan, Pool& pool, const Batch& batch, const KktGraph& graph,
                       const Slots& slots, ProductLists lists) {
  auto& [a_rows, a_columns, p_columns] = lists;
  if (!plan.dense) {
    add_strips(plan, pool, p_columns);
  }
  pool.add(plan.p_columns, std::move(p_columns));
  pool.add(plan.a_columns, std::move(a_columns));
  pool.add(plan.a_rows, std::move(a_rows));
  pool.add(plan.p_diagonal, slots.diagonal);
  add_placements(plan, pool, batch, graph, slots);
}

void add_full_matrix_tables(kernels::Plan& plan, Pool& pool, const Batch& batch, const KktGraph& graph) {
  const int n = graph.n;
  const auto in_order = [](int /*list*/, int k) { return k; };
  const auto diagonal_first = [](int j, int k) { return k == 0 ? j : k - (k <= j ? 1 : 0); };
  const auto p_slot = [n](int i, int j) { return packed(n, std::max(i, j), std::min(i, j)); };
  add_full_lists(plan.a_rows, pool, graph.m, n, in_order, [n](int i, int j) { return (i * n) + j; });
  add_full_lists(plan.a_columns, pool, n, graph.m, in_order, [n](int j, int i) { return (i * n) + j; });
  add_full_lists(plan.p_columns, pool, n, n, diagonal_first,
                 [=](int j, int k) { return p_slot(j, diagonal_first(j, k)); });
  std::vector<int> diagonal(n);
  for (int j = 0; j < n; ++j) {
    diagonal[j] = p_slot(j, j);
  }
  pool.add(plan.p_diagonal, std::move(diagonal));

  const int surplus = plan.layout.at(Vector::surplus);
  const int p = plan.layout.at(Vector::p);
  add_full_placement(plan.p_placement, pool, batch.P.pattern,
                     [=](int i, int j) { return (i > j ? surplus : p) + p_slot(i, j); });
  std::vector<int> row_starts(kernels::given_rows(plan));
  for (int row = 0, i = 0; row < std::ssize(row_starts); ++row) {
    const bool kept = i < graph.m && graph.given_rows[i] == row;
    row_starts[row] = kept ? plan.layout.at(Vector::a) + (i++ * n) : surplus + ((row - i) * n);
  }
  add_full_placement(plan.a_placement, pool, batch.A.pattern,
                     [row_starts](int i, int j) { return row_starts[i] + j; });
}

Index surplus_of(const kernels::Plan& plan, const Batch& batch, const KktGraph& graph) {
  const Index folded = graph.full ? Index{plan.folding.count} * plan.n : std::ranges::count(graph.a_edge, -1);
  return std::max({plan.p_size + duplicates_of(batch.P.pattern), folded + duplicates_of(batch.A.pattern),
                   duplicates_of(batch.G.pattern)});
}

}  // namespace proxflock
