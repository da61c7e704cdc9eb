// The plug-in's side of the C interface.
#include <algorithm>
#include <cstdio>
#include <new>
#include <string>
#include <string_view>

#include "host/cuda/interface.hpp"
#include "host/cuda/plugin/context.hpp"
#include "host/cuda/plugin/queue.hpp"
#include "host/cuda/plugin/resources.hpp"
#include "host/cuda/plugin/solver.hpp"
#include "kernels/cuda/batch.hpp"
#include "proxflock/solver.hpp"

namespace proxflock::cuda {
namespace {

/// The oldest architecture that CUDA 13 supports.
constexpr int kOldestArchitecture = 75;

template <std::size_t kSize>
void assign(std::array<char, kSize>& target, std::string_view text) {
  target[text.copy(target.data(), kSize - 1)] = '\0';
}

template <class Work>
Outcome guarded(Message* message, Work work) noexcept {
  const auto fail = [&](Outcome outcome, const char* text) {
    assign(message->text, text);
    return outcome;
  };
  try {
    work();
    return Outcome::ok;
  } catch (const MemoryError& error) {
    return fail(Outcome::memory_error, error.what());
  } catch (const std::bad_alloc&) {
    return fail(Outcome::memory_error, "the CUDA plug-in is out of host memory");
  } catch (const std::invalid_argument& error) {
    return fail(Outcome::invalid_argument, error.what());
  } catch (const DeviceError& error) {
    return fail(Outcome::device_error, error.what());
  } catch (const std::exception& error) {  // Thrust's.
    std::snprintf(message->text.data(), message->text.size(), "CUDA failed: %s", error.what());
    return Outcome::device_error;
  }
}

template <class Work>
Outcome on_device(int device, Message* message, Work work) noexcept {
  return guarded(message, [&] {
    const DeviceScope scope(device);
    work();
  });
}

/// What is given back must be given back on its own device. Where that cannot be chosen, free what can be.
template <class Work>
void giving_back(int device, Work work) noexcept {
  Message ignored;
  if (on_device(device, &ignored, work) != Outcome::ok) {
    work();
  }
}

template <class Work>
Outcome submitted(Queue* queue, Message* message, Work work) noexcept {
  return on_device(queue->device(), message, [&] { queue->submit(work); });
}

Outcome count_devices(std::int32_t* count, Message* message) {
  return guarded(message, [&] {
    const cudaError_t error = cudaGetDeviceCount(count);
    if (error == cudaErrorInsufficientDriver) {
      throw DeviceError("no CUDA device: NVIDIA's driver is not installed, or is too old for CUDA " +
                        std::to_string(CUDART_VERSION / 1000));
    }
    check(error, "looking for devices");
  });
}

Outcome describe(std::int32_t device, Properties* properties, Message* message) {
  return guarded(message, [&] {
    cudaDeviceProp found{};
    check(cudaGetDeviceProperties(&found, device), "cudaGetDeviceProperties");
    assign(properties->name, found.name);
    properties->architecture = (10 * found.major) + found.minor;
    properties->multiprocessors = found.multiProcessorCount;
    properties->threads_for_multiprocessor = found.maxThreadsPerMultiProcessor;
    properties->memory = found.totalGlobalMem;
    properties->shared_for_multiprocessor = found.sharedMemPerMultiprocessor;
    properties->shared_for_block = found.sharedMemPerBlockOptin;
    check(cudaDriverGetVersion(&properties->driver_version), "cudaDriverGetVersion");
    check(cudaRuntimeGetVersion(&properties->runtime_version), "cudaRuntimeGetVersion");
    if (properties->architecture < kOldestArchitecture) {
      throw DeviceError(std::string(found.name) + " is sm_" + std::to_string(properties->architecture) +
                        ", and the CUDA plug-in needs sm_" + std::to_string(kOldestArchitecture) +
                        " or later");
    }
  });
}

Outcome locate(const void* pointer, std::int32_t* device, Message* message) {
  return guarded(message, [&] { *device = device_holding(pointer); });
}

Outcome trim(std::int32_t device, Message* message) {
  return guarded(message, [&] { trim_pool(device); });
}

Outcome create_queue(Place place, Queue** queue, Message* message) {
  return on_device(place.device, message, [&] { *queue = new Queue(place); });
}

Outcome allocate(Queue* queue, std::size_t bytes, void** pointer, Message* message) {
  return on_device(queue->device(), message, [&] { *pointer = queue->allocate(bytes); });
}

void release(Queue* queue, void* pointer) {
  giving_back(queue->device(), [&] { queue->release(pointer); });
}

Outcome copy_bytes(Queue* queue, void* to, const void* from, std::size_t bytes, bool wait, Message* message) {
  return submitted(queue, message, [&](cudaStream_t stream) {
    copy(to, from, bytes, stream);
    if (wait) {
      synchronise(stream);
    }
  });
}

Outcome run(Queue* queue, const batch::Operation* operation, Message* message) {
  return submitted(queue, message, [&](cudaStream_t stream) {
    check(launch_operation(*operation, stream), "a batch operation");
  });
}

Outcome create_solver(const SolverSetup* setup, DeviceSolver** solver, Message* message) {
  return on_device(setup->device, message, [&] { *solver = new DeviceSolver(*setup); });
}

Outcome solve(DeviceSolver* solver, const SolveCall* call, SolveReport* report, Message* message) {
  return on_device(solver->device(), message, [&] {
    const Times times = solver->solve(*call);
    report->transfer_time = times.transfer;
    report->kernel_time = times.kernels;
    report->device_bytes = solver->holdings().device;
    report->pinned_bytes = solver->holdings().pinned;
    report->captured = times.captured;
    assign(report->variant, solver->variant());
  });
}

Outcome read_kept(DeviceSolver* solver, void* const* to, Message* message) {
  return on_device(solver->device(), message, [&] { solver->read_kept(to); });
}

template <class Object>
void destroy(Object* object) {
  giving_back(object->device(), [&] { delete object; });
}

}  // namespace
}  // namespace proxflock::cuda

const proxflock::cuda::Plugin* proxflock_cuda_plugin() {
  using namespace proxflock::cuda;
  static constexpr Plugin kPlugin{.interface_version = kInterfaceVersion,
                                  .release = PROXFLOCK_RELEASE,
                                  .layout = kLayout,
                                  .functions = {.count_devices = count_devices,
                                                .describe = describe,
                                                .locate = locate,
                                                .trim = trim,
                                                .create_queue = create_queue,
                                                .allocate = allocate,
                                                .release = release,
                                                .copy = copy_bytes,
                                                .run = run,
                                                .destroy_queue = destroy<Queue>,
                                                .create_solver = create_solver,
                                                .solve = solve,
                                                .destroy_solver = destroy<DeviceSolver>,
                                                .read_kept = read_kept}};
  return &kPlugin;
}
