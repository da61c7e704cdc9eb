#include "host/device/backend.hpp"

#include <algorithm>

#include "kernels/core/real.hpp"
#include "proxflock/solver.hpp"

namespace proxflock {
namespace {

using kernels::kInfinity;

static_assert(static_cast<int>(Status::level_too_low) == kernels::kLevelTooLow);
static_assert(static_cast<int>(Method::pvm) == static_cast<int>(kernels::Algorithm::pvm));

kernels::Source source_of(const Array& array, double absent) {
  if (!array.given || array.constant) {
    return {.fill = array.constant.value_or(absent)};
  }
  return {.data = array.data, .stride = array.count == kShared ? 0 : array.length};
}

}  // namespace

kernels::Job make_job(const Request& request) {
  const Batch& batch = request.data.batch;
  const Options& options = request.options;
  const ResultView& out = request.out;
  kernels::Job job{
      .start = {source_of(request.start.x, 0), source_of(request.start.y, 0), source_of(request.start.z, 0),
                request.start.status.empty()
                    ? nullptr
                    : reinterpret_cast<const std::int8_t*>(request.start.status.data())},
      .outputs = {out.x.data(), out.y.data(), out.z.data(), out.objective.data(),
                  reinterpret_cast<std::int8_t*>(out.status.data()), out.iterations.data(),
                  reinterpret_cast<std::int8_t*>(out.method.data()), out.primal_residual.data(),
                  out.dual_residual.data(), out.duality_gap.data()},
      .eps_abs = options.eps_abs,
      .eps_rel = options.eps_rel,
      .max_iterations = options.max_iterations,
      .firm_rows = static_cast<int>(options.firm_rows),
      .insist_on_reduction = options.kkt == Kkt::shared};
  job.capped = request.capped;
  if (!request.trace.empty()) {
    job.trace = {request.trace.data(), options.trace.value_or(0), static_cast<int>(request.trace.size()) - 1};
  }
  const double soft_linear = batch.soft_quadratic.given ? 0 : kInfinity;
  const std::array<double, kArrayCount> absent{0, 0, 0, -kInfinity,  kInfinity, -kInfinity,    kInfinity,
                                               0, 0, 0, soft_linear, 0,         kernels::kNaN, 0};
  const auto arrays = arrays_of(batch);
  int k = 0;
  kernels::for_each_source(job.inputs, [&](kernels::Source& source) {
    source = source_of(*arrays[k], absent[k]);
    if (const SlopeRows& slope = request.data.slopes[k]; arrays[k]->given && arrays[k]->slope) {
      source.slope_start = slope.rows.start.data();
      source.slope_column = slope.rows.index.data();
      source.slope_value = slope.values.data();
    }
    ++k;
  });
  job.inputs.upper_p = request.data.upper_p;
  return job;
}

}  // namespace proxflock
