// PVM's opening from a start that is nearly feasible: it keeps the start's active set, and goes straight to
// the limit w = 0, where the active constraints hold exactly. The steps are those of full_steps.hpp. A wrong
// guess is corrected a few times, and then the method proper starts over.
#pragma once

#include "kernels/active/full_steps.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace kept_set {

/// A start that violates a constraint by more than this, in scaled units, says little of the active set.
inline constexpr double kMostViolation = 1e-2;
/// The largest violation shows the start's error. A side within a few times that of its bound is active.
inline constexpr double kErrorMargin = 3.0;
inline constexpr double kLeastMargin = 1e-5;
/// rho and delta. Each solve gains about as many digits, less those of the problem's condition.
inline constexpr double kRegularisation = 1e-7;
/// A kept set is likely to be right, so each of its factorisations serves this many proximal steps,
/// unless each step changes the system.
inline constexpr int kSolves = 3;

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>>
struct Method {
  static constexpr Needs kNeeds{.reported = Algorithm::pvm, .has_level = true, .forms_products = true};

  PROXFLOCK_PASS static void start(const Tile<Team>& tile, Mask warm) {
    Real violation = 0.0;
    for_terms(tile, [&](auto term) { term.held().violation(violation); });
    violation = tile.team.max(violation);
    for_terms(tile,
              [&](auto term) { term.held().guess_within(max(kErrorMargin * violation, kLeastMargin)); });
    tile.set(Scalar::rho, kRegularisation);
    tile.set(Scalar::delta, kRegularisation);
    tile.end(!(warm && violation <= kMostViolation), kIdle);
  }

  PROXFLOCK_PASS static void prepare(const Tile<Team>& tile) {
    full_steps::revise(tile, tile.get(Scalar::steps) > 0.0);
    full_steps::linearise(tile);
  }

  PROXFLOCK_PASS static Proposal<Real> advance(const Tile<Team>& tile, Mask sound) {
    tile.end(!sound, kIdle);
    for (int solve = 0; solve < (tile.curved() ? 1 : kSolves); ++solve) {
      if (solve > 0) {
        measure(tile, Products::given);
        full_steps::linearise(tile);
      }
      full_steps::take_step(tile, tile.running());
    }
    tile.set(Scalar::step_length, 1.0);
    return full_step(tile);
  }
};

}  // namespace kept_set
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
