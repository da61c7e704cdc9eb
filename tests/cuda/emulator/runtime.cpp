// The calls of the CUDA runtime that the project makes, as cuda_runtime_api.h declares them.
#include <cuda_runtime_api.h>

#include <algorithm>
#include <cstring>
#include <map>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "tests/cuda/emulator/accesses.hpp"
#include "tests/cuda/emulator/calls.hpp"
#include "tests/cuda/emulator/contexts.hpp"
#include "tests/cuda/emulator/grid.hpp"
#include "tests/cuda/emulator/memory.hpp"
#include "tests/cuda/emulator/settings.hpp"
#include "tests/cuda/emulator/streams.hpp"

namespace emulator {
namespace {

/// A block may have this much shared memory without asking.
constexpr std::size_t kDefaultSharedBytes = std::size_t{48} << 10;
/// From sm_80 on, the system keeps this much shared memory for each block.
constexpr std::size_t kReservedSharedBytes = 1024;

thread_local Fault last_fault(cudaSuccess, "no error");
thread_local cudaError_t last_error = cudaSuccess;

std::map<std::pair<const void*, int>, std::size_t> shared_opt_ins;

std::size_t reserved_shared_bytes() { return settings().architecture >= 80 ? kReservedSharedBytes : 0; }

std::size_t most_shared_bytes() {
  return std::min(kMostSharedBytes, static_cast<std::size_t>(settings().shared_memory)) -
         reserved_shared_bytes();
}

void synchronised() {
  refuse_in_capture();
  count("synchronisations");
  report_fault();
}

void check_launch(const cudaLaunchConfig_t& config, const Call& call) {
  const dim3 grid = config.gridDim;
  const dim3 block = config.blockDim;
  require(grid.y == 1 && grid.z == 1 && block.y == 1 && block.z == 1, cudaErrorNotSupported,
          "only launches of one dimension are emulated");
  require(grid.x >= 1 && grid.x <= INT32_MAX && block.x >= 1 && block.x <= kMostThreads,
          cudaErrorInvalidConfiguration, "launch limit: the size of the grid or the block");
  const auto opt_in = shared_opt_ins.find({call.kernel, current_device()});
  require(config.dynamicSmemBytes <= (opt_in == shared_opt_ins.end() ? kDefaultSharedBytes : opt_in->second),
          cudaErrorInvalidValue, "launch limit: more shared memory than the kernel opted in to");
  require(call.argument_bytes <= kMostArgumentBytes, cudaErrorInvalidValue,
          "launch limit: the parameters' size");
  check_stream(config.stream);
}

void check_side(const void* pointer, std::size_t bytes, bool on_device) {
  require(on_device ? device_of(pointer, bytes) >= 0 : pointer != nullptr && !in_arena(pointer),
          cudaErrorInvalidValue, "a copy is out of bounds, or its direction is wrong");
}

void corrupt(void* target, std::size_t bytes) {
  std::int64_t& countdown = settings().corrupt_download;
  if (countdown == 1 && bytes >= sizeof(double)) {
    const double wrong = 12345;
    std::memcpy(target, &wrong, sizeof wrong);
  }
  countdown -= countdown > 1 ? 1 : 0;
}

/// As on a GPU, a copy from pageable memory reads it at once, and a copy to pageable memory waits.
void copy(void* target, const void* source, std::size_t bytes, cudaMemcpyKind kind, cudaStream_t stream) {
  const bool to_device = kind == cudaMemcpyDefault ? in_arena(target) : (kind & cudaMemcpyHostToDevice) != 0;
  const bool from_device =
      kind == cudaMemcpyDefault ? in_arena(source) : (kind & cudaMemcpyDeviceToHost) != 0;
  check_side(target, bytes, to_device);
  check_side(source, bytes, from_device);
  count("copies");
  if (to_device != from_device) {
    count(to_device ? "bytes_to_device" : "bytes_to_host", static_cast<std::int64_t>(bytes));
  }
  std::vector<char> staged;
  if (!from_device && !is_pinned(source, bytes)) {
    staged.assign(static_cast<const char*>(source), static_cast<const char*>(source) + bytes);
  }
  enqueue(stream, [=, staged = std::move(staged)] {
    require((!to_device || device_of(target, bytes) >= 0) && (!from_device || device_of(source, bytes) >= 0),
            cudaErrorIllegalAddress, "memory was freed under a queued copy");
    std::memcpy(target, staged.empty() ? source : staged.data(), bytes);
    if (to_device) {
      mark_written(target, bytes, true);
    } else {
      corrupt(target, bytes);
    }
  });
  if (!to_device && !is_pinned(target, bytes)) {
    finish_stream(stream);
    synchronised();
  } else if (settings().eager_copies != 0) {
    finish_stream(stream);
  }
}

}  // namespace

cudaError_t release(const std::function<void()>& work) {
  const std::scoped_lock lock(big_lock());
  try {
    require(settings().driver != 0, cudaErrorInsufficientDriver,
            "CUDA driver version is insufficient for CUDA runtime version");
    work();
    return cudaSuccess;
  } catch (const Fault& fault) {
    last_fault = fault;
    last_error = fault.code();
    return last_error;
  }
}

cudaError_t query(const std::function<void()>& work) {
  return release([&] {
    count("calls");
    require(!expires(settings().fail_call), cudaErrorUnknown, "a failure that a test asked for");
    work();
  });
}

cudaError_t call(const std::function<void()>& work) {
  return query([&] {
    need_context();
    work();
  });
}

cudaError_t launch_call(const cudaLaunchConfig_t& config, const Call& launched) {
  return call([&] {
    check_launch(config, launched);
    require(settings().machine_code != 0, cudaErrorUnsupportedPtxVersion,
            "the provided PTX was compiled with an unsupported toolchain");
    const std::string name = kernel_name(launched.kernel);
    count("launches");
    count("launches:" + name);
    count("threads:" + name, config.blockDim.x);
    count("shared_bytes:" + name, static_cast<std::int64_t>(config.dynamicSmemBytes));
    const auto* first = static_cast<const char*>(launched.argument);
    enqueue_recipe(config.stream, [=, fails = expires(settings().fail_launch),
                                   argument = std::vector(first, first + launched.argument_bytes)] {
      Call queued = launched;
      queued.argument = argument.data();
      return [fails, launch = std::make_shared<Launch>(name, config, queued)](bool may_pause) {
        require(!fails, cudaErrorLaunchFailure, "unspecified launch failure");
        return launch->run(may_pause);
      };
    });
  });
}

}  // namespace emulator

using namespace emulator;  // NOLINT(google-build-using-namespace): the rest is its C interface.

// NOLINTBEGIN(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
const char* cudaGetErrorString(cudaError_t error) {
  return error == last_fault.code() ? last_fault.what() : "unknown error";
}

cudaError_t cudaGetLastError() { return std::exchange(last_error, cudaSuccess); }

cudaError_t cudaDriverGetVersion(int* version) {
  return query([&] { *version = CUDART_VERSION; });
}

cudaError_t cudaRuntimeGetVersion(int* version) { return cudaDriverGetVersion(version); }

cudaError_t cudaGetDeviceCount(int* devices) {
  return query([&] {
    require(settings().devices > 0, cudaErrorNoDevice, "no CUDA-capable device is detected");
    *devices = static_cast<int>(settings().devices);
  });
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int device) {
  return query([&] {
    require(device >= 0 && device < settings().devices, cudaErrorInvalidDevice, "invalid device ordinal");
    count("property_queries");
    *properties = {};
    const std::string name = "emulated sm_" + std::to_string(settings().architecture) + " (not a GPU)";
    name.copy(properties->name, sizeof properties->name - 1);
    properties->major = static_cast<int>(settings().architecture / 10);
    properties->minor = static_cast<int>(settings().architecture % 10);
    properties->totalGlobalMem = static_cast<std::size_t>(settings().memory);
    properties->multiProcessorCount = static_cast<int>(settings().multiprocessors);
    properties->warpSize = kWarpSize;
    properties->maxThreadsPerBlock = kMostThreads;
    properties->maxThreadsPerMultiProcessor = settings().architecture == 75 ? kMostThreads : 2 * kMostThreads;
    properties->sharedMemPerBlock = kDefaultSharedBytes;
    properties->sharedMemPerBlockOptin = most_shared_bytes();
    properties->sharedMemPerMultiprocessor = static_cast<std::size_t>(settings().shared_memory);
    properties->reservedSharedMemPerBlock = reserved_shared_bytes();
  });
}

cudaError_t cudaFuncSetAttribute(const void* kernel, cudaFuncAttribute attribute, int value) {
  return call([&] {
    require(attribute == cudaFuncAttributeMaxDynamicSharedMemorySize, cudaErrorNotSupported, "not emulated");
    require(value >= 0 && static_cast<std::size_t>(value) <= most_shared_bytes(), cudaErrorInvalidValue,
            "launch limit: more shared memory than the device has");
    shared_opt_ins[{kernel, current_device()}] = static_cast<std::size_t>(value);
  });
}

cudaError_t cudaMemGetInfo(std::size_t* available, std::size_t* total) {
  return call([&] {
    *total = static_cast<std::size_t>(settings().memory);
    *available = *total - std::min(*total, device_bytes_in_use());
  });
}

cudaError_t cudaMalloc(void** pointer, std::size_t bytes) {
  return call([&] {
    refuse_in_capture();
    *pointer = allocate_device(bytes, current_device());
  });
}

cudaError_t cudaMallocHost(void** pointer, std::size_t bytes) {
  return call([&] {
    refuse_in_capture();
    *pointer = allocate_pinned(bytes);
  });
}

/// A free may wait for the queued work, and here it does not.
cudaError_t cudaFree(void* pointer) {
  return release([&] {
    if (pointer != nullptr) {
      need_context();
      free_device(pointer);
    }
  });
}

cudaError_t cudaFreeHost(void* pointer) {
  return release([&] {
    if (pointer != nullptr) {
      need_context();
      free_pinned(pointer);
    }
  });
}

cudaError_t cudaMemcpyAsync(void* target, const void* source, std::size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  return call([&] {
    if (bytes > 0) {
      copy(target, source, bytes, kind, stream);
    }
  });
}

cudaError_t cudaMemcpy(void* target, const void* source, std::size_t bytes, cudaMemcpyKind kind) {
  const cudaError_t error = cudaMemcpyAsync(target, source, bytes, kind, nullptr);
  return error != cudaSuccess ? error : release([] { finish_stream(nullptr); });
}

cudaError_t cudaMemsetAsync(void* target, int value, std::size_t bytes, cudaStream_t stream) {
  return call([&] {
    if (bytes > 0) {
      check_side(target, bytes, true);
      enqueue(stream, [=] {
        std::memset(target, value, bytes);
        mark_written(target, bytes, true);
      });
    }
  });
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned flags) {
  return call([&] { *stream = create_stream((flags & cudaStreamNonBlocking) == 0); });
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  return release([&] { destroy_stream(stream); });
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
  return call([&] {
    finish_stream(stream);
    synchronised();
  });
}

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned /*flags*/) {
  return call([&] { wait_for_event(stream, event); });
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned flags) {
  return call([&] { *event = create_event((flags & cudaEventDisableTiming) == 0); });
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
  return release([&] { destroy_event(event); });
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
  return call([&] {
    check_stream(stream);
    record_event(event, stream);
  });
}

cudaError_t cudaEventSynchronize(cudaEvent_t event) {
  return call([&] {
    finish_event(event);
    synchronised();
  });
}

/// One that finds the event done ends a wait. Any other is no error, and is not counted.
cudaError_t cudaEventQuery(cudaEvent_t event) {
  bool done = true;
  const cudaError_t error = release([&] { done = approach_event(event); });
  return error != cudaSuccess ? error : (done ? call(synchronised) : cudaErrorNotReady);
}

cudaError_t cudaStreamIsCapturing(cudaStream_t stream, cudaStreamCaptureStatus* status) {
  return call(
      [&] { *status = is_capturing(stream) ? cudaStreamCaptureStatusActive : cudaStreamCaptureStatusNone; });
}

cudaError_t cudaStreamBeginCapture(cudaStream_t stream, cudaStreamCaptureMode /*mode*/) {
  return call([&] { begin_capture(stream); });
}

cudaError_t cudaStreamEndCapture(cudaStream_t stream, cudaGraph_t* graph) {
  return call([&] { *graph = static_cast<cudaGraph_t>(end_capture(stream)); });
}

cudaError_t cudaGraphInstantiate(cudaGraphExec_t* ready, cudaGraph_t graph, unsigned long long /*flags*/) {
  return call([&] { *ready = static_cast<cudaGraphExec_t>(copy_graph(graph)); });
}

cudaError_t cudaGraphLaunch(cudaGraphExec_t ready, cudaStream_t stream) {
  return call([&] { launch_graph(ready, stream); });
}

cudaError_t cudaGraphDestroy(cudaGraph_t graph) {
  return release([&] { destroy_graph(graph); });
}

cudaError_t cudaGraphExecDestroy(cudaGraphExec_t ready) {
  return release([&] { destroy_graph(ready); });
}

cudaError_t cudaEventElapsedTime(float* milliseconds, cudaEvent_t start, cudaEvent_t end) {
  return call([&] { *milliseconds = elapsed_milliseconds(start, end); });
}
// NOLINTEND(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
