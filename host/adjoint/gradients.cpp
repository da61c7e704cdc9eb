#include "proxflock/gradients.hpp"

#include <stdexcept>
#include <string>

#include "host/adjoint/pass.hpp"
#include "host/batch/validate.hpp"
#include "host/solve/data.hpp"
#include "host/solve/device_choice.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock {
namespace {

using kernels::kDifferentiableCount;

[[noreturn]] void refuse(std::string_view name, const std::string& reason) {
  throw std::invalid_argument(std::string(name) + ": " + reason);
}

void require_plain(const Batch& batch) {
  require_smooth(batch, "a gradient", "write the term with variables of its own");
  const auto arrays = arrays_of(batch);
  for (int k = 0; k < kArrayCount; ++k) {
    if (arrays[k]->given && arrays[k]->slope) {
      refuse(kArrayNames[k], "an affine array has no gradients; pass its values for each instance");
    }
  }
}

kernels::Source checked_source(std::string_view name, const Array& array, Index length, const Shape& shape) {
  if (!array.given || array.constant) {
    return {.fill = array.constant.value_or(0)};
  }
  if (array.count != kShared && array.count != shape.count) {
    refuse(name,
           "expected " + std::to_string(shape.count) + " instances, got " + std::to_string(array.count));
  }
  if (shape.count > 0 && (array.length != length || array.slope || (length > 0 && array.data == nullptr))) {
    refuse(name, "expected " + std::to_string(length) + " entries for each instance, got " +
                     std::to_string(array.length));
  }
  return {.data = array.data, .stride = array.count == kShared ? 0 : length};
}

void add_solution_and_seed(BackwardPass& pass) {
  const Shape& shape = pass.data.shape;
  const Start& solution = pass.solution;
  const auto part = [&](std::string_view name, const Array& array, Index length) {
    if (length > 0 && (!array.given || array.constant)) {
      refuse(name, "expected the solve's answers");
    }
    return checked_source(name, array, length, shape);
  };
  pass.job.start.x = part("solution.x", solution.x, shape.variables);
  pass.job.start.y = part("solution.y", solution.y, shape.rows);
  pass.job.start.z = part("solution.z", solution.z, shape.variables);
  if (!solution.status.empty() && std::ssize(solution.status) != shape.count) {
    refuse("solution.status", "expected " + std::to_string(shape.count) + " entries");
  }
  pass.adjoint.x = checked_source("seed.x", pass.seed.x, shape.variables, shape);
  pass.adjoint.y = checked_source("seed.y", pass.seed.y, shape.rows, shape);
  pass.adjoint.z = checked_source("seed.z", pass.seed.z, shape.variables, shape);
}

/// The entries of array k's gradient.
Index gradient_size(const Batch& batch, const Shape& shape, int k) {
  return lengths_of(batch, shape)[k] * (is_shared(*arrays_of(batch)[k]) ? 1 : shape.count);
}

void add_targets(BackwardPass& pass) {
  const Batch& batch = pass.data.batch;
  const Shape& shape = pass.data.shape;
  const GradientView& out = pass.out;
  const std::array buffers{out.P, out.q, out.A, out.l, out.u, out.lb, out.ub};
  const auto require_size = [](std::string_view name, auto buffer, Index size) {
    if (!buffer.empty() && std::ssize(buffer) != size) {
      refuse("out." + std::string(name),
             "expected " + std::to_string(size) + " entries or none, got " + std::to_string(buffer.size()));
    }
  };
  for (int k = 0; k < kDifferentiableCount; ++k) {
    require_size(kArrayNames[k], buffers[k], gradient_size(batch, shape, k));
    if (!buffers[k].empty()) {
      pass.targets[k] = {buffers[k].data(), lengths_of(batch, shape)[k], is_shared(*arrays_of(batch)[k])};
    }
  }
  require_size("degenerate", out.degenerate, shape.count);
  pass.adjoint.degenerate = out.degenerate.empty() ? nullptr : out.degenerate.data();
}

/// The rows of a pattern's entries, and then their columns.
std::vector<int> list_entries(const Pattern& pattern, bool wanted, kernels::StoredEntries& entries) {
  const int count = wanted ? static_cast<int>(pattern.size()) : 0;
  std::vector<int> places(2L * count);
  if (wanted) {
    for_entries(pattern, [&](int i, int j, int k) {
      places[k] = i;
      places[count + k] = j;
    });
  }
  entries = {count, places.data(), places.data() + count};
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
          .progress = given.progress};
}

/// One of the arrays that lie on a device, or null.
const void* device_data(const BackwardPass& pass) {
  for (const Array* array : arrays_of(pass)) {
    if (array->given && array->memory == Memory::device && array->data != nullptr) {
      return array->data;
    }
  }
  if (pass.out.memory == Memory::host) {
    return nullptr;
  }
  for (const auto& target : pass.targets) {
    if (target.data != nullptr) {
      return target.data;
    }
  }
  return pass.adjoint.degenerate;
}

/// Chooses the device as a solve does. Under "auto", the CPU takes over from a GPU that fails.
void run(const BackwardPass& pass) {
  const Shape& shape = pass.data.shape;
  const Batch& batch = pass.data.batch;
  const void* on_device = device_data(pass);
  const Index values = shape.variables + shape.rows + batch.P.pattern.size() + batch.A.pattern.size();
  if (const auto gpu = choose_device(pass.options.device, on_device, shape.count, values).gpu) {
    const bool cpu_will_do = pass.options.device == "auto" && on_device == nullptr;
    try {
      differentiate_on_gpu(pass, *gpu);
      return;
    } catch (const DeviceError&) {
      if (!cpu_will_do) {
        throw;
      }
    } catch (const MemoryError&) {
      if (!cpu_will_do) {
        throw;
      }
    }
  }
  if (on_device != nullptr) {
    refuse("device", "the CPU cannot reach arrays in device memory");
  }
  differentiate_on_cpu(pass);
}

}  // namespace

void differentiate(const Batch& batch, const Start& solution, const Seed& seed, const Options& options,
                   const GradientView& out) {
  require_plain(batch);
  const Options backward = backward_options(options);
  const Data data = view_data(batch, backward);
  BackwardPass pass{data, backward, solution, seed, out};
  pass.job = make_job({data, backward, solution, ResultView{}});
  pass.job.known_convex = true;
  add_solution_and_seed(pass);
  add_targets(pass);
  const std::vector<int> p_places = list_entries(batch.P.pattern, !out.P.empty(), pass.adjoint.p);
  const std::vector<int> a_places = list_entries(batch.A.pattern, !out.A.empty(), pass.adjoint.a);
  run(pass);
}

Gradients differentiate(const Batch& batch, const Result& result, const Seed& seed, const Options& options) {
  const Shape shape = shape_of(batch);
  Gradients all;
  const std::array owned{&all.P, &all.q, &all.A, &all.l, &all.u, &all.lb, &all.ub};
  for (int k = 0; k < kDifferentiableCount; ++k) {
    const Index size = arrays_of(batch)[k]->given ? gradient_size(batch, shape, k) : 0;
    require_memory(static_cast<double>(size) * sizeof(double), "the gradients");
    owned[k]->resize(size);
  }
  all.degenerate.resize(shape.count);
  differentiate(batch, result.start(), seed, options,
                {all.P, all.q, all.A, all.l, all.u, all.lb, all.ub, all.degenerate});
  return all;
}

}  // namespace proxflock
