// The terms of a problem. faces.hpp says what each offers.
#pragma once

#include "kernels/terms/barrier.hpp"
#include "kernels/terms/cone_barrier.hpp"
#include "kernels/terms/cone_data.hpp"
#include "kernels/terms/cone_envelopes.hpp"
#include "kernels/terms/cone_held.hpp"
#include "kernels/terms/envelopes.hpp"
#include "kernels/terms/held.hpp"
#include "kernels/terms/interval_checks.hpp"
#include "kernels/terms/interval_data.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Bounds, hard and soft rows, and the l1 term: see row_term.hpp.
template <class Team>
struct Intervals {
  const Tile<Team>& tile;

  [[nodiscard]] PROXFLOCK_INLINE IntervalData<Team> data() const { return {tile}; }
  [[nodiscard]] PROXFLOCK_INLINE IntervalChecks<Team> checks() const { return {tile}; }
  [[nodiscard]] PROXFLOCK_INLINE Barrier<Team> barrier() const { return {tile}; }
  [[nodiscard]] PROXFLOCK_INLINE Envelopes<Team> envelopes(RealOf<Team> delta) const { return {tile, delta}; }
  [[nodiscard]] PROXFLOCK_INLINE Held<Team> held() const { return {tile}; }
};

/// Second-order cones: see cone_rows.hpp.
template <class Team>
struct Cones {
  const Tile<Team>& tile;

  [[nodiscard]] PROXFLOCK_INLINE ConeData<Team> data() const { return {tile}; }
  [[nodiscard]] PROXFLOCK_INLINE ConeChecks<Team> checks() const { return {tile}; }
  [[nodiscard]] PROXFLOCK_INLINE ConeBarrier<Team> barrier() const { return {tile}; }
  [[nodiscard]] PROXFLOCK_INLINE ConeEnvelopes<Team> envelopes(RealOf<Team> delta) const {
    return {tile, delta};
  }
  [[nodiscard]] PROXFLOCK_INLINE ConeHeld<Team> held() const { return {tile}; }
};

/// body(term) for each kind of constraint that the plan has.
template <class Team, class Body>
PROXFLOCK_INLINE void for_terms(const Tile<Team>& tile, Body body) {
  body(Intervals<Team>{tile});
  if constexpr (Team::kCurves) {
    if (tile.curved()) {
      body(Cones<Team>{tile});
    }
  }
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
