// Chooses a batch's device, and plans for it.
#include <utility>

#include "host/cpu/backend.hpp"
#include "host/cpu/dispatch.hpp"
#include "host/cuda/backend.hpp"
#include "host/solve/device_choice.hpp"
#include "proxflock/solver.hpp"

namespace proxflock {
namespace {

/// Equal where one plan serves both. `device` is a GPU's identity or an instruction set.
std::string plan_key(Use use, std::string_view device, const Data& data, const Options& options) {
  std::string key;
  const auto add = [&](auto... values) {
    (key.append(reinterpret_cast<const char*>(&values), sizeof values), ...);
  };
  const auto add_all = [&](const auto& values) {
    add(values.size());
    key.append(reinterpret_cast<const char*>(values.data()), std::span(values).size_bytes());
  };
  const Batch& batch = data.batch;
  add_all(device);
  add(use, options.method, options.kkt, options.on_infeasible);
  add(data.shape.count, data.shape.variables, data.shape.rows, data.shape.batched, batch.theta.length);
  for (const ArrayField& field : kArrays) {
    const Array& array = field.in(batch);
    add(array.given, array.count, array.memory, array.slope.has_value());
  }
  for (const Pattern& pattern : {batch.P.pattern, batch.A.pattern, batch.G.pattern}) {
    add(pattern.rows, pattern.columns, pattern.layout);
    add_all(pattern.column_starts);
    add_all(pattern.row_indices);
  }
  add_all(batch.cones);
  add_all(data.traits.folded);
  add_all(data.traits.of);
  add(data.traits.fixed_sixteenths);
  return key;
}

/// One run, with a plan from the cache where that has one.
class LeasedBackend final : public Backend {
 public:
  template <class Make>
  LeasedBackend(std::string key, Make make) : lease_(std::move(key), make) {}

  Info run(const Request& request) override {
    Info info = lease_->run(request);
    lease_->is_in_a_graph() ? lease_.keep_for_ever() : lease_.give_back();
    return info;
  }

 private:
  Lease<Backend> lease_;
};

/// Without a GPU it is the CPU's.
std::unique_ptr<Backend> backend_on(const std::optional<cuda::Gpu>& gpu, const Data& data,
                                    const Options& options, Use use) {
  const auto make = [&] {
    return gpu ? cuda::make_gpu_backend(*gpu, data, options, use) : make_cpu_backend(data, options, use);
  };
  if (use == Use::reuse) {
    return make();
  }
  const std::string device = gpu ? gpu->identity() : std::string(choose_instruction_set().name);
  return std::make_unique<LeasedBackend>(plan_key(use, device, data, options), make);
}

/// `device = "auto"`: it says why it chose as it did, and goes on to the CPU where the GPU fails.
class AutomaticBackend final : public Backend {
 public:
  AutomaticBackend(const DeviceChoice& choice, const Data& data, const Options& options, Use use)
      : reason_(choice.reason), use_(use) {
    if (choice.gpu) {
      attempt(device_data(data.batch) == nullptr, [&] { gpu_ = backend_on(choice.gpu, data, options, use); });
    }
    if (!gpu_) {
      cpu_ = backend_on({}, data, options, use);
    }
  }

  Info run(const Request& request) override {
    Info info;
    if (gpu_) {
      attempt(!request.reaches_a_device(), [&] { info = gpu_->run(request); });
    }
    if (!gpu_) {
      cpu_ = cpu_ ? std::move(cpu_) : backend_on({}, request.data, request.options, use_);
      info = cpu_->run(request);
    }
    info.device_reason = reason_;
    return info;
  }

  [[nodiscard]] Result kept(const Shape& shape) override {
    Backend* last = gpu_ ? gpu_.get() : cpu_.get();
    return last != nullptr ? last->kept(shape) : Result{};
  }

 private:
  template <class Work>
  void attempt(bool cpu_will_do, Work work) {
    const auto give_up = [&](const std::exception& error) {
      reason_ = std::string("the GPU failed: ") + error.what();
      gpu_.reset();
    };
    if (!cpu_will_do) {
      work();
      return;
    }
    try {
      work();
    } catch (const DeviceError& error) {
      give_up(error);
    } catch (const MemoryError& error) {
      give_up(error);
    }
  }

  std::string reason_;
  Use use_;
  std::unique_ptr<Backend> gpu_;
  std::unique_ptr<Backend> cpu_;
};

}  // namespace

std::unique_ptr<Backend> make_backend(const Data& data, const Options& options, Use use,
                                      const void* on_device) {
  const Batch& batch = data.batch;
  const Index size = data.shape.variables + data.shape.rows + data.shape.cone_rows;
  const DeviceChoice choice = choose_device(
      options.device, on_device != nullptr ? on_device : device_data(batch), data.shape.count, size);
  if (options.device == "auto") {
    return std::make_unique<AutomaticBackend>(choice, data, options, use);
  }
  return backend_on(choice.gpu, data, options, use);
}

}  // namespace proxflock
