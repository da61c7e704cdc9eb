// Loads an instance's vectors and its start, checks their values, and scales them.
#pragma once

#include "kernels/load/matrices.hpp"
#include "kernels/terms/row_term.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// A start past this, in scaled units, is worse than none.
inline constexpr double kAbsurdStart = 1e15;
/// A start's z that is this close to an l1 term's slope is that term's alone.
inline constexpr double kSameSlope = 1e-4;

/// A row of rounding noise that holds at zero has no sides, and is left to the verdict.
template <class Team, class Real>
PROXFLOCK_INLINE void classify_one(const Tile<Team>& tile, int c, Real lower, Real upper) {
  const Plan& plan = tile.plan;
  auto counts = everywhere<Real>(true);
  auto equal = lower == upper;
  if (c >= plan.n && c < plan.n + plan.m) {
    counts = tile[Vector::row_norm][c - plan.n] > 0.0 || max(lower, -upper) > tile.job.eps_abs;
  }
  if (tile.soft()) {
    const RowTerm<Real> term = term_of(tile, c);
    counts = counts && term.linear + term.quadratic > 0.0;
    equal = equal && term.hard();
  }
  const auto apart = counts && !equal;
  tile.set_sides(c, {apart && lower > -kInfinity, apart && upper < kInfinity, counts && equal});
}

/// Fills `sides` from the bounds.
template <class Team>
PROXFLOCK_PASS void classify(const Tile<Team>& tile) {
  const int constraints = tile.plan.constraints;
  const auto bound = tile[Vector::bound];
  tile.team.each(constraints, [&](int c) { classify_one(tile, c, bound[c], bound[constraints + c]); });
}

/// Whether the workspace still holds an array from the tile before, checked and scaled. With shared matrices
/// every instance has the same scales, and no shortcut changes its data.
template <class Team>
PROXFLOCK_INLINE bool is_kept(const Tile<Team>& tile, const Source& source) {
  return tile.team.follows_a_sound_tile() && tile.plan.shared_matrices && is_shortcut(tile.stage.algorithm) &&
         (source.data == nullptr || (source.stride == 0 && source.slope_start == nullptr));
}

/// The first constraint whose bounds the tile loads: it skips the variables' where they are kept.
template <class Team>
PROXFLOCK_INLINE int first_loaded(const Tile<Team>& tile) {
  return is_kept(tile, tile.job.inputs.lb) && is_kept(tile, tile.job.inputs.ub) ? tile.plan.n : 0;
}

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
  // The shared reduction's one factorisation needs one scale, and pivoting judges P's pivots by it.
  const bool by_p =
      tile.stage.algorithm == Algorithm::reduction || tile.stage.algorithm == Algorithm::pivoting;
  scaled = by_p ? Real(0.0) : tile.team.max(scaled);
  const Real scale = normaliser(max(tile.get(MatrixScalar::mean_p), scaled));
  tile.set(Scalar::cost_size, select(largest > 0.0, min(largest, 1.0), Real(1.0)));
  tile.set(Scalar::cost_scale, scale);
  tile.set(Scalar::weight, tile.stage.goal == Goal::optimum ? scale : Real(0.0));
  return tile.team.either(!finite);
}

/// Loads the soft rows' and the l1 term's weights, once the bounds are read. Returns where a value is bad.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> load_terms(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  const Inputs& inputs = tile.job.inputs;
  const int first_l1 = plan.n + plan.m;
  const auto linear = tile[Vector::linear];
  const auto quadratic = tile[Vector::quadratic];
  const auto lower = tile[Vector::bound];
  const auto upper = lower + plan.constraints;
  read_source(tile, inputs.soft_linear, plan.m, linear + plan.n);
  read_source(tile, inputs.soft_quadratic, plan.m, quadratic + plan.n);
  if (tile.has_l1()) {
    read_source(tile, inputs.l1, plan.n, linear + first_l1);
    read_source(tile, inputs.l1_center, plan.n, lower + first_l1);
  }
  const Real w = tile.get(Scalar::weight);
  auto valid = everywhere<Real>(true);
  tile.team.each(plan.constraints, [&](int c) {
    Real a = c < plan.n ? Real(kInfinity) : linear[c];
    if (c >= first_l1) {  // An infinite weight fixes the variable, and a certificate sees that in its bounds.
      const int j = c - first_l1;
      const auto fixed = a >= kNoBound;
      lower[j] = select(fixed, max(lower[c], lower[j]), lower[j]);
      upper[j] = select(fixed, min(lower[c], upper[j]), upper[j]);
      a = select(fixed, tile.get(Scalar::cost_size), a);
    }
    const Real curvature = c < plan.n || c >= first_l1 ? Real(0.0) : quadratic[c];
    const auto hard = max(a, curvature) >= kNoBound;
    if (c >= first_l1) {
      upper[c] = lower[c];
      valid = valid && abs(lower[c]) < kNoBound;
    }
    valid = valid && a >= 0.0 && curvature >= 0.0 && (c < plan.n ? hard : hard || lower[c] <= upper[c]);
    const Real unit = tile[Vector::unit][tile.node_of(c)];
    linear[c] = select(hard, Real(kInfinity), w * unit * a);
    quadratic[c] = only(!hard, w * unit * unit * curvature);
  });
  return tile.team.either(!valid);
}

/// Loads the batch's instance into the tile, and ends it at once where its data decide its status.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void load_problem(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  const Inputs& inputs = tile.job.inputs;
  const auto lower = tile[Vector::bound];
  const auto upper = lower + plan.constraints;
  if (plan.parameters > 0) {
    read_source(tile, inputs.theta, plan.parameters, tile[Vector::theta]);
  }
  if (!plan.shared_matrices) {
    load_matrices(tile, false);
  }
  auto invalid = load_cost(tile);
  const int first = first_loaded(tile);
  const int end = is_kept(tile, inputs.l) && is_kept(tile, inputs.u) ? plan.n : plan.constraints;
  if (first == 0) {
    read_source(tile, inputs.lb, plan.n, lower);
    read_source(tile, inputs.ub, plan.n, upper);
  }
  if (end > plan.n) {
    read_source(tile, inputs.l, plan.m, lower + plan.n);
    read_source(tile, inputs.u, plan.m, upper + plan.n);
  }
  if (tile.soft()) {
    const auto bad_terms = load_terms(tile);
    invalid = invalid || bad_terms;
  }
  if (plan.parameters > 0) {
    const auto bad_parameters = has_non_finite(tile, tile[Vector::theta], plan.parameters);
    invalid = invalid || bad_parameters;
  }

  const auto unit = tile[Vector::unit];
  const bool recession = tile.stage.variant == Variant::recession;
  auto numbers = everywhere<Real>(true);
  auto ordered = numbers;
  tile.team.each(end - first, [&](int k) {
    const int c = first + k;
    const Real scale = recession ? Real(0.0) : inverse_power(unit[tile.node_of(c)]);
    const Real low = lower[c];
    const Real high = upper[c];
    numbers = numbers && low <= kInfinity && high <= kInfinity;
    ordered = ordered && max(low, -kNoBound) <= min(high, kNoBound) && max(low, -high) < kNoBound;
    lower[c] = select(low > -kNoBound, low * scale, Real(-kInfinity));
    upper[c] = select(high < kNoBound, high * scale, Real(kInfinity));
    classify_one(tile, c, lower[c], upper[c]);
  });

  const auto has_nan = tile.team.either(!numbers);
  Real status = only(tile.team.either(!ordered), double{kInfeasible});
  status = select(tile.get(MatrixScalar::status) > 0.0, tile.get(MatrixScalar::status), status);
  status = select(invalid || has_nan, Real(kInvalidData), status);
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
    return {{out.x, plan.n}, {out.y, plan.m}, {out.z, plan.n}, nullptr};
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

/// Zeroes the part of a multiplier that pushes against no bound, or harder than a soft term can.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real admissible_multiplier(const Tile<Team>& tile, int c, Real y) {
  const auto sides = tile.sides(c);
  y = only(sides.equal || (sides.upper && y > 0.0) || (sides.lower && y < 0.0), y);
  return tile.soft() ? term_of(tile, c).admissible(y) : y;
}

/// Fills x and the multipliers from the stage's start. Returns where there is one; elsewhere they are zero.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> load_start(const Tile<Team>& tile) {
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
  read_source(tile, start.z, plan.n, y);
  read_source(tile, start.y, plan.m, y + plan.n);
  auto usable = has_solution(tile, start) && tile.running();
  const Real w = tile.get(Scalar::weight);
  tile.team.each(plan.n + plan.m, [&](int c) {
    y[c] *= w * unit[c];
    usable = usable && abs(y[c]) < kAbsurdStart;
    if (c < plan.n) {
      x[c] *= inverse_power(unit[c]);
      usable = usable && abs(x[c]) < kAbsurdStart;
    }
  });
  usable = !tile.team.either(!usable);
  tile.team.each(plan.n + plan.m, [&](int c) {
    Real multiplier = only(usable, y[c]);
    if (c < plan.n) {
      x[c] = only(usable, x[c]);
    }
    if (c < plan.n && tile.has_l1()) {  // z holds the bound's multiplier and the l1 term's together.
      const int row = plan.n + plan.m + c;
      const Real away = x[c] - tile[Vector::bound][row];
      const Real a = tile[Vector::linear][row];
      const Real slope = select(away > 0.0, a, -a);
      const Real part = select(away == 0.0 || abs(multiplier - slope) <= kSameSlope * a, multiplier, slope);
      y[row] = only(usable, admissible_multiplier(tile, row, part));
      multiplier -= y[row];
    }
    y[c] = admissible_multiplier(tile, c, multiplier);
  });
  return usable;
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
