// `newton` in the limit of a vanishing delta, with full steps: each solves with the guessed active set as
// equalities, and then releases the constraints that pull the wrong way and takes in the violated ones.
// One more solve with the same factorisation shows what pushing those back would do to the others,
// which spares about one step in four.
//
// Where few constraints bind, or a warm start knows which, that takes far fewer and cheaper steps than any
// safe method. It can cycle, so an instance whose changes stop falling stores nothing and goes on to the next
// stage.
#pragma once

#include "kernels/presolve/soft_rows.hpp"
#include "kernels/verdict/verdict.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace full_steps {

inline constexpr double kRho = 1e-12;
inline constexpr double kRowDelta = 1e-12;
/// A bound lies on the diagonal, where any weight is safe.
inline constexpr double kBoundWeight = 1e30;
/// After a lost pivot, which held rows that depend on others cause. Further steps make up for it.
inline constexpr double kSafeRowDelta = 1e-8;
/// Beside a curved boundary they serve the dense solver too, which needs more of both.
inline constexpr double kCurvedRho = 1e-10;
inline constexpr double kCurvedDelta = 1e-9;
/// The steps that may change no fewer constraints than the best step before them.
inline constexpr double kPatience = 3;

/// Revises the active set where `revising` holds, and returns how many constraints changed.
template <class Team, class Foresee, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real revise(const Tile<Team>& tile, MaskOf<Real> revising, Foresee foresee) {
  Real changes = 0.0;
  for_terms(tile, [&](auto term) { term.held().revise(revising, changes, foresee); });
  return tile.team.sum(changes);
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real revise(const Tile<Team>& tile, MaskOf<Real> revising) {
  return revise(tile, revising, [](int /*c*/, Real& /*value*/, Real& /*y*/) {});
}

/// A change of the active set leaves the panels before the first that it reaches. In MPC that is much of them
/// where the ordering begins with the last stages, in which constraints seldom bind.
template <class Team>
PROXFLOCK_INLINE int kept_panels(const Tile<Team>& tile) {
  if constexpr (Team::kSerial) {
    return static_cast<int>(lane_of(tile.own[static_cast<int>(Scalar::kept_panels)], 0));
  } else {
    return 0;
  }
}

/// Fills the KKT system from the active set. Returns how many constraints it holds.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Real linearise(const Tile<Team>& tile) {
  const int n = tile.plan.n;
  const auto weight = tile[Vector::weight];
  const Real row_weight = 1.0 / tile.get(Scalar::delta);
  [[maybe_unused]] int kept = kept_panels(tile);
  const auto weigh = [&](int c, MaskOf<Real> exact, Real otherwise) {
    const Real renewed = select(exact, tile.node_of(c) < n ? Real(kBoundWeight) : row_weight, otherwise);
    if constexpr (Team::kSerial) {
      if (kept > 0 && some(renewed != weight[c])) {
        const int unaffected = tile.plan.sparse.unaffected[tile.node_of(c)];
        kept = unaffected < kept ? unaffected : kept;
      }
    }
    return weight[c] = renewed;
  };
  Real held = 0.0;
  for_terms(tile, [&](auto term) { term.held().linearise(held, weigh); });
  if constexpr (Team::kSerial) {
    tile.set(Scalar::kept_panels, kept);
  }
  return tile.team.sum(held);
}

/// Where force(c) on some soft row is far past its linear weight. That is a row which can hardly move, and to
/// hold it takes all the others far away.
template <class Team, class Force, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> is_wild(const Tile<Team>& tile, Force force) {
  constexpr double kFarPast = 3;
  auto wild = everywhere<Real>(false);
  tile.team.each(tile.plan.m, [&](int i) {
    const int c = tile.plan.n + i;
    const Real own = force(c);
    if (tile.plan.presolve.role[c] != kEqualityRole && some(own != 0.0)) {
      const presolve::SoftInterval<Real> row = presolve::interval_of(tile, c);
      const Real slope = select(own > 0.0, row.slope[1], row.slope[0]);
      const Real outside = max(tile[Vector::value][c] - row.bound[1], row.bound[0] - tile[Vector::value][c]);
      wild = wild || (slope > 0.0 && abs(own) > kFarPast * (slope + max(row.curvature[0], row.curvature[1]) *
                                                                        max(outside, 0.0)));
    }
  });
  return tile.team.either(wild);
}

/// Pushes on each violated constraint by its violation, and leaves the response in `step` and `row_change`.
/// Returns the multiple of those forces that is best for the dual objective.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real push_back(const Tile<Team>& tile, ArrayOf<Team> force) {
  const int n = tile.plan.n;
  const auto gradient = tile[Vector::gradient];
  const auto step = tile[Vector::step];
  Real square = 0.0;
  for_terms(tile, [&](auto term) { term.held().push(tile.running(), force, square); });
  square = tile.team.sum(square);
  if (!tile.team.any(square > 0.0)) {
    return 0.0;
  }
  multiply_a_transposed(tile, force + n, gradient);  // A row that has no weight cannot take a shift.
  tile.team.each(n, [&](int j) { gradient[j] += force[j]; });
  clear(tile, tile[Vector::shift], tile.plan.constraints);
  kkt::solve(tile, gradient, tile[Vector::shift], step, tile[Vector::row_change]);
  Real curvature = 0.0;
  tile.team.each(n, [&](int j) { curvature -= gradient[j] * step[j]; });
  curvature = tile.team.sum(curvature);
  return only(square > 0.0 && curvature > 0.0, square / curvature);
}

/// Revises the active set for the next step, and counts the steps that bring it no nearer to settling.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void look_ahead(const Tile<Team>& tile, MaskOf<Real> stepped) {
  const int n = tile.plan.n;
  const auto step = tile[Vector::step];
  const auto force = tile[Vector::spare_shift];
  const Real length = push_back(tile, force);
  const bool soft = tile.plan.presolve.soft;
  const auto none = everywhere<Real>(false);
  const auto went_wild =
      soft ? is_wild(tile,
                     [&](int c) {
                       return only(abs(tile[Vector::held][c]) != kBeyond, tile[Vector::multiplier][c]);
                     })
           : none;
  const auto goes_wild = soft ? is_wild(tile, [&](int c) { return length * force[c]; }) : none;
  const Real changes = revise(tile, stepped, [&](int c, Real& value, Real& y) {
    const int node = tile.node_of(c);
    const Real reaction = node < n ? kBoundWeight * step[node] : tile[Vector::row_change][c - n];
    const auto ahead = length > 0.0 && !went_wild;
    const Real later = y + only(ahead, length * (reaction + force[c]));
    if (soft && some(went_wild || goes_wild)) {  // Only the soft rows learn from such a step.
      const Real held = tile[Vector::held][c];
      const auto gives =
          !term_of(tile, c).hard() || everywhere<Real>(tile.plan.presolve.role[node] == kSlackRole);
      const Real nearest = bounds_of(tile).nearest(c, value);
      value = select(went_wild && held == kInside, nearest,
                     value + force[c] + only(ahead && !goes_wild, length * step[node]));
      y = select(gives || !(went_wild || goes_wild), later, select(went_wild, held, y));
    } else {
      value = value + force[c] + only(ahead, length * step[node]);
      y = later;
    }
  });
  const auto fewer = stepped && changes < tile.get(Scalar::least_primal);
  tile.set_together([&](auto set) {
    set(Scalar::least_primal, fewer, changes);
    set(Scalar::idle_steps, stepped && !fewer && (changes > 0.0 || everywhere<Real>(!tile.curved())),
        tile.get(Scalar::idle_steps) + 1.0);
    set(Scalar::flex, changes > 0.0 && everywhere<Real>(tile.curved()), flex_of_cost(tile));
  });
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void take_step(const Tile<Team>& tile, MaskOf<Real> running) {
  const int n = tile.plan.n;
  const auto x = tile[Vector::value];
  const auto step = tile[Vector::step];
  const auto change = tile[Vector::row_change];
  const auto px = tile[Vector::px];
  const auto force = tile[Vector::residual];
  const auto q = tile[Vector::q];
  const Real w = tile.get(Scalar::weight);
  kkt::solve(tile, force, tile[Vector::shift], step, change);
  tile.team.each(n, [&](int j) { x[j] = select(running, x[j] + step[j], x[j]); });
  const Held<Team> held{tile};
  for_terms(tile, [&](auto term) { term.held().renew(running); });
  // An active bound's multiplier is whatever balances the rest. The verdict reuses the products.
  multiply_all(tile);
  tile.team.each(n, [&](int j) { held.balance(j, running, -(w * (px[j] + q[j]) + force[j])); });
}

/// Curved boundaries hold x where P does not. A Newton step is as long as the error before it, so one within
/// the allowed error shows that no weak curvature hides a larger one.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void bound_flex(const Tile<Team>& tile, MaskOf<Real> stepped) {
  const Real x_size = largest_of(tile.team, tile[Vector::value], tile.plan.n);
  const Real y_size = largest_of(tile.team, tile[Vector::multiplier], tile.plan.constraints);
  const Real length = largest_of(tile.team, tile[Vector::step], tile.plan.n);
  const auto is_short = stepped && length <= kSettledError * settled_violation(tile, x_size, y_size);
  tile.set(Scalar::flex, select(is_short, min(flex_of_cost(tile), 1.0), flex_of_cost(tile)));
}

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>>
struct Method {
  static constexpr Needs kNeeds{.shortcut = true, .forms_products = true};

  PROXFLOCK_INLINE static void start(const Tile<Team>& tile, Mask /*warm*/) {
    tile.set_together([&](auto set) {
      set(Scalar::rho, tile.curved() ? kCurvedRho : kRho);
      set(Scalar::delta, tile.curved() ? kCurvedDelta : kRowDelta);
      set(Scalar::least_primal, kInfinity);
    });
  }

  PROXFLOCK_INLINE static void prepare(const Tile<Team>& tile) {
    const Real held = linearise(tile);
    tile.end(tile.get(Scalar::idle_steps) > kPatience || held > static_cast<double>(tile.plan.n), kIdle);
  }

  PROXFLOCK_INLINE static Proposal<Real> advance(const Tile<Team>& tile, Mask sound) {
    const Mask stepping = tile.running() && sound;
    if (tile.team.any(tile.running() && !sound)) {
      tile.end(!sound && tile.get(Scalar::delta) == kSafeRowDelta, kIdle);
      tile.set(Scalar::delta, !sound, kSafeRowDelta);
    }
    take_step(tile, stepping);
    if (tile.curved()) {
      bound_flex(tile, stepping);
    }
    look_ahead(tile, stepping);
    if (Team::kSerial && !tile.curved()) {
      tile.set(Scalar::kept_panels, tile.plan.sparse.panel_count - tile.plan.sparse.leaf_panel_count);
    }
    return full_step(tile);
  }
};

}  // namespace full_steps
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
