#include "host/cuda/gpu.hpp"

#include "proxflock/solver.hpp"

namespace proxflock::cuda {
namespace {

class GpuDevice final : public Device {
 public:
  GpuDevice(const Gpu& gpu, void* stream) : gpu_(gpu), place_{.device = gpu.index, .stream = stream} {}

  [[nodiscard]] std::string name() const override { return gpu_.name(); }
  [[nodiscard]] Memory memory() const override { return Memory::device; }

  [[nodiscard]] void* allocate(std::size_t bytes) override {
    void* pointer = nullptr;
    call(gpu_.functions().allocate, place_, bytes, &pointer);
    return pointer;
  }
  void release(void* pointer) noexcept override {
    Message ignored;  // A device that failed says so again at the next call.
    gpu_.functions().release(pointer, &ignored);
  }

  void copy_in(void* to, const void* from, std::size_t bytes) override {
    call(gpu_.functions().copy, place_, to, from, bytes, true);
  }
  void copy_out(void* to, const void* from, std::size_t bytes) override { copy_in(to, from, bytes); }
  void copy_within(void* to, const void* from, std::size_t bytes) override {
    call(gpu_.functions().copy, place_, to, from, bytes, false);
  }

  void run(const batch::Operation& operation) override { call(gpu_.functions().run, place_, &operation); }

 private:
  Gpu gpu_;
  Place place_;
};

}  // namespace

std::int32_t count_gpus() {
  std::int32_t count = 0;
  call(load_plugin().functions.count_devices, &count);
  return count;
}

Gpu open_gpu(std::int32_t index) {
  Gpu gpu{.plugin = &load_plugin(), .index = index};
  if (const std::int32_t count = count_gpus(); index >= count) {
    throw DeviceError("there is no device " + gpu.name() + ": this machine has " + std::to_string(count) +
                      (count == 1 ? " CUDA device" : " CUDA devices"));
  }
  call(gpu.functions().describe, index, &gpu.properties);
  return gpu;
}

std::int32_t device_of(const void* pointer) {
  std::int32_t device = -1;
  call(load_plugin().functions.locate, pointer, &device);
  return device;
}

std::unique_ptr<Device> make_device(const Gpu& gpu, void* stream) {
  return std::make_unique<GpuDevice>(gpu, stream);
}

}  // namespace proxflock::cuda
