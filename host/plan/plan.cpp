#include "host/plan/plan.hpp"

#include <algorithm>
#include <array>
#include <bit>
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
  pool.add(tables.axis_entries, factor.axis_entries);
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
  if (graph.full) {
    add_full_matrix_tables(plan, pool, batch, graph);
    return {};
  }
  const SymbolicFactor factor = tree ? symbolic_factor(graph, *tree, plan, teams) : SymbolicFactor{};
  Slots slots = tree ? add_sparse_tables(plan, pool, graph, *tree, factor) : dense_slots(graph);
  ProductLists products = product_lists(graph, slots);
  if (!teams || !suits_slices(plan, tree ? tree->multiply_adds : std::pow(plan.n, 3) / 6)) {
    add_fronts(plan.sparse, pool, factor.fronts);
  } else if (tree) {
    add_slices(plan.slices, pool, schedule_slices(plan, *tree, factor, products));
  } else {
    const Elimination path = dense_tree(plan.n);
    add_slices(plan.slices, pool, schedule_slices(plan, path, dense_factor(path, plan), products));
  }
  add_matrix_tables(plan, pool, batch, graph, slots, std::move(products));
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

/// A cone's crew has about a thread for every two rows of the usual cone, and for every 32 of the largest.
int crew_bits(std::span<const std::int32_t> sizes, int rows) {
  const auto wanted =
      static_cast<unsigned>(std::max(rows / std::ssize(sizes) / 2, Index{std::ranges::max(sizes) / 32}));
  return std::countr_zero(std::bit_floor(std::clamp<unsigned>(wanted, 1, kernels::kWarpSize)));
}

void fill_sizes(kernels::Plan& plan, const Batch& batch, const KktGraph& graph, const SolverChoice& solver) {
  const Index n = graph.n;
  const Index fill = solver.tree ? solver.tree->entries : n * (n + 1) / 2 + n * graph.m;
  require_within(fill, kMostFill, "the entries of the KKT matrix's factor");
  require_memory(2.0 * sizeof(double) * static_cast<double>(fill), "the KKT matrix's factor");
  plan.n = graph.n;
  plan.m = graph.m;
  if (!batch.cones.empty()) {
    plan.cones = {graph.cones(), graph.cone_rows(), crew_bits(batch.cones, graph.cone_rows())};
    plan.full_steps = true;
  }
  plan.constraints = graph.n + graph.m + (batch.l1.given ? graph.n : 0);
  plan.parameters = static_cast<int>(batch.theta.length);
  plan.soft = has_terms(batch);
  plan.shared_p = is_shared(batch.P.values) && !plan.by_threads;  // A lone thread has all its data beside it.
  plan.shared_matrices = plan.shared_p && shares_matrices(batch);
  plan.dense = !solver.tree;
  plan.p_size = plan.dense ? static_cast<int>(n * (n + 1) / 2) : graph.n + graph.p_edges;
  plan.a_size = plan.dense ? graph.n * graph.m : graph.matrix_edges() - graph.p_edges;
  plan.has_lower_p = has_lower_entries(batch.P.pattern);
}

}  // namespace

std::unique_ptr<Plan> make_plan(const Batch& batch, const Shape& shape, const Options& options,
                                const Traits& traits, const PlanTarget& target) {
  require_memory(kPlanningBytes * static_cast<double>(batch.P.pattern.size() + batch.A.pattern.size() +
                                                      batch.G.pattern.size() + 4 * shape.cone_rows +
                                                      2 * (shape.variables + shape.rows)),
                 "planning");
  // A GPU's schedules, and the sparse solver's, are made from the edges.
  const bool full = !target.teams && options.kkt != Kkt::sparse && has_dense_layouts(batch, shape);
  KktGraph graph = full ? full_graph(shape, traits) : kkt_graph(batch, shape, traits);
  const bool by_threads = goes_by_threads(graph, options.kkt, target);
  const Presolve presolved =
      presolve(graph, batch, traits, by_threads || target.lanes >= kernels::kLeastTinyLanes);
  const bool only_solves = shape.batched && !target.teams && shares_matrices(batch) && presolved.curved &&
                           presolved.count(kernels::kEqualityRole) == 0;
  SolverChoice solver =
      choose_solver(graph, presolved, by_threads ? Kkt::dense : options.kkt, only_solves, target);
  if (const std::vector<int> padded = columns_worth_padding(graph, solver, target);
      !padded.empty() && presolved.slacks == 0) {
    graph = kkt_graph(batch, shape, traits, padded);
    solver.tree = eliminate(graph, solver.tree->node);
    solver.factor_arithmetic = solver.tree->multiply_adds;
  }
  if (solver.tree && graph.cones() > 0 && !target.teams) {  // A cone leaves many narrow columns.
    widen_supernodes(*solver.tree);
  }
  auto plan = std::make_unique<Plan>();
  kernels::Plan& tables = plan->tables;
  tables.by_threads = by_threads;
  fill_sizes(tables, batch, graph, solver);
  tables.folding.count = static_cast<int>(shape.rows) - kernels::plain_rows(tables);
  tables.relaxes = options.on_infeasible == OnInfeasible::relax;
  const FactorRoom factor{solver.tree ? factor_size(*solver.tree) : tables.p_size,
                          surplus_of(tables, batch, graph)};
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
  pool.add(tables.cones.heads, graph.heads);
  std::move(pool).finish(*plan);
  return plan;
}

}  // namespace proxflock
