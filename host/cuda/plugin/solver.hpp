// One plan on one GPU. A solve or a backward pass goes through the batch in chunks: while one is worked on,
// the next is uploaded and the last is downloaded.
#pragma once

#include <string>

#include "host/cuda/plugin/inputs.hpp"
#include "host/cuda/plugin/outputs.hpp"
#include "host/cuda/plugin/schedule.hpp"
#include "host/cuda/plugin/sums.hpp"

namespace proxflock::cuda {

/// Seconds, by the device's clock. The two overlap.
struct Times {
  double transfer = 0;
  double kernels = 0;
  bool captured = false;  ///< The work went into a graph, and has taken no time yet.
};

/// Its device must be current in every call.
class DeviceSolver {
 public:
  explicit DeviceSolver(const SolverSetup& setup) : DeviceSolver(setup, grown()) {}

  DeviceSolver(const DeviceSolver&) = delete;
  DeviceSolver(DeviceSolver&&) = delete;
  DeviceSolver& operator=(const DeviceSolver&) = delete;
  DeviceSolver& operator=(DeviceSolver&&) = delete;
  ~DeviceSolver();

  /// Returns, or throws, once the device has finished, unless the call does not wait.
  Times solve(const SolveCall& given);
  /// See Functions::read_kept.
  void read_kept(void* const* to);

  [[nodiscard]] int device() const { return device_; }
  [[nodiscard]] std::string variant() const;
  [[nodiscard]] const Holdings& holdings() const { return holdings_; }

 private:
  DeviceSolver(const SolverSetup& setup, Holdings before);

  [[nodiscard]] Chunks choose_chunks(const SolveCall& call) const;
  void run_chunks(const SolveCall& call);
  void queue_chunks(const SolveCall& call, bool captured);
  /// Queues one chunk's work, and adds its answers to the download.
  void queue_chunk(const SolveCall& call, const Chunk& chunk, const Lane& lane,
                   const std::function<void()>& meanwhile);
  /// Reports progress, and stops the kernels where time is up.
  void poll(const SolveCall& call, std::int64_t finished);
  /// Polls until `done`.
  void await(const SolveCall& call, const std::function<bool()>& done);
  /// Waits for what the last call that did not wait has queued.
  void catch_up(const SolveCall& call);
  void start_upload(const SolveCall& call, std::int64_t chunk);

  /// Adds what buffers have gained since `before`.
  void count_growth(const Holdings& before);

  int device_;
  int architecture_;
  Holdings holdings_;
  Chunks chunks_;
  Stream stream_ = make_stream();
  Event callers_work_ = make_event();
  Event chunk_done_ = make_event();
  Event queued_ = make_event();
  bool has_queued_ = false;
  Stopwatch kernels_;
  Transfer upload_{Transfer::Direction::to_device};
  Transfer download_{Transfer::Direction::to_host};
  DeviceInputs inputs_;
  DeviceOutputs outputs_;
  DeviceSums sums_;
  Schedule schedule_;
};

}  // namespace proxflock::cuda
