// The active set of a solution. A solve within its tolerances may leave a close call, so the set is then
// solved on exactly, and corrected until that point agrees with it.
#pragma once

#include "kernels/adjoint/adjoint_system.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace adjoint {

inline constexpr int kMostPolishes = 8;
/// A polished point may pass a bound, and a multiplier have the wrong sign, by so much of their sizes.
inline constexpr double kPolishNoise = 1e-10;
inline constexpr double kForceNoise = 1e-14;
/// Along a curved boundary each step is one of Newton's, and is taken if it is within this much of x.
inline constexpr double kMostPolish = 1e-2;

/// Leaves in Vector::adjoint the step to the solution on the held constraints, from a point that has no other
/// multipliers. `step` is then that of the constraints' values.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void solve_on_held(const Tile<Team>& tile, MaskOf<Real> open, Real x_size) {
  const int n = tile.plan.n;
  const auto seed = tile[Vector::seed];
  const auto kept = tile[Vector::spare_shift];
  const auto px = tile[Vector::px];
  const auto intervals = intervals_at(tile, Point::polished);
  tile.team.each(tile.plan.constraints, [&](int c) { kept[c] = intervals.held_multiplier(c); });
  multiply_a_transposed(tile, kept + n, seed);
  multiply_p(tile, tile[Vector::value], px);
  tile.team.each(n, [&](int j) {
    seed[j] += tile.get(Scalar::weight) * (px[j] + tile[Vector::q][j]) + tile.on_variable(kept, j);
  });
  for_sensitivities(tile, Point::polished, [&](auto term) { term.distances(seed + n); });
  solve_system(tile, open, false, Point::polished, kPolishNoise * x_size);
  if (tile.soft()) {  // dv counts from the multipliers as they stand.
    tile.team.each(tile.plan.constraints, [&](int c) {
      tile[Vector::adjoint][n + c] +=
          only(intervals.is_spring(c), intervals.held_multiplier(c) - tile[Vector::multiplier][c]);
    });
  }
  const auto step = tile[Vector::step];
  tile.team.each(n, [&](int j) { step[j] = tile[Vector::adjoint][j]; });
  multiply_a(tile, step, step + n);
}

/// Fills Vector::held, and polishes the point where need be. Returns where the set stays in doubt.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> find_active_set(const Tile<Team>& tile, MaskOf<Real> solved) {
  const Team& team = tile.team;
  const int n = tile.plan.n;
  const auto value = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto held = tile[Vector::held];
  const auto step = tile[Vector::step];
  const auto dv = tile[Vector::adjoint] + n;
  auto open = everywhere<Real>(false);
  multiply_a(tile, value, value + n);
  const auto intervals = intervals_at(tile, Point::polished);
  const auto for_each_term = [&](auto body) { for_sensitivities(tile, Point::polished, body); };
  for_each_term([&](auto term) {
    term.free_constant_rows();
    term.guess_at_solution(everywhere<Real>(true), open);
  });
  open = team.either(open) && solved;
  if (!team.any(open)) {
    return open;
  }
  clear(tile, tile[Vector::adjoint], n + tile.plan.constraints);
  const Real x_size = max(largest_of(team, value, n), 1.0);
  const Real force_noise = kForceNoise * max(largest_of(team, y, tile.plan.constraints), 1.0);
  for (int round = 0; round < kMostPolishes && team.any(open); ++round) {
    solve_on_held(tile, open, x_size);
    Real changes = 0.0;
    const auto foresee = [&](int c, Real& at, Real& multiplier) {
      multiplier += dv[c] + held[c] * force_noise;
      at = intervals.denoised(c, at + step[tile.node_of(c)], multiplier, kPolishNoise * x_size);
    };
    for_each_term([&](auto term) { term.revise(open, changes, foresee); });
    const auto finite = !has_non_finite(tile, tile[Vector::adjoint], n + tile.plan.constraints);
    auto agrees = team.sum(changes) == 0.0 && open && finite;
    auto moves = agrees;
    if (tile.curved()) {
      const Real length = largest_of(team, step, n);
      moves = open && finite && length <= kMostPolish * x_size;
    }
    team.each(tile.plan.constraints, [&](int c) {
      if (c == tile.node_of(c)) {
        value[c] = select(moves, value[c] + step[c], value[c]);
      }
      y[c] = select(moves, only(held[c] != kInside, y[c] + dv[c]), y[c]);
    });
    if (tile.curved()) {
      auto unclear = !moves;
      for_each_term([&](auto term) { term.follow(unclear); });
      agrees = !team.either(unclear) && agrees;
    }
    open = open && !agrees;
  }
  auto unclear = open;
  for_each_term([&](auto term) { term.guess_at_solution(open, unclear); });
  return open;
}

}  // namespace adjoint
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
