// A step of pivoting on each instance's own tableau, whose answer is refined in double precision.
#pragma once

#include "kernels/active/dense_form.hpp"
#include "kernels/load/matrices.hpp"
#include "kernels/verdict/settling.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace pivoting {

/// With a smaller pivot P is too near singular.
inline constexpr double kLeastPivot = 1e-9;
/// P's least pivot may be this many times its least eigenvalue.
inline constexpr double kHiddenFlex = 10;
inline constexpr int kMostCorrections = 5;
inline constexpr int kMostProximalRounds = 16;
/// A tableau of so many entries takes long enough to be worth cancelling.
inline constexpr long kPolledSize = 100000;

/// What a step has found, beside the multipliers or the certificate in `found`.
template <class Real>
struct Found {
  MaskOf<Real> solved;
  MaskOf<Real> infeasible;
  Real pivots;
};

/// Forms and factors. A Hessian that is singular and convex gets a proximal term. The first step's
/// factorisation is also the check of a P that loading has left to it.
template <class T, class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS DenseForm<Team, T> factored_form(const Tile<Team>& tile, MaskOf<Real> chosen) {
  DenseForm<Team, T> form{tile, chosen};
  auto whole = form.chosen && tile.get(Scalar::steps) == 0.0 && everywhere<Real>(leaves_p_unchecked(tile));
  while (tile.team.any(form.chosen)) {
    const auto definite = form.form(whole);
    const Real flex = largest_of(tile.team, tile[Vector::pivots], form.order);
    const auto singular = form.chosen && tile.running() && !(definite && flex < 1.0 / kLeastPivot);
    tile.set(Scalar::flex, form.chosen, select(tile.flag(Scalar::rho), Real(kMostFlex), kHiddenFlex * flex));
    if (!tile.team.any(singular)) {
      break;
    }
    if (tile.team.any(singular && whole)) {
      tile.end(is_nonconvex(tile) && singular && whole, kIdle);
    }
    tile.end(singular && tile.flag(Scalar::rho), kIdle);
    tile.set(Scalar::rho, singular && !(whole && form.free < static_cast<double>(form.order)), kProximalRho);
    whole = everywhere<Real>(false);
    form.chosen = form.chosen && tile.running();
  }
  form.chosen = form.chosen && tile.running();
  return form;
}

/// Moves x where `moves` holds, to balance the multipliers by column in `spare_shift`, and with
/// `with_gradient` also `residual`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void give_way(const Tile<Team>& tile, MaskOf<Real> moves, int order, bool with_gradient) {
  const Plan& plan = tile.plan;
  const auto x = tile[Vector::value];
  const auto forces = tile[Vector::spare_shift];
  const auto step = tile[Vector::step];
  presolve::add_springs(tile, forces);
  tile.team.each(with_gradient ? plan.n : 0, [&](int j) { forces[j] += tile[Vector::residual][j]; });
  presolve::balance(tile, forces, step);
  solve_free(tile, moves, order, step);
  tile.team.each(plan.n, [&](int j) { x[j] = select(moves, x[j] - step[j], x[j]); });
  if (plan.pivoting.link_count > 0) {
    presolve::follow_links(tile, moves);
  }
}

/// Copies `found` to `spare_shift`.
template <class Team>
PROXFLOCK_INLINE void take_found(const Tile<Team>& tile) {
  tile.team.each(column_span(tile.plan),
                 [&](int c) { tile[Vector::spare_shift][c] = tile[Vector::found][c]; });
}

template <class Team>
PROXFLOCK_INLINE void renew_gradient(const Tile<Team>& tile) {
  multiply_p(tile, tile[Vector::value], tile[Vector::px]);
  form_gradient(tile);
}

/// Corrects the multipliers so that the active constraints hold. Returns how many tolerances that leaves.
template <class Form, class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Real correct(const Tile<Team>& tile, const Form form, MaskOf<Real> moves) {
  const Plan& plan = tile.plan;
  const auto value = tile[Vector::value];
  const auto found = tile[Vector::found];
  const auto change = tile[Vector::spare_shift];
  multiply_a(tile, value, value + plan.n);
  clear(tile, change, column_span(plan));
  Real left = 0.0;
  tile.team.each_instance(moves, [&](auto /*crew*/, int lane) {
    const int* column = arrangement_of(tile, lane).column;
    const auto tableau = form[lane].resumed();
    const auto part = [&](int which, int c) { return lane_of(presolve::part_of(tile, which, c), lane); };
    const auto term = [&](int c) {
      const auto bound = tile[Vector::bound];
      return plan.presolve.soft
                 ? Kinked<double>::of([&](int which) { return part(which, c); })
                 : Kinked<double>::hard(lane_of(bound[c], lane), lane_of(bound[plan.constraints + c], lane));
    };
    const auto piece = [&](int i) { return plan.presolve.soft ? double{tableau.pieces().piece(i)} : 0.0; };
    const auto excess = [&](int i, double sign) {
      const int c = column[i];
      const bool spring = c >= plan.n + plan.m;
      const double stretch = spring ? part(kCompliance, c) * lane_of(found[c], lane) : 0.0;
      return lane_of(value[spring ? c - plan.m : c], lane) - stretch -
             term(c).end(piece(i), sign > 0.0 ? 1.0 : -1.0);
    };
    lane_of(left, lane) = tableau.correct(excess, [&](int i, double sign, double by) {
      const int c = column[i];
      double& multiplier = lane_of(found[c], lane);
      double after = multiplier + by;
      if (sign != 0.0) {
        const double force = term(c).force(piece(i));
        const double other = force + sign * term(c).cap(piece(i), sign);
        after = clip(after, min(force, other), max(force, other));
      }
      // A large multiplier would round the change away, which x still needs.
      lane_of(change[c], lane) = after == multiplier + by ? by : after - multiplier;
      multiplier = after;
    });
  });
  give_way(tile, moves, form.order, false);
  return tile.team.max(left);
}

/// Takes x and the multipliers to double precision. Under a proximal term each round is also a proximal
/// step on the active set, until those stop shrinking.
template <class Form, class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void refine(const Tile<Team>& tile, const Form form, MaskOf<Real> moves) {
  Real last = kInfinity;
  auto going = moves;
  for (int round = 0; tile.team.any(going); ++round) {
    const auto proximal = going && tile.flag(Scalar::rho);
    auto gaining = proximal;
    if (round == 0 || tile.team.any(proximal)) {
      if (round > 0) {
        renew_gradient(tile);
      }
      take_found(tile);
      give_way(tile, round == 0 ? going : proximal, form.order, true);
    }
    const Real left = correct(tile, form, going);
    if (tile.team.any(proximal)) {
      const auto before = tile[Vector::spare_step];
      const auto x = tile[Vector::value];
      Real stride = 0.0;
      tile.team.each(tile.plan.n, [&](int j) {
        stride = round == 0 ? stride : max(abs(x[j] - before[j]), stride);
        before[j] = x[j];
      });
      stride = tile.team.max(stride);
      const Real size = largest_of(tile.team, x, tile.plan.n);
      gaining =
          proximal && (round < 2 ? proximal : stride < 0.7 * last && kProximalRho * stride > kEpsilon * size);
      last = stride;
    }
    going = (gaining && everywhere<Real>(round + 1 < kMostProximalRounds)) ||
            (going && left > 1.0 && everywhere<Real>(round + 1 < kMostCorrections));
  }
}

/// `allowed` is the most pivots.
template <class Terms, class Form, class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Found<Real> search_tableaus(const Tile<Team>& tile, const Form form, Real allowed) {
  tile.team.sync();  // It tells ptxas that the warp is together.
  using Crew = typename Form::Searcher;
  const auto found = tile[Vector::found];
  clear(tile, found, column_span(tile.plan));
  Real ends = static_cast<double>(SearchEnd::solved);
  Real taken = 0.0;
  tile.team.each_instance(form.chosen, [&](auto /*crew*/, int lane) {
    if (form.room() >= kPolledSize && tile.team.cancelled()) {
      lane_of(ends, lane) = static_cast<double>(SearchEnd::abandoned);
      return;
    }
    [[maybe_unused]] const typename Crew::Flushed flushed;
    Tableau<Crew> tableau = form.tableau(lane, Terms::soft(tile.plan));
    const auto column = [&](int i) { return arrangement_of(tile, lane).column[i]; };
    int pivots = static_cast<int>(lane_of(allowed, lane));
    const SearchEnd end = search(Crew{}, tableau, pivots,
                                 [&](int i, double v) { lane_of(tile[Vector::found][column(i)], lane) = v; });
    tableau.suspend();
    if (end == SearchEnd::solved) {
      presolve::add_forces(tile, Crew{}, lane, tableau.pieces(), arrangement_of(tile, lane).count, column);
    }
    lane_of(ends, lane) = static_cast<double>(end);
    lane_of(taken, lane) = pivots;
  });
  ends = tile.team.max(ends);
  return {form.chosen && ends == static_cast<double>(SearchEnd::solved),
          ends == static_cast<double>(SearchEnd::infeasible), tile.team.max(taken)};
}

template <class T, class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Found<Real> solve_on_tableaus(const Tile<Team>& tile, MaskOf<Real> chosen, Real allowed) {
  const DenseForm<Team, T> form = factored_form<T>(tile, chosen);
  if (!tile.team.any(form.chosen)) {
    return {form.chosen, form.chosen, 0.0};
  }
  DenseForm<Team, T>::fill_costs(form);
  begin_leg(tile.team, Leg::second);
  const Found<Real> end = presolve::with_kind_of_terms(
      tile, [&](auto terms) { return search_tableaus<decltype(terms)>(tile, form, allowed); });
  begin_leg(tile.team, Leg::third);
  refine(tile, form, end.solved);
  return end;
}

}  // namespace pivoting
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
