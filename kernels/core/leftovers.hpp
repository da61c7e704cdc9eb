// The last word on the instances that the stages left without a public status.
#pragma once

#include <cstdint>

#include "kernels/core/job.hpp"
#include "kernels/core/plan.hpp"
#include "kernels/core/real.hpp"

namespace proxflock::kernels {

/// Gives an instance that no stage reached, or whose ray found no feasible point, the origin as its iterate
/// and infinite residuals. After a time limit, an instance that was still to be handed on says so too.
PROXFLOCK_SHARED_INLINE void settle_leftover(const Job& job, const Plan& plan, std::int64_t instance,
                                             bool timed_out) {
  const Outputs& out = job.outputs;
  const int n = plan.n;
  const int m = given_rows(plan);
  const std::int8_t status = out.status[instance];
  if (status == kNearestFound) {  // The relaxation did not finish. The certificate is still there.
    out.status[instance] = kInfeasible;
    for (int j = 0; j < n; ++j) {
      out.x[instance * n + j] = kNaN;
    }
  }
  if (status == kUnsettled) {
    out.status[instance] = kSolved;
  }
  if (status == kPending) {
    out.iterations[instance] = 0;
    out.method[instance] = 0;
  }
  const bool spent = status != kPending && out.iterations[instance] >= job.max_iterations;
  if (status == kIterationLimit || status == kNumericalError || status >= kRefuted) {
    out.status[instance] = spent ? kIterationLimit : (timed_out ? kTimeLimit : kNumericalError);
  }
  if (status != kPending && status != kRayFound) {
    return;
  }
  out.status[instance] = spent ? kIterationLimit : (timed_out ? kTimeLimit : kNumericalError);
  for (int j = 0; j < n; ++j) {
    out.x[instance * n + j] = 0;
    out.z[instance * n + j] = 0;
  }
  for (int i = 0; i < m; ++i) {
    out.y[instance * m + i] = 0;
  }
  for (int i = 0; i < plan.cones.rows; ++i) {
    out.w[instance * plan.cones.rows + i] = 0;
  }
  const Source& c = job.inputs.c;
  const Source& theta = job.inputs.theta;
  double constant = c.data == nullptr ? c.fill : c.data[instance * c.stride];
  for (int k = 0; c.slope_start != nullptr && k < c.slope_start[1]; ++k) {
    constant += c.slope_value[k] * theta.data[instance * theta.stride + c.slope_column[k]];
  }
  out.objective[instance] = constant;
  out.primal_residual[instance] = kInfinity;
  out.dual_residual[instance] = kInfinity;
  out.duality_gap[instance] = kInfinity;
}

}  // namespace proxflock::kernels
