#include "host/plan/searches.hpp"

#include <algorithm>
#include <cmath>

#include "kernels/core/search_layout.hpp"

namespace proxflock {
namespace {

using enum kernels::Role;

/// Past this, M leaves the cache, and its set-up takes long.
constexpr int kMostInequalities = 3000;
constexpr double kMostResponses = 2e6;
constexpr double kMostStoredSolves = 6e6;  // A batch reads few of their rows.
/// What the stages cost, in steps of `interior`. Full steps take the more, the more rows may depend on each
/// other once they are held.
constexpr double kInteriorSteps = 10;
constexpr double kLeastFullSteps = 2.5;
constexpr double kMostFullSteps = 6;
/// Condensing's two sweeps over an entry of a linked variable, for each free one.
constexpr double kLinkCost = 5;
constexpr double kLinkOverhead = 1200;
/// From so many variables on, pins are quicker than the reduction where it finds this share of them violated.
constexpr int kLeastWorthPinning = 64;
constexpr double kShareWorthPinning = 0.75;
/// The solves over which a plan that is reused may spread its set-up.
constexpr double kExpectedSolves = 100;
/// Condensing must take away this share of the variables.
constexpr double kLeastCondensed = 0.2;

int round_up(int value, int step) { return (value + step - 1) / step * step; }

/// See kernels::ReductionTables::few. A multiply-add of a product costs the CPU twice one of a solve's, and a
/// GPU an estimated half, since it has no index and waits for no other.
int few_inputs(const SolverChoice& solver, const kernels::Plan& plan, int inequalities, bool teams) {
  const auto length = static_cast<double>(teams ? kernels::stored_solve_length(plan) : inequalities);
  if (length == 0 || length * (plan.n + plan.m) > (teams ? kMostStoredSolves : kMostResponses)) {
    return 0;
  }
  return static_cast<int>(solver.solve_cost / ((teams ? 0.5 : 2) * kStreamed * length));
}

/// A tableau's multiply-add is in single precision, and so counts half. About a third of the constraints that
/// could be active are pivoted on. `entries` and `size` are those of the problem that is loaded and judged.
double pivoting_cost(double factored, double free, double columns, double entries, double size) {
  const double tableau = free * columns * ((free / 4) + (std::min(free, columns) / 3));
  return (factored * factored * ((factored / 6) + (4 * kStreamed))) + tableau + (6 * kStreamed * entries) +
         (2 * kConstraintPasses * size);
}

/// Of an instance whose constraints are mostly idle.
double reduction_cost(double solve_cost, double entries, double size) {
  return solve_cost + (kStreamed * entries) + (kConstraintPasses * size);
}

}  // namespace

Searches::Searches(Plan& plan, const KktGraph& graph, const Presolve& presolve, const SolverChoice& solver,
                   const Shape& shape, const Options& options, const PlanTarget& target)
    : plan_(plan), graph_(graph), presolve_(presolve), solver_(solver), target_(target) {
  plan.cost = kInteriorSteps * solver.iteration_cost;
  if (presolve.roles.empty()) {
    return;
  }
  tables_.presolve = {.soft = presolve.soft,
                      .slack_count = presolve.slacks,
                      .spring_count = static_cast<int>(presolve.springs.size())};
  const bool chooses = options.kkt != Kkt::shared && presolve.curved && graph.n > 0;
  tables_.full_steps = chooses && !tables_.dense;
  plan.cost = (tables_.full_steps ? full_steps() : kInteriorSteps) * solver.iteration_cost;
  if (chooses && options.kkt != Kkt::sparse) {
    plan_pivoting();
  }
  plan.condensed_cost = condensed_cost();
  if (options.kkt == Kkt::shared || (chooses && options.kkt == Kkt::automatic)) {
    plan_reduction(shape, options);
  }
}

std::vector<int> Searches::columns(int role, int other_role) const {
  std::vector<int> found;
  for (int c = 0; c < graph_.size(); ++c) {
    if (presolve_.roles[c] == role || presolve_.roles[c] == other_role) {
      found.push_back(c);
    }
  }
  found.insert(found.end(), presolve_.springs.begin(), presolve_.springs.end());
  return found;
}

/// Under a dense P they seldom settle.
double Searches::full_steps() const {
  const double free = std::max(graph_.n - presolve_.slacks - presolve_.count(kEqualityRole), 1);
  const double rows = presolve_.hard_rows;
  return 4.0 * graph_.p_edges > free * free && presolve_.chain.size() < kLeastCondensed * free
             ? kInteriorSteps
             : std::lerp(kLeastFullSteps, kMostFullSteps, std::min(rows / free, 1.0));
}

double Searches::cost_of_pivoting() const {
  const auto kept = static_cast<double>(variables_.size());
  const double free = std::max(kept - (presolve_.fixed_share * graph_.n), kept / 4);
  const double factored = chain_.empty() ? kept : free;  // Without links the factor also checks all of P.
  double cost = pivoting_cost(factored, free, static_cast<double>(columns_.size()) * free / kept,
                              graph_.edges, graph_.size());
  for (const Link& link : chain_) {
    cost += kLinkOverhead + (kLinkCost * free * static_cast<double>(graph_.neighbours[link.variable].size()));
  }
  return cost;
}

/// On average a constraint then depends on half of the variables.
double Searches::condensed_cost() const {
  const double n = graph_.n - static_cast<double>(presolve_.chain.size());
  const double rows = presolve_.count(kInequalityRole) + presolve_.count(kSprungRole) +
                      presolve_.count(kOwnedRole) -
                      static_cast<double>(std::ranges::count_if(
                          variables_, [&](int j) { return presolve_.roles[j] == kInequalityRole; }));
  const double entries = n * (n + rows) / 2;
  if (tables_.shared_matrices) {
    return reduction_cost(kStreamed * entries, entries / 2, n + rows);
  }
  return pivoting_cost(n, n, static_cast<double>(columns_.size()), entries, n + rows);
}

void Searches::plan_pivoting() {
  const int kept = graph_.n - presolve_.slacks;
  const bool in_step = (tables_.by_threads || plan_.lanes >= kernels::kLeastTinyLanes) &&
                       kernels::is_tiny(kept) && presolve_.springs.empty();
  if (!in_step && static_cast<double>(presolve_.chain.size()) >= kLeastCondensed * kept) {
    chain_ = presolve_.chain;
  }
  std::vector<bool> linked(graph_.size());
  for (const Link& link : chain_) {
    linked[link.row] = linked[link.variable] = true;
  }
  for (int j = 0; j < graph_.n; ++j) {
    if (presolve_.roles[j] != kSlackRole && !linked[j]) {
      variables_.push_back(j);
    }
  }
  columns_ = columns(kInequalityRole, kEqualityRole);
  std::erase_if(columns_, [&](int c) { return c >= graph_.n && linked[c]; });
  const auto n = static_cast<int>(variables_.size());
  const kernels::TableauSizes sizes{n, static_cast<int>(columns_.size()), n,
                                    static_cast<int>(presolve_.springs.size()), true};
  const bool can =
      n > 0 && (in_step || !tables_.by_threads) && sizes.count < kernels::TableauLayout::kMostColumns &&
      kernels::tableau_layout(sizes, kernels::kWarpSize).size < kernels::TableauLayout::kMostEntries;
  const double cost = cost_of_pivoting();
  tables_.pivots = can && (tables_.dense || in_step || cost < kInteriorSteps * solver_.iteration_cost);
  if (!tables_.pivots) {
    return;
  }
  bool follows = tables_.full_steps && !in_step && cost > plan_.cost;
  tables_.pivoting = {.in_step = in_step,
                      .follows = follows,
                      .kept = n,
                      .count = sizes.count,
                      .link_count = static_cast<int>(chain_.size()),
                      .level_count = chain_.empty() ? 0 : chain_.back().level + 1};
  plan_.fixes_variables = presolve_.fixed_share > 0 && !in_step;
  // After it, they get what condensing cannot represent.
  tables_.full_steps = follows || (tables_.full_steps && !chain_.empty());
  plan_.cost = follows ? plan_.cost : cost;
}

void Searches::plan_reduction(const Shape& shape, const Options& options) {
  const auto count = static_cast<int>(columns(kInequalityRole, kInequalityRole).size());
  const int most = std::min(count, graph_.n + tables_.presolve.spring_count);
  const double interior = kInteriorSteps * solver_.iteration_cost;
  const bool insists = options.kkt == Kkt::shared;
  const bool lanes_are_quicker = tables_.pivoting.in_step && presolve_.count(kEqualityRole) == 0;
  const double set_up = count * (4 * solver_.solve_cost + 2.0 * plan_.lanes * count);
  const double solves = (target_.reused ? kExpectedSolves : 1) * static_cast<double>(shape.count);
  if (!insists && (!tables_.shared_matrices || lanes_are_quicker || !shape.batched ||
                   count > kMostInequalities || set_up >= 0.5 * interior * solves)) {
    return;
  }
  // Taking in J constraints costs about 2 J^3 multiply-adds, and may cost what `interior` would.
  const int capacity = insists ? most : std::min(most, static_cast<int>(std::cbrt(interior)));
  const int pack = target_.teams ? kernels::kWarpSize : plan_.lanes;  // The entries in one of its crew's.
  int hopeless = capacity < most ? (presolve_.springs.empty() ? capacity : 2 * capacity) : count;
  if (const int kept = tables_.pivoting.kept;
      kept >= kLeastWorthPinning && chain_.empty() && !tables_.pivoting.follows) {
    const auto rows = std::ranges::count_if(columns_, [&](int c) { return c >= graph_.n; });
    hopeless = std::min(hopeless, static_cast<int>(kShareWorthPinning * static_cast<double>(kept + rows)));
  }
  kernels::ReductionTables& tables = tables_.reduction;
  tables = {.count = count,
            .stride = round_up(count, pack),
            .capacity = round_up(capacity + 1, pack),
            .hopeless = hopeless,
            .few = insists ? 0 : few_inputs(solver_, tables_, count, target_.teams)};
  tables_.reduced = true;
  // See kernels::reduction::Shared.
  const Index response = target_.teams ? kernels::stored_solve_length(tables_) : tables.stride;
  plan_.reduction_size =
      ((count + Index{1}) * tables.stride) + (tables.few > 0 ? graph_.size() * response : 0);
  plan_.cost = reduction_cost(solver_.solve_cost, graph_.edges, graph_.size());
}

int Searches::slot_of(const Slots& slots, int node, int other) const {
  const auto neighbours = graph_.neighbours[node];
  const auto place = std::ranges::lower_bound(neighbours, other) - neighbours.begin();
  return slots.edge[graph_.neighbours.slot[graph_.neighbours.start[node] + place]];
}

void Searches::add_links(Pool& pool, const Slots& slots) const {
  kernels::PivotingTables& tables = tables_.pivoting;
  std::vector<kernels::Link> links;
  std::vector<int> levels(tables.level_count + 1);
  std::vector<int> link_of(graph_.size(), -1);
  for (const Link& link : chain_) {
    link_of[link.row] = link_of[link.variable] = static_cast<int>(links.size());
    links.push_back({link.variable, link.row - graph_.n, slot_of(slots, link.row, link.variable)});
    levels[link.level + 1] = static_cast<int>(links.size());
  }
  const auto for_neighbours = [&](int node, auto visit) {
    for (int e = graph_.neighbours.start[node]; e < graph_.neighbours.start[node + 1]; ++e) {
      visit(graph_.neighbours.index[e], slots.edge[graph_.neighbours.slot[e]]);
    }
  };
  const auto lists_of = [&](int count, bool of_p) {
    return gather_lists(count, [&](auto emit) {
      for (int node = 0; node < count; ++node) {
        if (of_p && link_of[node] >= 0) {
          emit(node, link_of[node], slots.diagonal[node]);
        }
        for_neighbours(node, [&](int other, int slot) {
          if (link_of[other] >= 0 && link_of[other] != link_of[node] &&
              (std::max(node, other) < graph_.n) == of_p) {
            emit(node, link_of[other], slot);
          }
        });
      }
    });
  };
  pool.add(tables.linked, lists_of(graph_.size(), false));
  pool.add(tables.coupled, lists_of(graph_.n, true));
  pool.add(tables.unlinked, gather_lists(tables.link_count, [&](auto emit) {
             for (const Link& link : chain_) {
               for_neighbours(link.row, [&](int j, int slot) {
                 if (link_of[j] < 0) {
                   emit(link_of[link.row], j, slot);
                 }
               });
             }
           }));
  link_of.resize(graph_.n);
  pool.add(tables.link_of, std::move(link_of));
  pool.add(tables.links, std::move(links));
  pool.add(tables.levels, std::move(levels));
}

void Searches::add_pivoting_tables(Pool& pool, const Slots& slots) const {
  kernels::PivotingTables& tables = tables_.pivoting;
  const std::size_t kept = variables_.size();
  std::vector<int> p_slots(tables_.dense ? 0 : kept * kept, -1);
  std::vector<int> place(graph_.size(), -1);
  for (std::size_t k = 0; k < kept; ++k) {
    place[variables_[k]] = static_cast<int>(k);
  }
  for (std::size_t k = 0; k < kept && !tables_.dense; ++k) {
    const int j = variables_[k];
    p_slots[(k * kept) + k] = slots.diagonal[j];
    for (int e = graph_.neighbours.start[j]; e < graph_.neighbours.start[j + 1]; ++e) {
      if (const int other = place[graph_.neighbours.index[e]]; other >= 0) {
        p_slots[(k * kept) + other] = slots.edge[graph_.neighbours.slot[e]];
      }
    }
  }
  pool.add(tables.variables, variables_);
  pool.add(tables.columns, columns_);
  pool.add(tables.p_slots, std::move(p_slots));
  if (!chain_.empty()) {
    add_links(pool, slots);
  }
}

void Searches::add_tables(Pool& pool, const Slots& slots) const {
  kernels::PresolveTables& tables = tables_.presolve;
  pool.add(tables.role, presolve_.roles);
  if (presolve_.soft) {
    std::vector<int> own_slot(graph_.n, -1);
    for (int j = 0; j < graph_.n; ++j) {
      const int own = presolve_.own[j];
      own_slot[j] = own >= 0 && own < graph_.size() ? slot_of(slots, own, j) : -1;
    }
    pool.add(tables.own, presolve_.own);
    pool.add(tables.own_slot, std::move(own_slot));
    pool.add(tables.slacks, gather_lists(graph_.m, [&](auto emit) {
               for (int j = 0; j < graph_.n; ++j) {
                 for (const int row :
                      presolve_.roles[j] == kSlackRole ? graph_.neighbours[j] : std::span<const int>{}) {
                   emit(row - graph_.n, j, slot_of(slots, row, j));
                 }
               }
             }));
  }
  if (tables_.reduced) {
    std::vector<int> inequalities = columns(kInequalityRole, kInequalityRole);
    inequalities.resize(tables_.reduction.stride, inequalities.empty() ? 0 : inequalities.back());
    pool.add(tables_.reduction.inequalities, std::move(inequalities));
  }
  if (tables_.pivots) {
    add_pivoting_tables(pool, slots);
  }
}

}  // namespace proxflock
