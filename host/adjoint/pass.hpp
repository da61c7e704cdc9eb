// One checked backward pass, and the devices that run it.
#pragma once

#include <array>
#include <vector>

#include "host/cuda/gpu.hpp"
#include "host/device/backend.hpp"
#include "host/solve/key.hpp"
#include "kernels/core/adjoint_job.hpp"
#include "proxflock/gradients.hpp"

namespace proxflock {

struct BackwardPass {
  /// Where one array's gradient goes.
  struct Target {
    double* data = nullptr;  ///< Null where it is not wanted.
    Index length = 0;
    bool summed = false;
  };

  const Data& data;
  const Options& options;
  const Start& solution;
  const Seed& seed;
  const GradientView& out;
  std::array<Target, kernels::kDifferentiableCount> targets{};
  /// These two hold the caller's own pointers.
  kernels::Job job{};
  kernels::AdjointJob adjoint{};
};

/// Everything that the kernels read by instance: the seven arrays, c, the solution and the seed.
[[nodiscard]] inline auto sources_of(kernels::Job& job, kernels::AdjointJob& adjoint) {
  kernels::Inputs& in = job.inputs;
  return std::array{&in.p, &in.q,        &in.a,        &in.l,        &in.u,      &in.lb,     &in.ub,
                    &in.c, &job.start.x, &job.start.y, &job.start.z, &adjoint.x, &adjoint.y, &adjoint.z};
}

/// The caller's arrays, in the same order.
[[nodiscard]] inline auto arrays_of(const BackwardPass& pass) {
  const Batch& batch = pass.data.batch;
  return std::array{&batch.P.values,  &batch.q,     &batch.A.values, &batch.l,         &batch.u,
                    &batch.lb,        &batch.ub,    &batch.c,        &pass.solution.x, &pass.solution.y,
                    &pass.solution.z, &pass.seed.x, &pass.seed.y,    &pass.seed.z};
}

/// `device` is as for `plan_key`.
[[nodiscard]] inline Lease<Plan> lease_plan(const BackwardPass& pass, std::string_view device,
                                            const PlanTarget& target) {
  return {plan_key("gradients", device, pass.data, pass.options),
          [&] { return make_plan(pass.data.batch, pass.data.shape, pass.options, {}, target); }};
}

void differentiate_on_cpu(const BackwardPass& pass);
void differentiate_on_gpu(const BackwardPass& pass, const cuda::Gpu& gpu);

}  // namespace proxflock
