// The first step of pivoting where few variables are kept, with an instance in each lane or in each thread.
#pragma once

#include "kernels/active/on_tableaus.hpp"
#include "kernels/search/tiny_pivoting.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace pivoting {

/// Copies P, q and A without the slacks to Vector::tiny_form, and puts those at rest.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS TinyForm<ArrayOf<Team>> gather_tiny_form(const Tile<Team>& tile, MaskOf<Real> chosen) {
  const Plan& plan = tile.plan;
  const int kept = plan.pivoting.kept;
  const int* variables = plan.pivoting.variables;
  const auto first = tile[Vector::tiny_form];
  const TinyForm<ArrayOf<Team>> form{first + kept, first, first + kept * (kept + 2)};
  clear(tile, first, kept * (kept + 2 + plan.m));
  for_count(kept, [&](int k) {
    form.q[k] = tile[Vector::q][variables[k]];
    for_count(kept - k, [&](int i) {
      const int slot = p_slot(plan, k, k + i);
      form.p[packed_column(kept, k) + i] = slot < 0 ? Real(0.0) : tile[Vector::p][slot];
    });
    for_list(plan.a_columns, variables[k],
             [&](int i, int slot) { form.rows[i * kept + k] = tile[Vector::a][slot]; });
  });
  const auto x = tile[Vector::value];
  for_count(plan.presolve.slack_count > 0 ? plan.n : 0, [&](int j) {
    if (plan.presolve.role[j] == kSlackRole) {
      x[j] = select(chosen, presolve::rest_of(tile, j).point, x[j]);
      for_list(plan.a_columns, j, [&](int i, int slot) { x[plan.n + i] += tile[Vector::a][slot] * x[j]; });
    }
  });
  return form;
}

/// The KKT index of a constraint of TinyPivoting.
PROXFLOCK_INLINE int tiny_node(const Plan& plan, int c) {
  return c < plan.pivoting.kept ? plan.pivoting.variables[c] : c - plan.pivoting.kept + plan.n;
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Kinked<Real> soft_tiny_term(const Tile<Team>& tile, int c) {
  const int node = tiny_node(tile.plan, c);
  if (tile.plan.presolve.role[node] == kOwnedRole) {
    return Kinked<Real>::hard(-kInfinity, kInfinity);
  }
  const Real offset = node < tile.plan.n ? Real(0.0) : tile[Vector::value][node];
  return Kinked<Real>::of([&](int part) {
    return presolve::part_of(tile, part, node) - (part < kSlopeLower ? offset : Real(0.0));
  });
}

template <int N, class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Found<Real> solve_in_step(const Tile<Team>& tile, MaskOf<Real> chosen, Real allowed) {
  const Plan& plan = tile.plan;
  const auto term = [&tile](int c) {
    if (tile.plan.presolve.soft) {
      return soft_tiny_term(tile, c);
    }
    const int node = tiny_node(tile.plan, c);
    const auto sides = tile.sides(node);
    const auto bound = tile[Vector::bound];
    return Kinked<Real>::hard(
        select(sides.lower || sides.equal, bound[node], Real(-kInfinity)),
        select(sides.upper || sides.equal, bound[tile.plan.constraints + node], Real(kInfinity)));
  };
  using Form = TinyForm<ArrayOf<Team>>;
  TinyPivoting<Team, N, decltype(term)> method(tile,
                                               is_plain(plan)
                                                   ? Form{tile[Vector::p], tile[Vector::q], tile[Vector::a]}
                                                   : gather_tiny_form(tile, chosen),
                                               term);
  const auto sound = method.invert(kLeastPivot);
  tile.set(Scalar::flex, chosen, method.trace());
  tile.end(chosen && !sound, kIdle);
  const auto infeasible = method.solve(chosen && sound, allowed);
  const auto solved = chosen && sound && !infeasible;
  const int* variables = plan.pivoting.variables;
  const auto x = tile[Vector::value];
  const auto found = tile[Vector::found];
  unrolled<N>([&](int k) { x[variables[k]] = select(solved, method.x(k), x[variables[k]]); });
  clear(tile, found, plan.presolve.slack_count > 0 ? plan.n : 0);
  method.for_multipliers(infeasible, [&](int c, Real multiplier) { found[tiny_node(plan, c)] = multiplier; });
  return {solved, infeasible, method.pivots()};
}

}  // namespace pivoting
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
