// The one linear system of every method, whichever solver factors it:
//
//     (wP + rho I) dx + C' dv = -gradient,     dv = weight * (C dx) + shift
//
// A method fills `weight` and `shift` by constraint. An equality has the weight 1 / delta, and a constraint
// that does not bind has none. Eliminating the bounds' part of dv leaves [wP + D, A'; A, -E]. The
// rows of a block share a weight that is a matrix: see blocks.hpp.
#pragma once

#include "kernels/kkt/dense.hpp"
#include "kernels/kkt/sparse.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace kkt {

/// A GPU's lone thread has no other solver, and needs no code for one.
template <class Team>
PROXFLOCK_INLINE bool is_dense(const Tile<Team>& tile) {
  return !(Team::kSerial || Team::kWarps) || tile.plan.dense;
}

/// Returns where the factorisation is sound. `with_rows` is false where no row has a weight. `kept` is
/// for sparse::factor.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> factor(const Tile<Team>& tile, Real w, Real rho, bool with_rows = true,
                                     int kept = 0) {
  if (is_dense(tile)) {
    dense::assemble(tile, w, rho, with_rows ? tile.plan.m : 0);
    return dense::factor(tile, tile.plan.n);
  }
  return sparse::factor(tile, w, rho, kept);
}

/// step = (dx, A dx), and change = the rows' part of dv. The sparse solver recovers A dx from dv, which is
/// accurate unless a row has a shift and next to no weight.
template <class Team>
PROXFLOCK_INLINE void solve(const Tile<Team>& tile, ArrayOf<Team> gradient, ArrayOf<Team> shift,
                            ArrayOf<Team> step, ArrayOf<Team> change) {
  if (is_dense(tile)) {
    dense::solve(tile, gradient, shift, step, change);
  } else {
    sparse::solve(tile, gradient, shift, step, change);
  }
}

/// The change in an equality's multiplier. A row's comes from the solve, and a fixed variable's from its
/// step.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real equality_change(const Tile<Team>& tile, int c) {
  const int node = tile.node_of(c);
  return node >= tile.plan.n ? tile[Vector::row_change][node - tile.plan.n]
                             : tile[Vector::weight][c] * tile[Vector::step][node] + tile[Vector::shift][c];
}

/// What a solution leaves of the two equations, in the units of the dual and of the primal residual.
template <class Real>
struct Defect {
  Real dual;
  Real primal;
};

/// The defect of `step` and `row_change`. Leaves the system for a correction in `spare_columns` and
/// `spare_shift`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Defect<Real> defect(const Tile<Team>& tile, Real w, Real rho, ArrayOf<Team> gradient) {
  const Plan& plan = tile.plan;
  const auto W = tile[Vector::weight];
  const auto shift = tile[Vector::shift];
  const auto step = tile[Vector::step];
  const auto change = tile[Vector::row_change];
  const auto product = tile[Vector::spare_step];
  const auto left = tile[Vector::spare_columns];
  const auto left_shift = tile[Vector::spare_shift];
  multiply_p(tile, step, product);
  multiply_a(tile, step, product + plan.n);
  multiply_a_transposed(tile, change, left);
  Defect<Real> size{0.0, 0.0};
  tile.team.each(plan.n, [&](int j) {
    left[j] += (gradient[j] + w * product[j]) +
               ((rho + tile.on_variable(W, j)) * step[j] + tile.on_variable(shift, j));
    size.dual = max(size.dual, abs(left[j]));
  });
  tile.team.each(plan.constraints, [&](int c) {
    const bool is_row = c >= plan.n && c < first_cone_row(plan);
    left_shift[c] = is_row ? (W[c] * product[c] + shift[c]) - change[c - plan.n] : Real(0.0);
    size.primal = max(size.primal, abs(left_shift[c]) / max(W[c], 1.0));
  });
  if (tile.curved()) {
    size.primal = max(size.primal, blocks::defect(tile, product, left_shift));
  }
  return {tile.team.max(size.dual), tile.team.max(size.primal)};
}

/// The most steps of iterative refinement.
inline constexpr int kMostRefinements = 4;

/// Corrects the solution by a solve for what `defect` has left.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void remove_defect(const Tile<Team>& tile, MaskOf<Real> where) {
  const Plan& plan = tile.plan;
  const auto more_step = tile[Vector::spare_step];
  const auto more_change = tile[Vector::spare_change];
  solve(tile, tile[Vector::spare_columns], tile[Vector::spare_shift], more_step, more_change);
  const auto step = tile[Vector::step];
  const auto change = tile[Vector::row_change];
  const auto shift = tile[Vector::shift];
  const auto W = tile[Vector::weight];
  tile.team.each(plan.n, [&](int j) { step[j] = select(where, step[j] + more_step[j], step[j]); });
  tile.team.each(plan.m, [&](int i) {
    const int c = plan.n + i;
    change[i] = select(where, change[i] + more_change[i], change[i]);
    step[c] = select(where, (change[i] - shift[c]) / max(W[c], sparse::kLeastWeight), step[c]);
  });
  if (tile.curved()) {
    const int first = first_cone_row(plan);
    multiply_a(tile, step, more_step + plan.n);
    tile.team.each(plan.cones.rows,
                   [&](int i) { step[first + i] = select(where, more_step[first + i], step[first + i]); });
  }
}

/// Solves into `step` and `row_change`, from `shift`. Where `careful` holds it refines until the defect is
/// within `wanted` or stops falling. Returns the defect over `wanted`, and zero where it did not look.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Real solve_refined(const Tile<Team>& tile, Real w, Real rho, ArrayOf<Team> gradient,
                                  MaskOf<Real> careful, Defect<Real> wanted) {
  solve(tile, gradient, tile[Vector::shift], tile[Vector::step], tile[Vector::row_change]);
  Real error = only(careful, kInfinity);
  for (int round = 0; tile.team.any(careful); ++round) {
    const Defect<Real> left = defect(tile, w, rho, gradient);
    const Real now = max(left.dual / wanted.dual, left.primal / wanted.primal);
    const auto falling = now < 0.5 * error;
    error = select(careful, now, error);
    careful = careful && falling && now > 1.0;
    if (round == kMostRefinements || !tile.team.any(careful)) {
      break;
    }
    remove_defect(tile, careful);
  }
  return error;
}

}  // namespace kkt
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
