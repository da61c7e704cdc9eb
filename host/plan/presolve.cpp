#include "host/plan/presolve.hpp"

#include <algorithm>
#include <deque>

#include "host/batch/arrays.hpp"
#include "kernels/core/plan.hpp"

namespace proxflock {
namespace {

using enum kernels::Role;

/// A variable that lies in one equality alone can be given by it, and then that row hides no other. This
/// peels a model's dynamics from their last stage to their first. A row goes to the first variable that
/// claims it, but those with bounds, such as inputs, wait until no other can go on.
std::vector<Link> peel_equalities(const KktGraph& graph, const std::vector<int>& roles) {
  std::vector<bool> open(graph.size());
  std::vector<int> rows_left(graph.n);
  for (int row = graph.n; row < graph.size(); ++row) {
    open[row] = roles[row] == kEqualityRole;
    for (const int j : open[row] ? graph.neighbours[row] : std::span<const int>{}) {
      ++rows_left[j];
    }
  }
  std::deque<int> ready;
  std::deque<int> waiting;
  const auto consider = [&](int j) {
    if (rows_left[j] == 1 && (roles[j] == kFreeRole || roles[j] == kInequalityRole)) {
      (roles[j] == kFreeRole ? ready : waiting).push_back(j);
    }
  };
  for (int j = graph.n - 1; j >= 0; --j) {
    consider(j);
  }
  std::vector<Link> chain;
  while (!ready.empty() || !waiting.empty()) {
    if (ready.empty()) {
      ready.swap(waiting);
    }
    const int j = ready.front();
    ready.pop_front();
    if (rows_left[j] == 1) {
      const int row = *std::ranges::find_if(graph.neighbours[j], [&](int node) { return open[node]; });
      chain.push_back({row, j, 0});
      open[row] = false;
      for (const int other : graph.neighbours[row]) {
        --rows_left[other];
        consider(other);
      }
    }
  }
  std::ranges::reverse(chain);
  std::vector<int> level(graph.n, -1);
  for (Link& link : chain) {
    for (const int j : graph.neighbours[link.row]) {
      link.level = std::max(link.level, level[j] + 1);
    }
    level[link.variable] = link.level;
  }
  std::ranges::stable_sort(chain, {}, &Link::level);
  return chain;
}

/// Gives the row its role, and where it is a soft limit on one variable, gives it to that.
void add_row(Presolve& found, const KktGraph& graph, int row, int trait) {
  int slacks = 0;
  int other = -1;
  for (const int j : graph.neighbours[row]) {
    if (found.roles[j] == kSlackRole) {
      trait = (trait & ~kEqual) | (found.flat[j] ? kKinked : kSprung);
      ++slacks;
    } else {
      other = j;
    }
  }
  if ((trait & kEqual) != 0) {
    found.roles.push_back(kEqualityRole);
    return;
  }
  found.hard_rows += trait == kBounded && graph.neighbours[row].size() > 1 ? 1 : 0;
  if ((trait & kSprung) != 0) {
    found.springs.push_back(row);
  } else if ((trait & kKinked) != 0 && std::ssize(graph.neighbours[row]) == slacks + 1 &&
             found.own[other] < 0 && found.roles[other] != kEqualityRole) {
    found.own[other] = row;
    found.roles[other] = kInequalityRole;
    found.roles.push_back(kOwnedRole);
    return;
  }
  found.roles.push_back((trait & (kBounded | kSprung)) != 0
                            ? ((trait & kBounded) != 0 ? kInequalityRole : kSprungRole)
                            : kFreeRole);
}

}  // namespace

int Presolve::count(int role) const { return static_cast<int>(std::ranges::count(roles, role)); }

Presolve presolve(const KktGraph& graph, const Batch& batch, const Traits& traits, bool in_step) {
  if (traits.of.empty()) {
    return {};
  }
  const auto variables = std::span(traits.of).first(graph.n);
  const auto having = [&](int wanted) {
    return static_cast<int>(
        std::ranges::count_if(variables, [&](int trait) { return (trait & wanted) == wanted; }));
  };
  const int slack = in_step && kernels::is_tiny(graph.n - having(kSlack | kFlat)) ? kSlack | kFlat : kSlack;
  Presolve found{.slacks = having(slack), .fixed_share = traits.fixed_sixteenths / 16.0};
  found.soft = has_terms(batch) || found.slacks > 0;
  for (int j = 0; j < graph.n; ++j) {
    const int trait = variables[j];
    const int role = (trait & kBounded) != 0 || batch.l1.given ? kInequalityRole : kFreeRole;
    const bool equal = (trait & kEqual) != 0 && !batch.l1.given;
    found.roles.push_back((trait & slack) == slack ? kSlackRole : (equal ? kEqualityRole : role));
    found.flat.push_back((trait & kFlat) != 0);
    found.own.push_back(batch.l1.given ? graph.size() + j : -1);
  }
  for (int i = 0; i < graph.m; ++i) {
    add_row(found, graph, graph.n + i, traits.of[graph.n + graph.given_rows[i]]);
  }
  found.curved = 2 * (graph.n - having(kFlat)) >= graph.n - found.slacks - found.count(kEqualityRole);
  found.chain = peel_equalities(graph, found.roles);
  return found;
}

}  // namespace proxflock
