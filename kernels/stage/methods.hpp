// The one list of the methods. Each is a struct of static members:
//
//     kNeeds                  what the rest of the kernels know of it; see core/tile.hpp
//     start(tile, warm)       once the instance and its start are loaded and measured
//     prepare(tile)           fills the KKT system's weights
//     advance(tile, sound)    steps, once the system is factored, and returns a Proposal for the verdict
#pragma once

#include "kernels/active/kept_set.hpp"
#include "kernels/active/pivoting.hpp"
#include "kernels/active/reduction.hpp"
#include "kernels/methods/interior.hpp"
#include "kernels/methods/pvm.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// body(method). A GPU's lone thread has `interior` and one shortcut, which spares nvcc the rest.
PROXFLOCK_EITHER_SIDE
template <class Team, class Body>
PROXFLOCK_SHARED_INLINE void with_method(Algorithm algorithm, Body body) {
  constexpr bool kAll = Team::kSerial || Team::kWarps;
  constexpr bool kSearches = Team::kSerial || !Team::kCurves;
  switch (algorithm) {  // clang-format off
    case Algorithm::interior: return body(interior::Method<Team>{});
    case Algorithm::pivoting: if constexpr (kSearches) { body(pivoting::Method<Team>{}); } return;
    case Algorithm::newton: if constexpr (kAll) { body(newton::Method<Team>{}); } return;
    case Algorithm::pvm: if constexpr (kAll) { body(pvm::Method<Team>{}); } return;
    case Algorithm::reduction: if constexpr (kAll && kSearches) { body(reduction::Method<Team>{}); } return;
    case Algorithm::full_steps: if constexpr (kAll || Team::kCurves) { body(full_steps::Method<Team>{}); } return;
    case Algorithm::kept_set: if constexpr (kAll) { body(kept_set::Method<Team>{}); } return;
  }  // clang-format on
}

template <class Team>
PROXFLOCK_SHARED_INLINE Needs needs_of(const Stage& stage) {
  Needs needs;
  with_method<Team>(stage.algorithm, [&](auto method) {
    constexpr Needs kOwn = decltype(method)::kNeeds;
    needs = kOwn;
  });
  return needs;
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
