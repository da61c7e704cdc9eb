#include "host/cuda/gpu.hpp"

#include <map>
#include <mutex>

namespace proxflock::cuda {
namespace {

std::mutex known_mutex;

/// By identity. Asking for a device's properties takes a millisecond.
std::map<std::string, Gpu>& known_gpus() {
  static auto* const known = new std::map<std::string, Gpu>;  // Outlives every static solver.
  return *known;
}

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
  const std::scoped_lock lock(known_mutex);
  if (const auto found = known_gpus().find(gpu.identity()); found != known_gpus().end()) {
    return found->second;
  }
  call(gpu.functions().describe, index, &gpu.properties);
  known_gpus().emplace(gpu.identity(), gpu);
  return gpu;
}

std::int32_t device_of(const void* pointer) {
  std::int32_t device = -1;
  call(load_plugin().functions.locate, pointer, &device);
  return device;
}

void forget_gpus() {
  const std::scoped_lock lock(known_mutex);
  for (const auto& [identity, gpu] : known_gpus()) {
    Message ignored;  // A device that failed says so again when it is next used.
    gpu.functions().trim(gpu.index, &ignored);
  }
  known_gpus().clear();
}

GpuDevice::GpuDevice(const Gpu& gpu, void* stream)
    : gpu_(gpu), queue_(nullptr, gpu.functions().destroy_queue) {
  Queue* queue = nullptr;
  call(gpu.functions().create_queue, Place{gpu.index, stream}, &queue);
  queue_.reset(queue);
}

void* GpuDevice::allocate(std::size_t bytes) {
  void* pointer = nullptr;
  if (bytes > 0) {
    with_room([&] { call(gpu_.functions().allocate, queue_.get(), bytes, &pointer); });
  }
  return pointer;
}

void GpuDevice::release(void* pointer) noexcept { gpu_.functions().release(queue_.get(), pointer); }

void GpuDevice::copy_in(void* to, const void* from, std::size_t bytes) {
  call(gpu_.functions().copy, queue_.get(), to, from, bytes, true);
}

void GpuDevice::copy_within(void* to, const void* from, std::size_t bytes) {
  call(gpu_.functions().copy, queue_.get(), to, from, bytes, false);
}

void GpuDevice::run(const batch::Operation& operation) {
  call(gpu_.functions().run, queue_.get(), &operation);
}

}  // namespace proxflock::cuda
