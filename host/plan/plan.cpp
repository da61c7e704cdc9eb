#include "host/plan/plan.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "host/batch/arrays.hpp"
#include "host/batch/limits.hpp"
#include "host/plan/searches.hpp"
#include "host/plan/slices.hpp"
#include "host/plan/workspace.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock {
namespace {

using kernels::Vector;

/// Past this many doubles for an instance, a vector of instances would take more memory than it is worth.
constexpr Index kLargestForLanes = 8'000'000;
/// What planning holds for each stored entry, at its peak.
constexpr double kPlanningBytes = 80;

Slots dense_slots(const KktGraph& graph) {
  const Index n = graph.n;
  const auto packed = [n](Index i, Index j) { return static_cast<int>(j * n - j * (j - 1) / 2 + i - j); };
  Slots slots{std::vector<int>(graph.n), std::vector<int>(graph.edges)};
  for (int j = 0; j < n; ++j) {
    slots.diagonal[j] = packed(j, j);
    for (int k = graph.neighbours.start[j]; k < graph.neighbours.start[j + 1]; ++k) {
      if (const int i = graph.neighbours.index[k]; i > j) {
        slots.edge[graph.neighbours.slot[k]] = i < n ? packed(i, j) : static_cast<int>((i - n) * n + j);
      }
    }
  }
  return slots;
}

/// By SliceTables::Job.
using ProductLists = std::array<OwnedLists, kernels::SliceTables::kProducts>;

ProductLists add_lists(kernels::Plan& plan, Pool& pool, const KktGraph& graph, const Slots& slots) {
  const int n = graph.n;
  ProductLists all;
  auto& [a_rows, a_columns, p_columns] = all;
  const auto push = [](OwnedLists& lists, int index, int slot) {
    lists.index.push_back(index);
    lists.slot.push_back(slot);
  };
  const auto close = [](OwnedLists& lists) { lists.start.push_back(static_cast<int>(lists.index.size())); };
  for (int node = 0; node < graph.size(); ++node) {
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
  pool.add(plan.p_columns, p_columns);
  pool.add(plan.a_columns, a_columns);
  pool.add(plan.a_rows, a_rows);
  pool.add(plan.p_diagonal, slots.diagonal);
  return all;
}

void add_strips(kernels::Plan& plan, Pool& pool, const OwnedLists& p_columns) {
  std::vector<kernels::Strip> strips(plan.n);
  for (int i = 0; i < plan.n; ++i) {
    kernels::Strip& strip = strips[i];
    for (int k = p_columns.start[i] + 1; k < p_columns.start[i + 1] && p_columns.index[k] < i; ++k, ++strip.count) {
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
  add_placement(
      plan.a_placement, pool, batch.A.pattern, plan.a_size, mirror, end,
      [&](int /*i*/, int /*j*/, int k) { return graph.a_edge[k] < 0 ? -1 : plan.layout.at(Vector::a) + slots.edge[graph.a_edge[k]]; });
}

Slots add_sparse_tables(kernels::Plan& plan, Pool& pool, const KktGraph& graph, const Elimination& tree,
                        const SymbolicFactor& factor) {
  kernels::SparseTables& tables = plan.sparse;
  tables.leaf_count = tree.leaf_count;
  tables.panel_count = static_cast<int>(factor.panels.size());
  tables.leaf_panel_count = factor.leaf_panel_count;
  tables.variables_are_leaves = tree.has_variables_for_leaves(graph.n);
  pool.add(tables.heads, factor.heads);
  pool.add(tables.head_targets, factor.head_targets);
  pool.add(tables.columns, factor.columns);
  pool.add(tables.rows, factor.rows);
  pool.add(tables.entries, factor.entries);
  pool.add(tables.panels, factor.panels);
  pool.add(tables.unaffected, factor.unaffected);
  pool.add(tables.updates, factor.updates);
  pool.add(tables.sources, factor.sources);
  Slots slots{std::vector<int>(graph.n), factor.slot};
  std::iota(slots.diagonal.begin(), slots.diagonal.end(), 0);
  return slots;
}

void add_fronts(kernels::SparseTables& tables, Pool& pool, const FrontSchedule& schedule) {
  tables.level_count = static_cast<int>(schedule.levels.size()) - 1;
  pool.add(tables.levels, schedule.levels);
  pool.add(tables.fronts, schedule.fronts);
  pool.add(tables.front_rows, schedule.rows);
  pool.add(tables.front_sources, schedule.sources);
  pool.add(tables.place, schedule.place);
}

void add_slices(kernels::SliceTables& tables, Pool& pool, const SliceSchedule& schedule) {
  std::ranges::copy(schedule.start, std::begin(tables.start));
  pool.add(tables.phases, schedule.phases);
  pool.add(tables.slices, schedule.slices);
  pool.add(tables.targets, schedule.targets);
  pool.add(tables.heads, schedule.heads);
  pool.add(tables.tails, schedule.tails);
}

/// Those of the matrices and of the KKT solver. The plan has its layout.
Slots add_tables(kernels::Plan& plan, Pool& pool, const Batch& batch, const KktGraph& graph,
                const std::optional<Elimination>& tree, bool teams) {
  const SymbolicFactor factor = tree ? symbolic_factor(graph, *tree, plan, teams) : SymbolicFactor{};
  Slots slots = tree ? add_sparse_tables(plan, pool, graph, *tree, factor) : dense_slots(graph);
  const ProductLists products = add_lists(plan, pool, graph, slots);
  add_placements(plan, pool, batch, graph, slots);
  if (tree && !teams) {
    add_strips(plan, pool, products[kernels::SliceTables::kTimesP]);
  }
  if (!teams || !suits_slices(plan, tree ? tree->multiply_adds : std::pow(plan.n, 3) / 6)) {
    add_fronts(plan.sparse, pool, factor.fronts);
  } else if (tree) {
    add_slices(plan.slices, pool, schedule_slices(plan, *tree, factor, products));
  } else {
    const Elimination path = dense_tree(plan.n);
    add_slices(plan.slices, pool, schedule_slices(plan, path, dense_factor(path, plan), products));
  }
  return slots;
}

void add_folding(kernels::FoldTables& tables, Pool& pool, const KktGraph& graph, const Traits& traits) {
  if (tables.count == 0) {
    return;
  }
  pool.add(tables.rows, gather_lists(graph.n, [&](auto emit) {
             for (int row = 0; row < std::ssize(traits.folded); ++row) {
               if (const int folded = traits.folded[row]; folded != 0) {
                 emit(std::abs(folded) - 1, row, folded < 0 ? -1 : 1);
               }
             }
           }));
  pool.add(tables.given, graph.given_rows);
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

FactorRoom factor_room(const kernels::Plan& plan, const Batch& batch, const KktGraph& graph, const SolverChoice& solver) {
  const Index surplus =
      std::max(plan.p_size + duplicates_of(batch.P.pattern), duplicates_of(batch.A.pattern) + std::ranges::count(graph.a_edge, -1));
  return {solver.tree ? factor_size(*solver.tree) : plan.p_size, surplus};
}

void fill_sizes(kernels::Plan& plan, const Batch& batch, const KktGraph& graph, const SolverChoice& solver) {
  const Index n = graph.n;
  const Index fill = solver.tree ? solver.tree->entries : n * (n + 1) / 2 + n * graph.m;
  require_within(fill, kMostFill, "the entries of the KKT matrix's factor");
  require_memory(2.0 * sizeof(double) * static_cast<double>(fill), "the KKT matrix's factor");
  plan.n = graph.n;
  plan.m = graph.m;
  plan.constraints = graph.size() + (batch.l1.given ? graph.n : 0);
  plan.parameters = static_cast<int>(batch.theta.length);
  plan.soft = has_terms(batch);
  plan.shared_p = is_shared(batch.P.values) && !plan.by_threads;  // A lone thread has all its data beside it.
  plan.shared_matrices = plan.shared_p && is_shared(batch.A.values);
  plan.dense = !solver.tree;
  plan.p_size = plan.dense ? static_cast<int>(n * (n + 1) / 2) : graph.n + graph.p_edges;
  plan.a_size = plan.dense ? graph.n * graph.m : graph.edges - graph.p_edges;
  for_entries(batch.P.pattern,
              [&](int i, int j, int /*k*/) { plan.has_lower_p = plan.has_lower_p || i > j; });
}

}  // namespace

std::unique_ptr<Plan> make_plan(const Batch& batch, const Shape& shape, const Options& options,
                                const Traits& traits, const PlanTarget& target) {
  require_memory(kPlanningBytes * static_cast<double>(batch.P.pattern.size() + batch.A.pattern.size() +
                                                      2 * (shape.variables + shape.rows)),
                 "planning");
  KktGraph graph = kkt_graph(batch, shape, traits);
  const bool by_threads = goes_by_threads(graph, options.kkt, target);
  const Presolve presolved =
      presolve(graph, batch, traits, by_threads || target.lanes >= kernels::kLeastTinyLanes);
  const bool only_solves = shape.batched && !target.teams && is_shared(batch.P.values) &&
                           is_shared(batch.A.values) && presolved.curved && presolved.count(kernels::kEqualityRole) == 0;
  SolverChoice solver = choose_solver(graph, presolved, by_threads ? Kkt::dense : options.kkt, only_solves, target);
  if (const std::vector<int> padded = columns_worth_padding(graph, solver, target);
      !padded.empty() && presolved.slacks == 0) {
    graph = kkt_graph(batch, shape, traits, padded);
    solver.tree = eliminate(graph, solver.tree->node);
    solver.factor_arithmetic = solver.tree->multiply_adds;
  }
  auto plan = std::make_unique<Plan>();
  kernels::Plan& tables = plan->tables;
  tables.by_threads = by_threads;
  fill_sizes(tables, batch, graph, solver);
  tables.folding.count = static_cast<int>(shape.rows) - graph.m;
  tables.relaxes = options.on_infeasible == OnInfeasible::relax;
  const FactorRoom factor = factor_room(tables, batch, graph, solver);
  plan->iteration_cost = solver.iteration_cost;
  plan->factor_arithmetic = solver.factor_arithmetic;
  plan->lanes =
      lay_out(tables, lengths_of(tables, factor, 1, target.teams)).at(Vector::count) > kLargestForLanes
          ? 1
          : target.lanes;

  const Searches searches(*plan, graph, presolved, solver, shape, options, target);
  plan->lengths = lengths_of(tables, factor, plan->lanes, target.teams);
  tables.layout = lay_out(tables, plan->lengths);
  Pool pool;
  searches.add_tables(pool, add_tables(tables, pool, batch, graph, solver.tree, target.teams));
  add_folding(tables.folding, pool, graph, traits);
  std::move(pool).finish(*plan);
  return plan;
}

}  // namespace proxflock
