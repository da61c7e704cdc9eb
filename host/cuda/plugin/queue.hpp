// Work on a caller's stream, with memory that is freed in its order.
#pragma once

#include <memory>

#include "host/cuda/interface.hpp"
#include "host/cuda/plugin/resources.hpp"

namespace proxflock::cuda {

struct Pool;

/// Its device must be current in every call.
class Queue {
 public:
  explicit Queue(Place place);

  /// work(stream) queues something.
  template <class Work>
  void submit(Work work) {
    drained_on_failure(stream_, [&] {
      work(stream_);
      if (!is_capturing(stream_)) {
        record(last_, stream_);
      }
    });
  }

  [[nodiscard]] void* allocate(std::size_t bytes);
  /// The memory returns to the device's pool once the submitted work is done. The caller's stream need no
  /// longer exist.
  void release(void* pointer) noexcept;

  [[nodiscard]] int device() const { return device_; }

 private:
  int device_;
  cudaStream_t stream_;
  Event last_ = make_event();
  std::shared_ptr<Pool> pool_;
};

/// Gives the idle memory of a device's pool back to the system.
void trim_pool(int device);

}  // namespace proxflock::cuda
