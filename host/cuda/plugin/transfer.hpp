// Copies between the caller's pageable memory and the device, through a pinned buffer and on a stream of
// their own, so that they overlap the kernels. They go in pieces, so that the host fills or empties one part
// of that buffer while another is on its way.
#pragma once

#include <vector>

#include "host/cuda/interface.hpp"
#include "host/cuda/plugin/resources.hpp"

namespace proxflock::cuda {

/// Adds up the device's time over spans of one stream's work.
class Stopwatch {
 public:
  void start(cudaStream_t stream);
  void stop(cudaStream_t stream);
  /// Waits for the last span to end.
  void finish();
  /// Likewise, where it is known to have ended.
  void count_finished();
  /// Returns the seconds of the spans that have finished, and starts again from zero.
  double take();
  /// The end of the last span.
  [[nodiscard]] const Event& end() const { return end_; }

 private:
  Event start_ = make_event(cudaEventDefault);
  Event end_ = make_event(cudaEventDefault);
  bool pending_ = false;
  double seconds_ = 0;
};

/// One direction's copies, in batches. A batch is collected by `add`, queued by `start` and completed by
/// `finish`.
class Transfer {
 public:
  enum class Direction : std::uint8_t { to_device, to_host };

  explicit Transfer(Direction direction) : direction_(direction) {}

  void add(void* to, const void* from, std::size_t bytes);
  [[nodiscard]] bool empty() const { return copies_.empty(); }
  /// The last batch must have been finished.
  void start(const SolveCall& call);
  void finish(const SolveCall& call);
  /// Drops the batch, after a failure.
  void abandon() noexcept;

  [[nodiscard]] cudaStream_t stream() const { return stream_.get(); }
  [[nodiscard]] Stopwatch& stopwatch() { return stopwatch_; }

 private:
  struct Copy {
    void* to;
    const void* from;
    std::size_t bytes;
    std::size_t offset;  ///< In the pinned buffer.
  };

  Direction direction_;
  Stream stream_ = make_stream();
  Stopwatch stopwatch_;
  PinnedBuffer staging_;
  std::vector<Copy> copies_;     ///< None spans two pieces.
  std::vector<Event> arrivals_;  ///< Of each piece of a download but the last.
  std::size_t staged_bytes_ = 0;
};

}  // namespace proxflock::cuda
