// Writes the answers of the instances that have ended, in the caller's units.
#pragma once

#include "kernels/load/relaxation.hpp"
#include "kernels/verdict/verdict.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Real>
PROXFLOCK_INLINE MaskOf<Real> has_no_verdict(Real status) {
  return status >= double{kIterationLimit} && status <= double{kNumericalError};
}

/// Writes x, y and w where `whole` holds, and z where `with_z` does.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void store_vectors(const Tile<Team>& tile, Real status, MaskOf<Real> whole,
                                    MaskOf<Real> with_z) {
  const Plan& plan = tile.plan;
  const Outputs& out = tile.job.outputs;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto refused = status == double{kNonconvex} || status == double{kInvalidData};
  const auto no_point = refused || status == double{kInfeasible};
  const auto no_multipliers = status == double{kUnbounded};
  const Real to_caller = inverse_power(tile.get(Scalar::cost_scale));
  const Real reach = tile.get(Scalar::reach);
  const int n = plan.n;
  with_scales(tile, [&](auto unit, auto /*row_norm*/) {
    write_entries(tile.team, out.x, n, whole || status == double{kNearestFound},
                  [=](int j) { return select(no_point, Real(kNaN), x[j] * unit[j] * reach); });
    const auto in_callers_units = [=](int c, Real multiplier) {
      return select(refused, Real(kNaN), multiplier * to_caller * inverse_power(Real(unit[c])));
    };
    if (tile.curved()) {
      write_entries(tile.team, out.w, plan.cones.rows, whole, [=, first = first_cone_row(plan)](int i) {
        return in_callers_units(first + i, only(!no_multipliers, y[first + i]));
      });
    }
    if (plan.folding.count > 0) {
      return folding::store_multipliers(tile, whole, with_z, status == double{kRayFound}, [=](int c) {
        return in_callers_units(c, only(!no_multipliers, y[c]));
      });
    }
    write_entries(tile.team, out.z, n, with_z,
                  [=, &tile](int j) { return in_callers_units(j, tile.on_variable(y, j)); });
    write_entries(tile.team, out.y, plain_rows(plan), whole,
                  [=](int i) { return in_callers_units(n + i, only(!no_multipliers, y[n + i])); });
  });
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void store_figures(const Tile<Team>& tile, Real status, MaskOf<Real> where) {
  const Outputs& out = tile.job.outputs;
  const auto has_figures = status == double{kSolved} || status == double{kRelaxed} ||
                           status == double{kFeasible} || status == double{kLevelTooLow} ||
                           status >= double{kUnsettled} || has_no_verdict(status);
  const auto figure = [&](Scalar scalar) { return select(has_figures, tile.get(scalar), Real(kNaN)); };
  Real objective = select(status == double{kInfeasible}, Real(kInfinity), figure(Scalar::objective));
  objective = select(status == double{kUnbounded}, Real(-kInfinity), objective);
  tile.team.write_one(out.objective, objective, where);
  tile.team.write_one(out.primal_residual, figure(Scalar::primal_residual), where);
  tile.team.write_one(out.dual_residual, figure(Scalar::dual_residual), where);
  tile.team.write_one(out.duality_gap, figure(Scalar::duality_gap), where);
}

/// Stores the instances that have ended, and leaves their lanes idle. An instance without a verdict replaces
/// an earlier stage's iterate only where it is better.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void store(const Tile<Team>& tile) {
  const Team& team = tile.team;
  const Outputs& out = tile.job.outputs;
  Real status = tile.get(Scalar::status);
  const auto ended = status > 0.0;
  if (!team.any(ended)) {
    return;
  }
  const Real arrival = tile.get(Scalar::arrival);
  auto whole = ended;
  auto with_status = ended;
  if (seeks_ray(tile.stage)) {
    whole = status == double{kRayFound};
    with_status = whole || status == double{kRefuted};
  } else if (tile.stage.variant >= Variant::softened) {
    status = relaxation::outcome(tile, status);
    with_status = status > 0.0;
    whole = with_status && status != double{kNearestFound};
  } else if (tile.stage.goal == Goal::feasibility) {
    // A feasible point completes the proof that a ray began. Otherwise only infeasibility is news.
    const auto unbounded = status == double{kFeasible} && arrival == double{kRayFound};
    whole = unbounded || status == double{kInfeasible};
    with_status =
        whole || (status == double{kRefuted} && arrival != double{kRayFound} && arrival != double{kSuspect});
    status = select(unbounded, Real(kUnbounded), status);
  } else {
    whole = with_status = ended && !(has_no_verdict(status) && arrival == double{kUnsettled});
    if (const auto again = has_no_verdict(status) && has_no_verdict(arrival); team.any(again)) {
      const Real earlier = max(max(team.read_one(out.primal_residual), team.read_one(out.dual_residual)),
                               team.read_one(out.duality_gap));
      whole = whole && !(again && earlier <= best_error(tile));
      team.sync();
    }
  }
  store_vectors(tile, status, whole, whole && status != double{kUnbounded});
  store_figures(tile, status, whole);

  const double method = tile.stage.number != 0 ? tile.stage.number : static_cast<int>(tile.needs.reported);
  const auto refused = status == double{kNonconvex} || status == double{kInvalidData};
  team.write_one(out.method, only(!refused, method), whole);
  team.write_one(out.iterations, tile.get(Scalar::iterations), ended);
  team.write_one(out.status, status, with_status);
  tile.set(Scalar::status, ended, double{kIdle});
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
