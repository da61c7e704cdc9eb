#include "proxflock/gradients.hpp"

#include <stdexcept>
#include <string>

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

void require_plain(const Batch& batch) {
  require_smooth(batch, "a gradient", "write the term with variables of its own");
  for (const ArrayField& field : kArrays) {
    if (field.in(batch).given && field.in(batch).slope) {
      refuse(field.name, "an affine array has no gradients; pass its values for each instance");
    }
  }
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

Index gradient_size(const ArrayField& field, const Batch& batch, const Shape& shape) {
  return field.length(batch, shape) * (is_shared(field.in(batch)) ? 1 : shape.count);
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
                   const GradientView& out) {
  require_plain(batch);
  const Options backward = backward_options(options);
  // Each of the caller's rows has a gradient.
  const Data data = view_unsurveyed(batch, backward, !options.wait);
  const Shape& shape = data.shape;
  check_solution(solution, shape);
  Backward pass{seed,
                {.x = checked_source("seed.x", seed.x, shape.variables, shape),
                 .y = checked_source("seed.y", seed.y, shape.rows, shape),
                 .z = checked_source("seed.z", seed.z, shape.variables, shape),
                 .w = checked_source("seed.w", seed.w, shape.cone_rows, shape)}};
  double** target = pass.job.gradient;
  for (const ArrayField& field : kDifferentiable) {
    *target++ = checked_target(field.name, out.*field.gradient, gradient_size(field, batch, shape));
  }
  pass.job.degenerate = checked_target("degenerate", out.degenerate, shape.count);
  const std::vector<int> p_places = list_entries(batch.P.pattern, !out.P.empty(), pass.job.p);
  const std::vector<int> a_places = list_entries(batch.A.pattern, !out.A.empty(), pass.job.a);
  const std::vector<int> g_places = list_entries(batch.G.pattern, !out.G.empty(), pass.job.g);
  const ResultView nothing{.memory = out.memory};
  const Request request{
      .data = data, .options = backward, .start = solution, .out = nothing, .backward = &pass};
  make_backend(data, backward, Use::one_backward_pass, device_data(request))->run(request);
}

Gradients differentiate(const Batch& batch, const Result& result, const Seed& seed, const Options& options) {
  const Shape shape = shape_of(batch);
  Gradients all{.degenerate = std::vector<std::int8_t>(shape.count)};
  GradientView view{.degenerate = all.degenerate};
  for (const ArrayField& field : kDifferentiable) {
    const Index size = field.in(batch).given ? gradient_size(field, batch, shape) : 0;
    require_memory(static_cast<double>(size) * sizeof(double), "the gradients");
    view.*field.gradient = all.*field.owned_gradient = std::vector<double>(size);
  }
  differentiate(batch, result.start(), seed, options, view);
  return all;
}

}  // namespace proxflock
