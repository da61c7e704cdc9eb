// The plug-in's side of the C interface.
#include <algorithm>
#include <cstdio>
#include <new>
#include <string>
#include <string_view>

#include "host/cuda/interface.hpp"
#include "host/cuda/plugin/adjoint.hpp"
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
Outcome guarded(Place place, Message* message, Work work) noexcept {
  return guarded(message, [&] {
    const DeviceScope scope(place.device);
    work(static_cast<cudaStream_t>(place.stream));
  });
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
  return guarded(message, [&] {
    cudaPointerAttributes attributes{};
    check(cudaPointerGetAttributes(&attributes, pointer), "cudaPointerGetAttributes");
    const bool on_device =
        attributes.type == cudaMemoryTypeDevice || attributes.type == cudaMemoryTypeManaged;
    *device = on_device ? attributes.device : -1;
  });
}

Outcome allocate(Place place, std::size_t bytes, void** pointer, Message* message) {
  return guarded(place, message, [&](cudaStream_t) { *pointer = allocate_device(bytes); });
}

Outcome release(void* pointer, Message* message) {
  return guarded(message, [&] { check(cudaFree(pointer), "cudaFree"); });
}

Outcome copy_bytes(Place place, void* to, const void* from, std::size_t bytes, bool wait, Message* message) {
  return guarded(place, message, [&](cudaStream_t stream) {
    copy(to, from, bytes, stream);
    if (wait) {
      synchronise(stream);
    }
  });
}

Outcome run(Place place, const batch::Operation* operation, Message* message) {
  return guarded(place, message, [&](cudaStream_t stream) {
    check(launch_operation(*operation, stream), "a batch operation");
  });
}

Outcome create_solver(const SolverSetup* setup, DeviceSolver** solver, Message* message) {
  return guarded(message, [&] {
    const DeviceScope scope(setup->device);
    *solver = new DeviceSolver(*setup);
  });
}

Outcome solve(DeviceSolver* solver, const SolveCall* call, SolveReport* report, Message* message) {
  return guarded(message, [&] {
    const DeviceScope scope(solver->device());
    const Times times = solver->solve(*call);
    report->transfer_time = times.transfer;
    report->kernel_time = times.kernels;
    assign(report->variant, solver->variant());
  });
}

void destroy_solver(DeviceSolver* solver) {
  // A library's handle must be destroyed on its own device. Where that cannot be chosen, free what can be.
  std::unique_ptr<DeviceSolver> owner(solver);
  Message ignored;
  guarded(&ignored, [&] {
    const DeviceScope scope(owner->device());
    owner.reset();
  });
}

Outcome differentiate(Place place, const AdjointCall* call, Message* message) {
  return guarded(place, message, [&](cudaStream_t stream) { queue_adjoint(*call, stream); });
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
                                                .allocate = allocate,
                                                .release = release,
                                                .copy = copy_bytes,
                                                .run = run,
                                                .create_solver = create_solver,
                                                .solve = solve,
                                                .destroy_solver = destroy_solver,
                                                .differentiate = differentiate}};
  return &kPlugin;
}
