#include "host/plan/choice.hpp"

#include <algorithm>
#include <cmath>

#include "host/batch/arrays.hpp"
#include "host/plan/ordering.hpp"
#include "kernels/core/tableau_layout.hpp"

namespace proxflock {
namespace {

/// An entry that is loaded for one multiply-add costs about this many of a register tile's.
constexpr double kStreamed = 3;
/// The overhead of a sparse column, and the vector passes over a constraint, in the same unit.
constexpr double kColumnOverhead = 60;
constexpr double kConstraintPasses = 100;
/// How often an interior step's solves and products go through A.
constexpr double kSweepsOfA = 6;
/// Eliminating the variables first is still the faster at this much more arithmetic.
constexpr double kLeavesAllowance = 1.5;
/// In multiply-adds for each entry of the KKT matrix: what no other ordering would much improve on, and what
/// means that some column is too dense to be a leaf.
constexpr double kLittleWork = 16;
constexpr double kMostLeafWork = 100;
/// A shared dense matrix is read without indices from the first-level cache, and so at about twice the rate.
constexpr double kSharedDenseAllowance = 2;
/// A short tree may cost this much more arithmetic than minimum degree.
constexpr double kShortTreeAllowance = 3;
constexpr double kMostShortTreeWork = 2e8;
/// Past this, M leaves the cache, and its set-up takes long.
constexpr int kMostInequalities = 3000;
constexpr int kMostPivotedConstraints =
    kernels::TableauLayout::kMostColumns - kernels::TableauLayout::kWidestPack;
/// A warp pivots where its tableau leaves room on the chip for another; in floats.
constexpr long kMostWarpTableau = 26'000;
/// With more, a lone thread's workspace would be too large.
constexpr int kMostRowsOfThread = 64;
constexpr double kMostResponses = 2e6;
constexpr double kMostStoredSolves = 6e6;  // A batch reads few of their rows.
constexpr double kInteriorSteps = 10;
/// The solves over which a plan that is reused may spread its set-up.
constexpr double kExpectedSolves = 100;

SolverChoice with_iteration_cost(SolverChoice choice, const KktGraph& graph) {
  choice.iteration_cost = choice.factor_cost + 2 * choice.solve_cost + 2 * kStreamed * graph.edges +
                          kConstraintPasses * graph.size();
  return choice;
}

SolverChoice dense_solver(const KktGraph& graph) {
  const double n = graph.n;
  const double m = graph.m;
  const double arithmetic = n * (n + 1) * (m / 2 + (n - 1) / 6);
  return with_iteration_cost({.factor_arithmetic = arithmetic,
                              .factor_cost = arithmetic + kStreamed * n * n,
                              .solve_cost = kStreamed * n * (2 * m + n)},
                             graph);
}

/// Eliminating the variables first is the faster and the more accurate, unless it costs far more arithmetic.
Elimination least_work(const KktGraph& graph) {
  const double size = graph.edges + graph.size();
  std::optional<Elimination> leaves_first;
  if (const auto order = variables_first_order(graph, kMostLeafWork * size); !order.empty()) {
    leaves_first = eliminate(graph, order);
    if (leaves_first->multiply_adds <= kLittleWork * size) {
      return *std::move(leaves_first);
    }
  }
  Elimination tree = eliminate(graph, minimum_degree_order(graph));
  if (leaves_first && leaves_first->multiply_adds <= kLeavesAllowance * tree.multiply_adds) {
    return *std::move(leaves_first);
  }
  return tree;
}

SolverChoice sparse_solver(const KktGraph& graph, const PlanTarget& target) {
  Elimination tree = least_work(graph);
  if (target.teams) {
    const double budget = std::min(8 * kShortTreeAllowance * tree.multiply_adds + 1e6, kMostShortTreeWork);
    // A row that went before these variables would cost a full step half of its digits.
    std::vector<int> first(tree.node.begin(), tree.node.begin() + tree.leaf_count);
    std::erase_if(first, [&](int node) { return node >= graph.n; });
    if (const auto order = independent_set_order(graph, budget, first); !order.empty()) {
      Elimination other = eliminate(graph, order);
      if (other.level_count < tree.level_count &&
          other.multiply_adds <= kShortTreeAllowance * tree.multiply_adds) {
        tree = std::move(other);
      }
    }
  }
  const double streamed = kStreamed * static_cast<double>(tree.entries);
  const double overhead = kColumnOverhead * graph.size();
  const double arithmetic = tree.multiply_adds;
  return with_iteration_cost({.tree = std::move(tree),
                              .factor_arithmetic = arithmetic,
                              .factor_cost = arithmetic + streamed + overhead,
                              .solve_cost = 2 * streamed + overhead / 2},
                             graph);
}

/// See kernels::ReductionTables::few. A multiply-add of a product costs the CPU twice one of a solve's, and a
/// GPU an estimated half, since it has no index and waits for no other.
int few_inputs(const SolverChoice& solver, const kernels::Plan& plan, int inequalities,
               const PlanTarget& target) {
  const auto length = static_cast<double>(target.teams ? kernels::stored_solve_length(plan) : inequalities);
  if (length == 0 || length * (plan.n + plan.m) > (target.teams ? kMostStoredSolves : kMostResponses)) {
    return 0;
  }
  return static_cast<int>(solver.solve_cost / ((target.teams ? 0.5 : 2) * kStreamed * length));
}

}  // namespace

bool goes_by_threads(const KktGraph& graph, Kkt wanted, const PlanTarget& target) {
  return target.teams && (wanted == Kkt::automatic || wanted == Kkt::dense) && kernels::is_tiny(graph.n) &&
         graph.m <= kMostRowsOfThread;
}

SolverChoice choose_solver(const KktGraph& graph, Kkt wanted, bool only_solves, const PlanTarget& target) {
  const Index n = graph.n;
  const bool full = graph.edges == n * (n - 1) / 2 + n * graph.m;
  SolverChoice dense = dense_solver(graph);
  if (wanted == Kkt::dense || (wanted != Kkt::sparse && full)) {
    return dense;
  }
  SolverChoice sparse = sparse_solver(graph, target);
  const bool cheaper = dense.iteration_cost < sparse.iteration_cost ||
                       (only_solves && dense.solve_cost < kSharedDenseAllowance * sparse.solve_cost);
  return wanted != Kkt::sparse && cheaper ? dense : sparse;
}

std::vector<int> columns_worth_padding(const KktGraph& graph, const SolverChoice& solver,
                                       const PlanTarget& target) {
  if (!solver.tree || target.teams || !solver.tree->has_variables_for_leaves(graph.n)) {
    return {};
  }
  const auto step_cost = [](double count) { return count * (count + 1) / 2 + kSweepsOfA * count; };
  std::vector<int> columns;
  double saving = 0;
  for (int j = 0; j < graph.n; ++j) {
    if (const auto count = std::ssize(graph.neighbours[j]); count > 1) {
      const bool alike = j > 0 && std::ranges::equal(graph.neighbours[j], graph.neighbours[j - 1]);
      columns.push_back(j);
      saving += (alike ? 1 : kStreamed) * step_cost(static_cast<double>(count)) - step_cost(graph.m);
    }
  }
  return saving > 0 && std::ssize(columns) > graph.m ? columns : std::vector<int>{};
}

bool may_reduce(const Batch& batch, const Options& options) {
  const bool has_terms = batch.l1.given || batch.soft_linear.given || batch.soft_quadratic.given;
  return !has_terms &&
         (options.kkt == Kkt::shared || (options.kkt != Kkt::sparse && options.method == Method::automatic));
}

std::optional<ReductionChoice> choose_reduction(const SolverChoice& solver, const kernels::Plan& plan,
                                                std::vector<int> roles, const Shape& shape,
                                                const Options& options, const PlanTarget& target) {
  if (roles.empty()) {
    return std::nullopt;
  }
  const auto count = static_cast<int>(std::ranges::count(roles, kernels::kInequalityRole));
  const auto equalities = static_cast<int>(std::ranges::count(roles, kernels::kEqualityRole));
  const int most = std::min(count, plan.n);
  if (options.kkt == Kkt::shared) {
    return ReductionChoice{.roles = std::move(roles), .shared = true, .capacity = most};
  }
  const bool fits =
      !target.teams ||
      kernels::tableau_layout(plan.n, count + equalities, kernels::kWarpSize).size <= kMostWarpTableau;
  const bool may_pivot = plan.dense && plan.n > 0 && fits && count + equalities <= kMostPivotedConstraints;
  const bool pivots_in_lanes = may_pivot && equalities == 0 && kernels::pivots_in_step(plan, target.lanes);
  const double interior = kInteriorSteps * solver.iteration_cost;
  const double set_up = count * (4 * solver.solve_cost + 2.0 * target.lanes * count);
  const double solves = (target.reused ? kExpectedSolves : 1) * static_cast<double>(shape.count);
  if (plan.shared_matrices && !pivots_in_lanes && options.kkt == Kkt::automatic && shape.batched &&
      count <= kMostInequalities && set_up < 0.5 * interior * solves) {
    // Taking in J constraints costs about 2 J^3 multiply-adds, and may cost what `interior` would.
    return ReductionChoice{.roles = std::move(roles),
                           .shared = true,
                           .capacity = std::min(most, static_cast<int>(std::cbrt(interior))),
                           .few = few_inputs(solver, plan, count, target)};
  }
  if (!may_pivot) {
    return std::nullopt;
  }
  std::ranges::replace(roles, kernels::kEqualityRole, kernels::kInequalityRole);  // They are pivoted on too.
  return ReductionChoice{.roles = std::move(roles), .capacity = std::min(count + equalities, plan.n)};
}

bool tries_full_steps(const kernels::Plan& plan, const Batch& batch, const Options& options) {
  // Without curvature in most directions, a guess at the active set leaves the system singular.
  const bool curved = 2 * batch.P.pattern.size() >= plan.n;
  // They also get what is too much for the shared reduction.
  const bool follows = options.kkt == Kkt::automatic;
  return options.method == Method::automatic && (!plan.reduced || follows) && !plan.dense && !plan.soft &&
         curved;
}

}  // namespace proxflock
