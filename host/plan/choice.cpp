#include "host/plan/choice.hpp"

#include <algorithm>
#include <cmath>

#include "host/plan/arrays.hpp"
#include "host/plan/ordering.hpp"

namespace proxflock {
namespace {

/// An entry that is loaded for one multiply-add costs about this many of a register tile's.
constexpr double kStreamed = 3;
/// The overhead of a sparse column, and the vector passes over a constraint, in the same unit.
constexpr double kColumnOverhead = 60;
constexpr double kConstraintPasses = 100;
/// Eliminating the variables first is still the faster at this much more arithmetic.
constexpr double kLeavesAllowance = 1.5;
/// A short tree may cost this much more arithmetic than minimum degree.
constexpr double kShortTreeAllowance = 3;
constexpr double kMostShortTreeWork = 2e8;
/// Past this, M leaves the cache, and its set-up takes long.
constexpr int kMostInequalities = 3000;
constexpr double kInteriorSteps = 10;

SolverChoice with_iteration_cost(SolverChoice choice, const KktGraph& graph) {
  choice.iteration_cost = choice.factor_cost + 2 * choice.solve_cost + 2 * kStreamed * graph.edges +
                          kConstraintPasses * graph.size();
  return choice;
}

SolverChoice dense_solver(const KktGraph& graph) {
  const double n = graph.n;
  const double m = graph.m;
  return with_iteration_cost(
      {.factor_cost = n * n * (m / 2 + n / 6) + kStreamed * n * n, .solve_cost = kStreamed * n * (2 * m + n)},
      graph);
}

SolverChoice sparse_solver(const KktGraph& graph, const PlanTarget& target) {
  Elimination tree = eliminate(graph, minimum_degree_order(graph), target.teams);
  if (const auto order = variables_first_order(graph, kLeavesAllowance * tree.multiply_adds);
      !order.empty()) {
    Elimination other = eliminate(graph, order, target.teams);
    if (other.multiply_adds <= kLeavesAllowance * tree.multiply_adds) {
      tree = std::move(other);
    }
  }
  if (target.teams) {
    const double budget = std::min(8 * kShortTreeAllowance * tree.multiply_adds + 1e6, kMostShortTreeWork);
    if (const auto order = independent_set_order(graph, budget); !order.empty()) {
      Elimination other = eliminate(graph, order, true);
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
                              .factor_cost = arithmetic + streamed + overhead,
                              .solve_cost = 2 * streamed + overhead / 2},
                             graph);
}

}  // namespace

SolverChoice choose_solver(const KktGraph& graph, Kkt wanted, const PlanTarget& target) {
  const Index n = graph.n;
  const bool full = graph.edges == n * (n - 1) / 2 + n * graph.m;
  SolverChoice dense = dense_solver(graph);
  if (wanted == Kkt::dense || (wanted != Kkt::sparse && full)) {
    return dense;
  }
  SolverChoice sparse = sparse_solver(graph, target);
  return wanted != Kkt::sparse && dense.iteration_cost < sparse.iteration_cost ? dense : sparse;
}

bool may_reduce(const Batch& batch, const Shape& shape, const Options& options) {
  const bool has_terms = batch.l1.given || batch.soft_linear.given || batch.soft_quadratic.given;
  const bool wanted = options.kkt == Kkt::shared || (options.kkt == Kkt::automatic &&
                                                     options.method == Method::automatic && shape.count > 1);
  return wanted && !has_terms && is_shared(batch.P.values) && is_shared(batch.A.values);
}

std::optional<int> choose_capacity(const SolverChoice& solver, int inequalities, Index instances, Kkt wanted,
                                   const PlanTarget& target) {
  if (wanted == Kkt::shared) {
    return inequalities;
  }
  const double interior = kInteriorSteps * solver.iteration_cost;
  const double set_up = inequalities * (4 * solver.solve_cost + 2.0 * target.lanes * inequalities);
  if (inequalities > kMostInequalities ||
      (!target.reused && set_up > 0.5 * interior * static_cast<double>(instances))) {
    return std::nullopt;
  }
  // Taking in J constraints costs about J^3 multiply-adds, and may cost twice what `interior` would.
  return std::min(inequalities, static_cast<int>(std::cbrt(2 * interior)));
}

}  // namespace proxflock
