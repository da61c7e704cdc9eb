// Chooses a batch's device, and plans for it.
#include <utility>

#include "host/cpu/backend.hpp"
#include "host/cpu/dispatch.hpp"
#include "host/cuda/backend.hpp"
#include "host/solve/device_choice.hpp"
#include "host/solve/key.hpp"
#include "proxflock/solver.hpp"

namespace proxflock {
namespace {

const void* device_data(const Batch& batch) {
  for (const Array* array : arrays_of(batch)) {
    if (array->given && array->memory == Memory::device && !array->constant && array->data != nullptr) {
      return array->data;
    }
  }
  return nullptr;
}

bool all_on_host(const Request& request) {
  const Start& start = request.start;
  return device_data(request.data.batch) == nullptr && request.out.memory == Memory::host &&
         start.x.memory == Memory::host && start.y.memory == Memory::host && start.z.memory == Memory::host;
}

/// One solve, with a plan from the cache where that has one.
class LeasedBackend final : public Backend {
 public:
  template <class Make>
  LeasedBackend(std::string key, Make make) : lease_(std::move(key), make) {}

  Info solve(const Request& request) override {
    Info info = lease_->solve(request);
    lease_.give_back();
    return info;
  }

 private:
  Lease<Backend> lease_;
};

/// Without a GPU it is the CPU's.
std::unique_ptr<Backend> backend_on(const std::optional<cuda::Gpu>& gpu, const Data& data,
                                    const Options& options, bool reused) {
  const auto make = [&] {
    return gpu ? cuda::make_gpu_backend(*gpu, data, options, reused)
               : make_cpu_backend(data, options, reused);
  };
  if (reused) {
    return make();
  }
  const std::string device = gpu ? gpu->identity() : std::string(choose_instruction_set().name);
  return std::make_unique<LeasedBackend>(plan_key("solve", device, data, options), make);
}

/// `device = "auto"`: it says why it chose as it did, and goes on to the CPU where the GPU fails.
class AutomaticBackend final : public Backend {
 public:
  AutomaticBackend(const DeviceChoice& choice, const Data& data, const Options& options, bool reused)
      : reason_(choice.reason), reused_(reused) {
    if (choice.gpu) {
      attempt(device_data(data.batch) == nullptr,
              [&] { gpu_ = backend_on(choice.gpu, data, options, reused); });
    }
    if (!gpu_) {
      cpu_ = backend_on({}, data, options, reused);
    }
  }

  Info solve(const Request& request) override {
    Info info;
    if (gpu_) {
      attempt(all_on_host(request), [&] { info = gpu_->solve(request); });
    }
    if (!gpu_) {
      cpu_ = cpu_ ? std::move(cpu_) : backend_on({}, request.data, request.options, reused_);
      info = cpu_->solve(request);
    }
    info.device_reason = reason_;
    return info;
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
  bool reused_;
  std::unique_ptr<Backend> gpu_;
  std::unique_ptr<Backend> cpu_;
};

}  // namespace

std::unique_ptr<Backend> make_backend(const Data& data, const Options& options, bool reused) {
  const Batch& batch = data.batch;
  const Index values =
      data.shape.variables + data.shape.rows + batch.P.pattern.size() + batch.A.pattern.size();
  const DeviceChoice choice = choose_device(options.device, device_data(batch), data.shape.count, values);
  if (options.device == "auto") {
    return std::make_unique<AutomaticBackend>(choice, data, options, reused);
  }
  return backend_on(choice.gpu, data, options, reused);
}

}  // namespace proxflock
