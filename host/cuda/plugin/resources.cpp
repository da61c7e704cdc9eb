#include "host/cuda/plugin/resources.hpp"

#include <string>

#include "proxflock/solver.hpp"

namespace proxflock::cuda {

void check(cudaError_t error, const char* what) {
  if (error == cudaSuccess) {
    return;
  }
  std::string message = std::string("CUDA failed in ") + what + ": " + cudaGetErrorString(error) +
                        " (error " + std::to_string(error) + ")";
  if (error == cudaErrorUnsupportedPtxVersion || error == cudaErrorNoKernelImageForDevice) {
    message += ". The plug-in has no machine code for this GPU: build it with CUDAARCHS=native";
  }
  if (error == cudaErrorStreamCaptureUnsupported) {
    message += ". Make the same call once before the capture, so that it has its memory";
  }
  static_cast<void>(cudaGetLastError());  // Or Thrust would find this error after its own next call.
  if (error == cudaErrorMemoryAllocation) {
    throw MemoryError(message);
  }
  throw DeviceError(message);
}

void check_allocation(cudaError_t error, std::size_t bytes, const char* kind) {
  if (error != cudaSuccess) {
    check(error, ("allocating " + std::to_string(bytes) + " bytes of " + kind).c_str());
  }
}

Stream make_stream() {
  cudaStream_t stream = nullptr;
  check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking), "cudaStreamCreate");
  return Stream(stream);
}

Event make_event(unsigned flags) {
  cudaEvent_t event = nullptr;
  check(cudaEventCreateWithFlags(&event, flags), "cudaEventCreate");
  return Event(event);
}

void record(const Event& event, cudaStream_t stream) {
  check(cudaEventRecord(event.get(), stream), "cudaEventRecord");
}

void wait(cudaStream_t stream, const Event& event) {
  check(cudaStreamWaitEvent(stream, event.get(), 0), "cudaStreamWaitEvent");
}

void synchronise(cudaStream_t stream) { check(cudaStreamSynchronize(stream), "a stream's work"); }

void synchronise(const Event& event) { check(cudaEventSynchronize(event.get()), "a stream's work"); }

bool has_happened(const Event& event) {
  const cudaError_t state = cudaEventQuery(event.get());
  if (state != cudaErrorNotReady) {
    check(state, "a stream's work");
  }
  return state == cudaSuccess;
}

bool is_capturing(cudaStream_t stream) {
  cudaStreamCaptureStatus status = cudaStreamCaptureStatusNone;
  check(cudaStreamIsCapturing(stream, &status), "cudaStreamIsCapturing");
  return status != cudaStreamCaptureStatusNone;
}

void drain(cudaStream_t stream) noexcept {
  static_cast<void>(cudaStreamSynchronize(stream));
  static_cast<void>(cudaGetLastError());
}

void drain(const Event& event) noexcept {
  static_cast<void>(cudaEventSynchronize(event.get()));
  static_cast<void>(cudaGetLastError());
}

double seconds_between(const Event& start, const Event& end) {
  float milliseconds = 0;
  check(cudaEventElapsedTime(&milliseconds, start.get(), end.get()), "cudaEventElapsedTime");
  return 1e-3 * milliseconds;
}

void copy(void* to, const void* from, std::size_t bytes, cudaStream_t stream) {
  if (bytes > 0) {
    check(cudaMemcpyAsync(to, from, bytes, cudaMemcpyDefault, stream), "cudaMemcpyAsync");
  }
}

void clear(void* to, std::size_t bytes, cudaStream_t stream) {
  if (bytes > 0) {
    check(cudaMemsetAsync(to, 0, bytes, stream), "cudaMemsetAsync");
  }
}

void* allocate_device(std::size_t bytes) {
  void* pointer = nullptr;
  check_allocation(cudaMalloc(&pointer, bytes), bytes, "device memory");
  return pointer;
}

void* allocate_pinned(std::size_t bytes) {
  void* pointer = nullptr;
  check_allocation(cudaMallocHost(&pointer, bytes), bytes, "pinned memory");
  return pointer;
}

Holdings& grown() {
  thread_local Holdings holdings;
  return holdings;
}

std::size_t available_bytes() {
  std::size_t available = 0;
  std::size_t total = 0;
  check(cudaMemGetInfo(&available, &total), "cudaMemGetInfo");
  return available;
}

}  // namespace proxflock::cuda
