// One GPU, as the library sees it.
#pragma once

#include <memory>
#include <string>

#include "host/cuda/loader.hpp"
#include "host/device/device.hpp"
#include "host/support/cache.hpp"
#include "proxflock/solver.hpp"

namespace proxflock::cuda {

struct Gpu {
  const LoadedPlugin* plugin = nullptr;
  std::int32_t index = 0;
  Properties properties{};

  [[nodiscard]] std::string name() const { return "cuda:" + std::to_string(index); }
  /// Tells this device from all others in the process.
  [[nodiscard]] std::string identity() const { return plugin->path + ' ' + name(); }
  [[nodiscard]] const Functions& functions() const { return plugin->functions; }
};

/// Each throws DeviceError where there is no such device, and says why.
std::int32_t count_gpus();
[[nodiscard]] Gpu open_gpu(std::int32_t index);
/// The index of the device whose memory this is, or -1 for the host's.
[[nodiscard]] std::int32_t device_of(const void* pointer);

/// Gives the pools' idle memory back, and forgets the devices' properties.
void forget_gpus();

/// Runs `work`, and where device memory runs out, once more without the plans that are kept in the cache.
template <class Work>
void with_room(Work work) {
  try {
    work();
  } catch (const MemoryError&) {
    if (!drop_device_plans()) {
      throw;
    }
    work();
  }
}

class GpuDevice final : public Device {
 public:
  GpuDevice(const Gpu& gpu, void* stream);

  [[nodiscard]] std::string name() const override { return gpu_.name(); }
  [[nodiscard]] Memory memory() const override { return Memory::device; }

  [[nodiscard]] void* allocate(std::size_t bytes) override;
  void release(void* pointer) noexcept override;
  void copy_in(void* to, const void* from, std::size_t bytes) override;
  void copy_out(void* to, const void* from, std::size_t bytes) override { copy_in(to, from, bytes); }
  void copy_within(void* to, const void* from, std::size_t bytes) override;
  void run(const batch::Operation& operation) override;
  void wait() override { copy_in(nullptr, nullptr, 0); }

 private:
  Gpu gpu_;
  std::unique_ptr<Queue, void (*)(Queue*)> queue_;
};

}  // namespace proxflock::cuda
