// Queues the launches that take one chunk of the batch through a solve's stages, or through a backward pass.
#pragma once

#include <functional>
#include <span>
#include <string>

#include "host/cuda/plugin/libraries.hpp"
#include "host/cuda/plugin/selection.hpp"
#include "host/cuda/plugin/tiling.hpp"

namespace proxflock::cuda {

/// Where a chunk's work goes.
struct Lane {
  cudaStream_t stream;
  bool first_chunk;
  /// Called between cuSOLVER's rounds, each of which is waited for. Without it nothing is, and the kernels
  /// factor for themselves.
  std::function<void()> between_rounds;
};

class Schedule {
 public:
  /// Copies the plan to the device, and waits for `stream`.
  Schedule(const SolverSetup& setup, cudaStream_t stream);

  /// The device memory of one workspace, and what each instance of a chunk adds.
  [[nodiscard]] std::size_t workspace_bytes() const;
  static constexpr std::size_t kInstanceBytes = 2 * sizeof(int);
  [[nodiscard]] const Tiling& tiling() const { return tiling_; }

  /// Makes room for chunks of at most so many instances.
  void reserve(int workspaces, int instances, cudaStream_t stream);
  /// After a failure, what was kept on the device may be half made.
  void forget();

  /// `job` points at the chunk on the device.
  void solve(const kernels::Job& job, int count, std::span<const kernels::Stage> stages, const Lane& lane);
  void differentiate(const kernels::Job& job, const kernels::AdjointJob& adjoint, int count,
                     const Lane& lane);

  /// Has every instance end with the answer that it has, even in kernels that run now, until `resume`.
  void stop();
  void resume(cudaStream_t stream);

  /// The blocks of the last call's first launch, in words.
  [[nodiscard]] std::string describe() const { return tiling_.describe(first_task_); }

 private:
  void place_plan(const SolverSetup& setup, cudaStream_t stream);
  [[nodiscard]] Task task_of(kernels::Algorithm algorithm, bool after_blocks, const Lane& lane) const;
  /// Shapes the station for a task, and returns its grid.
  Grid shape_for(Task task, int count, cudaStream_t stream);
  void prepare_common(const Lane& lane);
  void run_with_cusolver(SolveArguments arguments, const Grid& grid, const Lane& lane);

  Tiling tiling_;
  Station station_{};
  Task first_task_ = Task::general;
  int workspaces_ = 0;
  bool prepared_ = false;
  bool stopped_ = false;
  Stream signals_ = make_stream();
  DeviceBuffer pool_, common_, reduction_, prepared_values_, changed_, stop_, tallies_, convoys_;
  DeviceBuffer slabs_, lists_, matrices_, matrix_pointers_, failures_, bookmarks_;
  ScratchPool scratch_;
  BatchedCholesky cholesky_;
};

}  // namespace proxflock::cuda
