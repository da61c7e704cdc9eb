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

/// body(method). Where the team has no such method it does nothing.
PROXFLOCK_EITHER_SIDE
template <class Team, class Body>
PROXFLOCK_SHARED_INLINE void with_method(Algorithm algorithm, Body body) {
  switch (algorithm) {  // clang-format off
    case Algorithm::interior: return body(interior::Method<Team>{});
    case Algorithm::newton: return body(newton::Method<Team>{});
    case Algorithm::pvm: return body(pvm::Method<Team>{});
    case Algorithm::reduction: return body(reduction::Method<Team>{});
    case Algorithm::full_steps: return body(full_steps::Method<Team>{});
    case Algorithm::kept_set: return body(kept_set::Method<Team>{});
    case Algorithm::pivoting: if constexpr (Team::kSerial) { body(pivoting::Method<Team>{}); }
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
