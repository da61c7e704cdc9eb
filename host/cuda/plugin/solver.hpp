// One plan on one GPU. A solve or a backward pass goes through the batch in chunks: while one is worked on,
// the next is uploaded and the last is downloaded.
#pragma once

#include <string>

#include "host/cuda/plugin/inputs.hpp"
#include "host/cuda/plugin/outputs.hpp"
#include "host/cuda/plugin/rounds.hpp"
#include "host/cuda/plugin/sums.hpp"

namespace proxflock::cuda {

/// Seconds, by the device's clock. The two overlap.
struct Times {
  double transfer = 0;
  double kernels = 0;
};

/// Its device must be current in every call.
class DeviceSolver {
 public:
  explicit DeviceSolver(const SolverSetup& setup) : DeviceSolver(setup, grown()) {}

  /// Returns, or throws, once the device has finished.
  Times solve(const SolveCall& given);

  [[nodiscard]] int device() const { return device_; }
  [[nodiscard]] std::string variant() const;
  [[nodiscard]] const Holdings& holdings() const { return holdings_; }

 private:
  DeviceSolver(const SolverSetup& setup, Holdings before);

  [[nodiscard]] Chunks choose_chunks(const SolveCall& call) const;
  void run_chunks(const SolveCall& call);
  void start_upload(const SolveCall& call, std::int64_t chunk);

  /// Adds what buffers have gained since `before`.
  void count_growth(const Holdings& before);

  int device_;
  int architecture_;
  Holdings holdings_;
  Tiling tiling_;
  Chunks chunks_;
  Stream stream_ = make_stream();
  Event callers_work_ = make_event();
  Stopwatch kernels_;
  Transfer upload_{Transfer::Direction::to_device};
  Transfer download_{Transfer::Direction::to_host};
  DeviceInputs inputs_;
  DeviceOutputs outputs_;
  DeviceSums sums_;
  Rounds rounds_;
};

}  // namespace proxflock::cuda
