// One thread's part of a solve: it takes a window of instances through the stages.
#pragma once

#include <span>
#include <vector>

#include "host/plan/plan.hpp"
#include "host/support/aligned.hpp"
#include "host/support/watcher.hpp"
#include "kernels/cpu/entry.hpp"

namespace proxflock {

/// The most instances that a thread takes at once. It bounds the working memory, whatever the batch.
inline constexpr Index kWindow = 2048;

class Worker {
 public:
  /// With `packs`, it has a second tile, in which stragglers gather so that they hold up no lanes.
  Worker(const Plan& plan, const kernels::CpuKernels& kernels, void* common, bool packs);

  /// Gives each instance of [first, end) its answer. At most kWindow of them, in a batch of `count`.
  void run(const kernels::Job& job, std::span<const kernels::Stage> stages, Watcher& watcher, Index first,
           Index end, Index count);

  /// The backward pass of the job's first `count` instances, which fill at most a tile. It `follows` where
  /// this worker's last tile was of the same pass.
  void differentiate(const kernels::Job& job, const kernels::AdjointJob& adjoint, int count, bool follows,
                     Watcher& watcher);

  /// Its first tile, which is free between runs, with no instance.
  [[nodiscard]] kernels::CpuTile tile(const kernels::Job& job, const kernels::Stage& stage,
                                      Watcher& watcher) const;

 private:
  void run_stage();
  /// Iterates until at most `spare` lanes run, and stores the others. Returns the running lanes.
  unsigned advance(kernels::CpuTile& tile, unsigned running, int spare);
  void set_aside(unsigned running);
  void advance_waiting(int spare);
  [[nodiscard]] bool should_stop();

  const Plan& plan_;
  const kernels::CpuKernels& kernels_;
  AlignedDoubles fresh_memory_;
  AlignedDoubles waiting_memory_;
  kernels::CpuTile fresh_{};
  kernels::CpuTile waiting_{};
  int stragglers_;  ///< With this few lanes running, a tile sets them aside.
  std::vector<Index> queue_;
  Watcher* watcher_ = nullptr;
  double work_since_poll_ = 0;
};

}  // namespace proxflock
