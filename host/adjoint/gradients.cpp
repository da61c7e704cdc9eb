#include "proxflock/gradients.hpp"

#include <cmath>
#include <stdexcept>
#include <string>

#include "host/batch/outputs.hpp"
#include "host/batch/validate.hpp"
#include "host/solve/data.hpp"
#include "host/solve/device_choice.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock {
namespace {

constexpr auto kDifferentiable = std::span(kArrays).first<kernels::kDifferentiableCount>();

[[noreturn]] void refuse(std::string_view name, const std::string& reason) {
  throw std::invalid_argument(std::string(name) + ": " + reason);
}

kernels::Source checked_source(std::string_view name, const Array& array, Index length, const Shape& shape) {
  if (!array.given || array.constant) {
    return source_of(array);
  }
  if (array.count != kShared && array.count != shape.count) {
    refuse(name,
           "expected " + std::to_string(shape.count) + " instances, got " + std::to_string(array.count));
  }
  if (shape.count > 0 && (array.length != length || array.slope || (length > 0 && array.data == nullptr))) {
    refuse(name, "expected " + std::to_string(length) + " entries for each instance, got " +
                     std::to_string(array.length));
  }
  return source_of(array);
}

void check_solution(const Start& solution, const Shape& shape) {
  const auto check = [&](std::string_view name, const Array& array, Index length) {
    if (length > 0 && (!array.given || array.constant)) {
      refuse(name, "expected the solve's answers");
    }
    checked_source(name, array, length, shape);
  };
  check("solution.x", solution.x, shape.variables);
  check("solution.y", solution.y, shape.rows);
  check("solution.z", solution.z, shape.variables);
  check("solution.w", solution.w, shape.cone_rows);
  if (!solution.status.empty() && std::ssize(solution.status) != shape.count) {
    refuse("solution.status", "expected " + std::to_string(shape.count) + " entries");
  }
}

/// Of the array as it is stored, so that of an affine one is its base's.
Index gradient_size(const ArrayField& field, const Batch& batch, const Shape& shape) {
  return field.length(batch, shape) * (field.in(batch).count == kShared ? 1 : shape.count);
}

/// Null where it is not wanted.
template <class T>
T* checked_target(std::string_view name, std::span<T> buffer, Index size) {
  if (!buffer.empty() && std::ssize(buffer) != size) {
    refuse("out." + std::string(name),
           "expected " + std::to_string(size) + " entries or none, got " + std::to_string(buffer.size()));
  }
  return buffer.empty() ? nullptr : buffer.data();
}

void set_targets(const Batch& batch, const Shape& shape, const GradientView& out, kernels::AdjointJob& job) {
  if (!batch.l1.given && !(out.l1.empty() && out.l1_center.empty())) {
    refuse("out.l1", "expected no gradient of an l1 term, since the batch has none");
  }
  if (!batch.soft_linear.given && !batch.soft_quadratic.given &&
      !(out.soft_linear.empty() && out.soft_quadratic.empty())) {
    refuse("out.soft", "expected no gradient of soft rows, since the batch has none");
  }
  for (int k = 0; k < kernels::kDifferentiableCount; ++k) {
    const ArrayField& field = kArrays[k];
    const std::span<double> buffer = out.*field.gradient;
    const Index in_parts = field.length(batch, shape) * shape.count;
    job.summed[k] = !buffer.empty() && std::ssize(buffer) != in_parts;
    job.gradient[k] =
        checked_target(field.name, buffer, job.summed[k] ? gradient_size(field, batch, shape) : in_parts);
  }
  job.degenerate = checked_target("degenerate", out.degenerate, shape.count);
}

void require_apart(const GradientView& out, const Batch& batch, const Start& solution, const Seed& seed) {
  Outputs outputs;
  for (const ArrayField& field : kDifferentiable) {
    outputs.add(field.name, out.*field.gradient);
  }
  outputs.add("degenerate", out.degenerate);
  outputs.require_apart(batch);
  outputs.require_apart("the solution", solution.status);
  for (const Array* array : {&solution.x, &solution.y, &solution.z, &solution.w}) {
    outputs.require_apart("the solution", *array);
  }
  for (const Array* array : {&seed.x, &seed.y, &seed.z, &seed.w}) {
    outputs.require_apart("the seed", *array);
  }
}

/// See kernels::AdjointJob::slopes.
SlopeRows transposed_slopes(const Data& data) {
  const auto parameters = static_cast<int>(data.batch.theta.length);
  SlopeRows all{.rows = gather_lists(kernels::kOfTheta * parameters, [&](auto emit) {
                  for (int array = 0; array < kernels::kOfTheta; ++array) {
                    const OwnedLists& rows = data.slopes[array].rows;
                    for (int row = 0; row < rows.count(); ++row) {
                      for (int e = rows.start[row]; e < rows.start[row + 1]; ++e) {
                        emit((array * parameters) + rows.index[e], row, e);
                      }
                    }
                  }
                })};
  for (int list = 0; list < all.rows.count(); ++list) {
    for (int e = all.rows.start[list]; e < all.rows.start[list + 1]; ++e) {
      all.values.push_back(data.slopes[list / parameters].values[all.rows.slot[e]]);
    }
  }
  return all;
}

/// Returns what `entries` points into.
std::vector<int> list_entries(const Pattern& pattern, bool wanted, kernels::StoredEntries& entries) {
  const int count = wanted ? static_cast<int>(pattern.size()) : 0;
  std::vector<int> places(2L * count);
  if (wanted) {
    for_entries(pattern, [&](int i, int j, int k) {
      places[k] = i;
      places[count + k] = j;
    });
  }
  entries = {count, places.data()};
  return places;
}

/// Each instance has its own active set, so none can use the shared reduction.
Options backward_options(const Options& given) {
  return {.method = Method::interior,
          .device = given.device,
          .kkt = given.kkt == Kkt::shared ? Kkt::automatic : given.kkt,
          .eps_abs = given.eps_abs,
          .threads = given.threads,
          .stream = given.stream,
          .progress = given.progress,
          .wait = given.wait};
}

/// Some device memory of the pass, beside the batch's; or null.
const void* device_data(const Request& request) {
  for (const Array* array : request.vectors()) {
    if (array->given && array->memory == Memory::device && array->data != nullptr) {
      return array->data;
    }
  }
  const kernels::AdjointJob& job = request.backward->job;
  const void* target = job.degenerate;
  for (const double* gradient : job.gradient) {
    target = gradient != nullptr ? gradient : target;
  }
  return request.out.memory == Memory::device ? target : nullptr;
}

}  // namespace

void differentiate(const Batch& batch, const Start& solution, const Seed& seed, const Options& options,
                   const GradientView& out, double smoothing) {
  if (!std::isfinite(smoothing) || smoothing < 0) {
    refuse("smoothing", "expected a finite number of at least 0, got " + std::to_string(smoothing));
  }
  const Options backward = backward_options(options);
  // Each of the caller's rows has a gradient.
  const Data data = view_unsurveyed(batch, backward, !options.wait);
  const Shape& shape = data.shape;
  check_solution(solution, shape);
  Backward pass{seed,
                {.x = checked_source("seed.x", seed.x, shape.variables, shape),
                 .y = checked_source("seed.y", seed.y, shape.rows, shape),
                 .z = checked_source("seed.z", seed.z, shape.variables, shape),
                 .w = checked_source("seed.w", seed.w, shape.cone_rows, shape),
                 .smoothing = smoothing}};
  set_targets(batch, shape, out, pass.job);
  require_apart(out, batch, solution, seed);
  const SlopeRows slopes = out.theta.empty() || shape.count == 0 ? SlopeRows{} : transposed_slopes(data);
  if (!slopes.values.empty()) {
    pass.job.slopes = {.slope_start = slopes.rows.start.data(),
                       .slope_column = slopes.rows.index.data(),
                       .slope_value = slopes.values.data()};
  }
  const auto list = [&](const Matrix& matrix, std::span<double> gradient, kernels::StoredEntries& entries) {
    return list_entries(matrix.pattern, !gradient.empty() || (matrix.values.slope && !out.theta.empty()),
                        entries);
  };
  const std::vector<int> p_places = list(batch.P, out.P, pass.job.p);
  const std::vector<int> a_places = list(batch.A, out.A, pass.job.a);
  const std::vector<int> g_places = list(batch.G, out.G, pass.job.g);
  const ResultView nothing{.memory = out.memory};
  const Request request{
      .data = data, .options = backward, .start = solution, .out = nothing, .backward = &pass};
  make_backend(data, backward, Use::one_backward_pass, device_data(request))->run(request);
}

Gradients differentiate(const Batch& batch, const Result& result, const Seed& seed, const Options& options,
                        double smoothing) {
  const Shape shape = shape_of(batch);
  Gradients all{.degenerate = std::vector<std::int8_t>(shape.count)};
  GradientView view{.degenerate = all.degenerate};
  for (const ArrayField& field : kDifferentiable) {
    const Index size = field.in(batch).given ? gradient_size(field, batch, shape) : 0;
    require_memory(static_cast<double>(size) * sizeof(double), "the gradients");
    view.*field.gradient = all.*field.owned_gradient = std::vector<double>(size);
  }
  differentiate(batch, result.start(), seed, options, view, smoothing);
  return all;
}

}  // namespace proxflock
