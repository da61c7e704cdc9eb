// Loads an instance's vectors and its start, checks their values, and scales them.
#pragma once

#include "kernels/load/matrices.hpp"
#include "kernels/terms/terms.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// A start past this, in scaled units, is worse than none.
inline constexpr double kAbsurdStart = 1e15;
/// Likewise for a method that starts from the caller's multipliers. On dependent constraints they would stay
/// that large, and their rounding would hide the cost.
inline constexpr double kMostGivenMultiplier = 1e10;

/// Loads q, and chooses the cost's scale. Returns where a value is bad.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> load_cost(const Tile<Team>& tile) {
  const auto q = tile[Vector::q];
  const auto unit = tile[Vector::unit];
  read_source(tile, tile.job.inputs.c, 1, tile[Vector::scalars] + static_cast<int>(Scalar::constant));
  auto finite = is_finite(tile.get(Scalar::constant));
  if (is_kept(tile, tile.job.inputs.q)) {
    return !finite;
  }
  read_source(tile, tile.job.inputs.q, tile.plan.n, q);
  Real largest = tile.get(MatrixScalar::largest_p);
  Real scaled = 0.0;
  tile.team.each(tile.plan.n, [&](int j) {
    finite = finite && is_finite(q[j]);
    largest = max(abs(q[j]), largest);
    q[j] *= unit[j];
    scaled = max(abs(q[j]), scaled);
  });
  largest = tile.team.max(largest);
  // One factorisation for all needs one scale, and a method that factors P judges its pivots by it.
  scaled = tile.needs.factor == Factor::own ? tile.team.max(scaled) : Real(0.0);
  const Real scale = normaliser(max(tile.get(MatrixScalar::mean_p), scaled));
  tile.set_together([&](auto set) {
    set(Scalar::cost_size, select(largest > 0.0, min(largest, 1.0), Real(1.0)));
    set(Scalar::cost_scale, scale);
    set(Scalar::reach, 1.0);
    set(Scalar::weight, tile.stage.goal == Goal::optimum ? scale : Real(0.0));
  });
  return tile.team.either(!finite);
}

/// Loads the batch's instance into the tile, and ends it at once where its data decide its status.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void load_problem(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  auto invalid = everywhere<Real>(false);
  if (plan.parameters > 0) {
    read_source(tile, tile.job.inputs.theta, plan.parameters, tile[Vector::theta]);
    invalid = has_non_finite(tile, tile[Vector::theta], plan.parameters);
  }
  if (!plan.shared_matrices) {
    load_matrices(tile, false);
  }
  const auto bad_cost = load_cost(tile);
  Soundness<Real> terms;
  for_terms(tile, [&](auto term) { term.data().load(terms); });
  const auto bad_terms = tile.team.either(!terms.valid);
  Real status = only(tile.team.either(!terms.inhabited), double{kInfeasible});
  status = select(tile.get(MatrixScalar::status) > 0.0, tile.get(MatrixScalar::status), status);
  status = select(invalid || bad_cost || bad_terms, Real(kInvalidData), status);
  tile.set(Scalar::status, select(tile.team.occupied(), status, Real(kIdle)));
}

/// The stage's start: the caller's, the best of the earlier stages, or none.
PROXFLOCK_INLINE WarmStart start_of(const Plan& plan, const Job& job, const Stage& stage) {
  if (stage.origin == Origin::earlier_point) {
    return {{job.outputs.x, plan.n}};
  }
  if (stage.origin == Origin::earlier) {
    const Outputs& out = job.outputs;
    if (stage.variant == Variant::moved) {  // y and z hold the certificate.
      return {{out.x, plan.n}, {}, {}, nullptr};
    }
    return {{out.x, plan.n}, {out.y, given_rows(plan)}, {out.z, plan.n}, nullptr, {out.w, plan.cones.rows}};
  }
  return stage.origin == Origin::caller ? job.start : WarmStart{};
}

/// Where the start's status, if it has one, comes with a point.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> has_solution(const Tile<Team>& tile, const WarmStart& start) {
  const Real status = start.status == nullptr ? Real(kSolved) : tile.team.read_one(start.status);
  return status == double{kSolved} || status == double{kRelaxed} || status == double{kFeasible} ||
         status == double{kLevelTooLow};
}

/// Fills x and the multipliers from the stage's start. Returns where there is one; elsewhere they are zero.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> load_start(const Tile<Team>& tile, double most_y = kAbsurdStart) {
  const Plan& plan = tile.plan;
  const WarmStart start = start_of(plan, tile.job, tile.stage);
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto unit = tile[Vector::unit];
  if (start.x.data == nullptr) {
    clear(tile, x, plan.n);
    clear(tile, y, plan.constraints);
    return everywhere<Real>(false);
  }
  read_source(tile, start.x, plan.n, x);
  read_multipliers(tile, start, plain_rows(plan));
  auto usable = has_solution(tile, start) && tile.running();
  const Real per_reach = inverse_power(tile.get(Scalar::reach));
  const Real w = tile.get(Scalar::weight) * per_reach;
  tile.team.each(plan.n + plan.m, [&](int c) {
    y[c] *= w * unit[c];
    usable = usable && abs(y[c]) < most_y;
    if (c < plan.n) {
      x[c] *= per_reach * inverse_power(unit[c]);
      usable = usable && abs(x[c]) < kAbsurdStart;
    }
  });
  usable = !tile.team.either(!usable);
  tile.team.each(plan.n, [&](int j) { x[j] = only(usable, x[j]); });
  for_terms(tile, [&](auto term) { term.data().admit_start(usable); });
  return usable;
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
