// Checked calls of the CUDA runtime, and owners of what it hands out.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <type_traits>

namespace proxflock::cuda {

/// Throws MemoryError or DeviceError, which name what failed.
void check(cudaError_t error, const char* what);
void check_allocation(cudaError_t error, std::size_t bytes, const char* kind);

/// A destructor cannot report a failure, and a device that failed says so again at the next checked call.
template <auto kRelease>
struct Releaser {
  template <class Handle>
  void operator()(Handle handle) const {
    static_cast<void>(kRelease(handle));
  }
};

template <class Handle, auto kRelease>
using Owned = std::unique_ptr<std::remove_pointer_t<Handle>, Releaser<kRelease>>;

using Stream = Owned<cudaStream_t, cudaStreamDestroy>;
using Event = Owned<cudaEvent_t, cudaEventDestroy>;

/// The stream does not wait for the default stream.
[[nodiscard]] Stream make_stream();
[[nodiscard]] Event make_event(unsigned flags = cudaEventDisableTiming);
void record(const Event& event, cudaStream_t stream);
void wait(cudaStream_t stream, const Event& event);
void synchronise(cudaStream_t stream);
void synchronise(const Event& event);
/// Whether the work before the event's last record is done.
[[nodiscard]] bool has_happened(const Event& event);
/// Whether work for the stream goes into a graph.
[[nodiscard]] bool is_capturing(cudaStream_t stream);
/// Waits for a stream while another failure is being reported.
void drain(cudaStream_t stream) noexcept;
void drain(const Event& event) noexcept;
/// Where `work` throws, nothing that it queued is left to use memory that the unwinding frees.
template <class Work>
void drained_on_failure(cudaStream_t stream, Work work) {
  try {
    work();
  } catch (...) {
    drain(stream);
    throw;
  }
}
[[nodiscard]] double seconds_between(const Event& start, const Event& end);

/// Queues a copy in whichever direction the pointers imply.
void copy(void* to, const void* from, std::size_t bytes, cudaStream_t stream);
void clear(void* to, std::size_t bytes, cudaStream_t stream);

[[nodiscard]] void* allocate_device(std::size_t bytes);
[[nodiscard]] void* allocate_pinned(std::size_t bytes);
[[nodiscard]] std::size_t available_bytes();

/// Bytes in buffers.
struct Holdings {
  std::int64_t device = 0;
  std::int64_t pinned = 0;
};

/// What the calling thread's buffers have gained by growing, ever. Its change over a call is what the call
/// took.
[[nodiscard]] Holdings& grown();

/// Memory that only grows, so that a repeated solve allocates nothing.
template <auto kAllocate, auto kRelease, auto kKind>
class Buffer {
 public:
  /// Growing frees the old memory at once, so no queued work may use it.
  void reserve(std::size_t bytes) {
    if (bytes > size()) {
      grown().*kKind -= static_cast<std::int64_t>(size());
      memory_.reset();
      memory_.reset(kAllocate(bytes));
      bytes_ = bytes;
      grown().*kKind += static_cast<std::int64_t>(bytes);
    }
  }

  /// For memory that the work on `stream` may still use.
  void reserve(std::size_t bytes, cudaStream_t stream) {
    if (bytes > size() && size() > 0) {
      synchronise(stream);
    }
    reserve(bytes);
  }

  [[nodiscard]] std::size_t size() const { return memory_ ? bytes_ : 0; }
  [[nodiscard]] std::byte* data() const { return as<std::byte>(); }
  template <class T>
  [[nodiscard]] T* as() const {
    return static_cast<T*>(memory_.get());
  }

 private:
  Owned<void*, kRelease> memory_;
  std::size_t bytes_ = 0;
};

using DeviceBuffer = Buffer<allocate_device, cudaFree, &Holdings::device>;
using PinnedBuffer = Buffer<allocate_pinned, cudaFreeHost, &Holdings::pinned>;

}  // namespace proxflock::cuda
