// Runs a solve's stages on one chunk of the batch: in rounds of iterations, between which it packs the
// instances that still run, and asks whether to stop.
#pragma once

#include <functional>
#include <span>

#include "host/cuda/plugin/libraries.hpp"
#include "host/cuda/plugin/selection.hpp"
#include "host/cuda/plugin/tiling.hpp"

namespace proxflock::cuda {

struct Host {
  std::function<void()>
      meanwhile;  ///< Called when a round has been queued, so that it overlaps the device's work.
  std::function<bool()> should_stop;  ///< Called between rounds.
};

class Rounds {
 public:
  /// Copies the plan to the device. All work goes to `stream`.
  Rounds(const SolverSetup& setup, const Tiling& tiling, cudaStream_t stream);

  /// The device memory that each slot of the window takes.
  [[nodiscard]] std::size_t slot_bytes() const;
  /// Makes a window for chunks of at most this many instances.
  void reserve(int slots);
  /// After a failure, what was kept on the device may be half made.
  void forget();

  /// `job` points at the chunk on the device.
  void run(const kernels::Job& job, int count, std::span<const kernels::Stage> stages, bool first_chunk,
           const Host& host);
  void differentiate(const kernels::Job& job, const kernels::AdjointJob& adjoint, int count,
                     bool first_chunk);

 private:
  void place_plan(const SolverSetup& setup);
  void prepare_common();
  /// Returns false where it was stopped.
  bool run_stage(const Host& host);
  void queue_round();
  void queue_factorisation();
  void queue_step();
  void pack(int running);

  Tiling tiling_;
  cudaStream_t stream_;
  TileArguments arguments_{};
  int capacity_ = 0;
  bool prepared_ = false;
  DeviceBuffer pool_, common_, reduction_, prepared_values_, changed_;
  DeviceBuffer workspace_, instances_, running_slots_, empty_slots_;
  DeviceBuffer proposals_, matrices_, matrix_pointers_, failures_;
  ScratchPool scratch_;
  BatchedCholesky cholesky_;
};

}  // namespace proxflock::cuda
