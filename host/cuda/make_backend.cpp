// Chooses a batch's device, and plans for it.
#include <utility>

#include "host/cpu/backend.hpp"
#include "host/cuda/backend.hpp"
#include "host/cuda/choice.hpp"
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

/// `device = "auto"`: it says why it chose as it did, and goes on to the CPU where the GPU fails.
class AutomaticBackend final : public Backend {
 public:
  AutomaticBackend(const cuda::DeviceChoice& choice, const Data& data, const Options& options, bool reused)
      : reason_(choice.reason), reused_(reused) {
    if (choice.gpu) {
      attempt(device_data(data.batch) == nullptr,
              [&] { gpu_ = cuda::make_gpu_backend(*choice.gpu, data, options, reused); });
    }
    if (!gpu_) {
      cpu_ = make_cpu_backend(data, options, reused);
    }
  }

  Info solve(const Request& request) override {
    Info info;
    if (gpu_) {
      attempt(all_on_host(request), [&] { info = gpu_->solve(request); });
    }
    if (!gpu_) {
      cpu_ = cpu_ ? std::move(cpu_) : make_cpu_backend(request.data, request.options, reused_);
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
  const cuda::DeviceChoice choice =
      cuda::choose_device(options.device, device_data(batch), data.shape.count, values);
  if (options.device == "auto") {
    return std::make_unique<AutomaticBackend>(choice, data, options, reused);
  }
  return choice.gpu ? cuda::make_gpu_backend(*choice.gpu, data, options, reused)
                    : make_cpu_backend(data, options, reused);
}

}  // namespace proxflock
