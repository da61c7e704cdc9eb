#include "host/device/backend.hpp"

namespace proxflock {

static_assert(static_cast<int>(Status::level_too_low) == kernels::kLevelTooLow);
static_assert(static_cast<int>(Method::pvm) == static_cast<int>(kernels::Algorithm::pvm));

std::array<const Array*, kVectorCount> Request::vectors() const {
  static constexpr Seed kNone;
  const Seed& seed = backward != nullptr ? backward->seed : kNone;
  return {&start.x, &start.y, &start.z, &start.w, &seed.x, &seed.y, &seed.z, &seed.w};
}

bool Request::reaches_a_device() const {
  const auto on_device = [](const Array* array) { return array->given && array->memory == Memory::device; };
  return device_data(data.batch) != nullptr || out.memory == Memory::device ||
         std::ranges::any_of(vectors(), on_device);
}

const void* device_data(const Batch& batch) {
  for (const ArrayField& field : kArrays) {
    const Array& array = field.in(batch);
    if (array.given && array.memory == Memory::device && !array.constant && array.data != nullptr) {
      return array.data;
    }
  }
  return nullptr;
}

namespace {

/// See kernels::Job::precision.
double precision_of(const Request& request) {
  const Options usual;
  const Options& options = request.options;
  double lowest = 0;
  if (options.widen_tolerances && options.eps_abs == usual.eps_abs && options.eps_rel == usual.eps_rel) {
    for (const ArrayField& field : kArrays) {
      lowest = std::max(lowest, field.in(request.data.batch).precision);
    }
  }
  return lowest;
}

}  // namespace

Stages stages_of(const Request& request, const Plan& plan, bool warm) {
  Stages stages(plan.tables, request.options, warm, request.capped, precision_of(request) > 0);
  if (request.stages != nullptr) {
    stages.number();
    request.stages->assign(stages.list().begin(), stages.list().end());
  }
  return stages;
}

kernels::Source source_of(const Array& array, double absent) {
  if (!array.given || array.constant) {
    return {.fill = array.constant.value_or(absent)};
  }
  return {.data = array.data, .stride = array.count == kShared ? 0 : array.length};
}

kernels::Job make_job(const Request& request) {
  const Batch& batch = request.data.batch;
  const Options& options = request.options;
  const Start& start = request.start;
  kernels::Job job{
      .start = {source_of(start.x), source_of(start.y), source_of(start.z),
                start.status.empty() ? nullptr : reinterpret_cast<const std::int8_t*>(start.status.data()),
                source_of(start.w)},
      .eps_abs = options.eps_abs,
      .eps_rel = options.eps_rel,
      .p_precision = batch.P.values.precision,
      .precision = precision_of(request),
      .max_iterations = options.max_iterations,
      .firm_rows = static_cast<int>(options.firm_rows),
      .firm_cone_rows = std::reduce(batch.cones.begin(), batch.cones.begin() + options.firm_cones),
      .insist_on_reduction = options.kkt == Kkt::shared,
      .known_convex = request.backward != nullptr,
      .capped = request.capped};
  const auto point = []<class T>(auto /*name*/, Index /*length*/, T*& to, auto from) {
    to = reinterpret_cast<T*>(from.data());
  };
  for_each_answer(request.data.shape, point, job.outputs, request.out);
  if (!request.trace.empty()) {
    job.trace = {request.trace.data(), options.trace.value_or(0), static_cast<int>(request.trace.size()) - 1};
  }
  for (int k = 0; k < kArrayCount; ++k) {
    const Array& array = kArrays[k].in(batch);
    kernels::Source& source = job.inputs.*kArrays[k].source = source_of(array, kArrays[k].absent);
    if (array.given && array.slope) {
      const auto& slopes = request.data.slopes;
      const SlopeRows& slope = k == array_index("u") && slopes[k] == slopes[array_index("l")]
                                   ? slopes[array_index("l")]
                                   : slopes[k];
      source.slope_start = slope.rows.start.data();
      source.slope_column = slope.rows.index.data();
      source.slope_value = slope.values.data();
    }
  }
  if (batch.soft_quadratic.given && !batch.soft_linear.given) {
    job.inputs.soft_linear.fill = 0;
  }
  job.inputs.upper_p = request.data.upper_p;
  return job;
}

}  // namespace proxflock
