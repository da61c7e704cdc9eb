// Records the iterations of one instance. It reads the iterate and changes nothing in it.
#pragma once

#include "kernels/core/tile.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> is_traced(const Tile<Team>& tile) {
  const Trace& trace = tile.job.trace;
  return trace.rows == nullptr ? everywhere<Real>(false)
                               : tile.team.instance() == static_cast<double>(trace.instance);
}

/// Adds a row where `traced` holds. The figures are in the caller's units.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void add_to_trace(const Tile<Team>& tile, MaskOf<Real> traced, Real objective, Real primal,
                                 Real dual, Real gap) {
  const Trace& trace = tile.job.trace;
  Real level = objective;
  if (tile.needs.has_level) {  // It has no level until its first subproblem has ended.
    level = select(tile.flag(Scalar::coupling), objective - tile.get(Scalar::excess) * tile.cost_unit(),
                   Real(-kInfinity));
  }
  const auto pick = [&](Real value) { return sum_of_lanes(only(traced, value)); };
  if (tile.team.leader() && some(traced) && trace.rows[0].iteration < trace.capacity) {
    trace.rows[static_cast<int>(++trace.rows[0].iteration)] = {pick(tile.get(Scalar::iterations)),
                                                               static_cast<double>(tile.needs.reported),
                                                               pick(primal),
                                                               pick(dual),
                                                               pick(gap),
                                                               pick(tile.get(Scalar::step_length)),
                                                               pick(level)};
  }
  tile.team.sync();
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
