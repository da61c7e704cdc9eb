// Chooses the size of a kernel's blocks, what they keep on the chip and the length of their queue, from a
// plan's counts and the device's properties. Nothing here depends on the batch's size, so an instance's bits
// do not either.
#pragma once

#include <string>

#include "host/cuda/interface.hpp"
#include "kernels/cuda/station.hpp"

namespace proxflock::cuda {

/// What a launch does first, and so what it is shaped for.
enum class Task : std::uint8_t {
  reduction,
  pivoting,
  full_steps,
  general,
  pivoting_in_threads,
  interior_in_threads,
  with_cusolver,  ///< `general`, in blocks that stop at each factorisation.
  adjoint,
};
inline constexpr int kTasks = static_cast<int>(Task::adjoint) + 1;

struct Blocks {
  BlockShape shape;
  int most;              ///< More would not keep the device any busier. Zero where the plan has no such task.
  bool on_chip = false;  ///< Every vector that the task uses all the time has a seat.
  int convoy_span = 0;   ///< See Convoys. With zero they go their own ways.
};

class Tiling {
 public:
  /// The environment's PROXFLOCK_CUDA_BLOCKS overrules it; see docs/gpu.md.
  explicit Tiling(const SolverSetup& setup);

  [[nodiscard]] const Blocks& operator[](Task task) const { return blocks_[static_cast<int>(task)]; }
  [[nodiscard]] bool has(Task task) const { return (*this)[task].most > 0; }
  /// The workspaces that `count` instances can keep busy, and the fewest that every task can run with.
  [[nodiscard]] std::int64_t useful_workspaces(std::int64_t count) const;
  [[nodiscard]] int least_workspaces() const { return static_cast<int>(useful_workspaces(1)); }
  /// The most instances in a chunk.
  [[nodiscard]] std::int64_t longest_queue() const { return longest_queue_; }
  [[nodiscard]] std::string describe(Task task) const;

 private:
  std::array<Blocks, kTasks> blocks_{};
  std::int64_t longest_queue_;
};

}  // namespace proxflock::cuda
