#include "host/plan/choice.hpp"

#include <algorithm>
#include <cmath>

#include "host/plan/ordering.hpp"

namespace proxflock {
namespace {

/// The overhead of a sparse column, in multiply-adds.
constexpr double kColumnOverhead = 60;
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
/// With more, a lone thread's workspace would be too large.
constexpr int kMostRowsOfThread = 64;

SolverChoice with_iteration_cost(SolverChoice choice, const KktGraph& graph) {
  choice.iteration_cost = choice.factor_cost + 2 * choice.solve_cost + 2 * kStreamed * graph.edges +
                          kConstraintPasses * graph.size();
  return choice;
}

SolverChoice dense_solver(const KktGraph& graph) {
  const double n = graph.n;
  const double m = graph.m;
  const double arithmetic = n * (n + 1) * (m / 2 + graph.cones() + (n - 1) / 6) + n * graph.cone_rows();
  return with_iteration_cost({.factor_arithmetic = arithmetic,
                              .factor_cost = arithmetic + kStreamed * n * n,
                              .solve_cost = kStreamed * n * (2 * m + n)},
                             graph);
}

/// Eliminating the variables first is the faster and the more accurate, unless it costs far more arithmetic.
Elimination least_work(const KktGraph& graph, std::span<const Link> pairs) {
  const double size = graph.edges + graph.size();
  std::optional<Elimination> leaves_first;
  if (const auto order = variables_first_order(graph, kMostLeafWork * size, pairs); !order.empty()) {
    leaves_first = eliminate(graph, order);
    if (leaves_first->multiply_adds <= kLittleWork * size || !pairs.empty()) {
      return *std::move(leaves_first);
    }
  }
  Elimination tree = eliminate(graph, minimum_degree_order(graph));
  if (leaves_first && leaves_first->multiply_adds <= kLeavesAllowance * tree.multiply_adds) {
    return *std::move(leaves_first);
  }
  return tree;
}

/// A step that holds its constraints exactly leaves a variable without curvature nothing to pivot on, unless
/// an equality has gone before it.
std::vector<Link> flat_links(const Presolve& presolve) {
  std::vector<Link> pairs;
  std::ranges::copy_if(presolve.chain, std::back_inserter(pairs),
                       [&](const Link& link) { return presolve.curved && presolve.flat[link.variable]; });
  return pairs;
}

SolverChoice sparse_solver(const KktGraph& graph, const Presolve& presolve, const PlanTarget& target) {
  const std::vector<Link> pairs = flat_links(presolve);
  Elimination tree = least_work(graph, pairs);
  if (target.teams) {
    const double budget = std::min(8 * kShortTreeAllowance * tree.multiply_adds + 1e6, kMostShortTreeWork);
    // A row that went before these variables would cost a full step half of its digits.
    std::vector<int> first(tree.node.begin(), tree.node.begin() + tree.leaf_count);
    std::erase_if(first, [&](int node) { return node >= graph.n; });
    if (const auto order = independent_set_order(graph, budget, first, pairs); !order.empty()) {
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

}  // namespace

bool goes_by_threads(const KktGraph& graph, Kkt wanted, const PlanTarget& target) {
  return target.teams && (wanted == Kkt::automatic || wanted == Kkt::dense) && kernels::is_tiny(graph.n) &&
         graph.m <= kMostRowsOfThread;
}

SolverChoice choose_solver(const KktGraph& graph, const Presolve& presolve, Kkt wanted, bool only_solves,
                           const PlanTarget& target) {
  const Index n = graph.n;
  const bool full = graph.matrix_edges() == n * (n - 1) / 2 + n * graph.m;
  SolverChoice dense = dense_solver(graph);
  if (wanted == Kkt::dense || (wanted != Kkt::sparse && full)) {
    return dense;
  }
  SolverChoice sparse = sparse_solver(graph, presolve, target);
  const bool cheaper = dense.iteration_cost < sparse.iteration_cost ||
                       (only_solves && dense.solve_cost < kSharedDenseAllowance * sparse.solve_cost);
  return wanted != Kkt::sparse && cheaper ? dense : sparse;
}

std::vector<int> columns_worth_padding(const KktGraph& graph, const SolverChoice& solver,
                                       const PlanTarget& target) {
  if (!solver.tree || target.teams || graph.cones() > 0 || !solver.tree->has_variables_for_leaves(graph.n)) {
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

}  // namespace proxflock
