// Gives a job's outputs a place on the device, brings them back, and keeps them for the next warm start.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "host/cuda/interface.hpp"
#include "host/cuda/plugin/chunks.hpp"
#include "host/cuda/plugin/transfer.hpp"

namespace proxflock::cuda {

class DeviceOutputs {
 public:
  explicit DeviceOutputs(const Shape& shape) : shape_(shape) {}

  /// The bytes of one instance's answer, or of all its gradients.
  [[nodiscard]] std::size_t instance_bytes(const SolveCall& call) const;
  /// Makes the kept answers the call's start. They are on the device where the batch is.
  void start_from_kept(SolveCall& call, const Chunks& chunks) const;
  /// Queues their copies to five places on the host.
  void read_kept(void* const* to, const Chunks& chunks, cudaStream_t stream) const;
  /// Points the jobs of `bound` at the chunk's outputs on the device.
  void bind(const SolveCall& call, const Chunks& chunks, const Chunk& chunk, SolveCall& bound);
  /// Gives the trace an empty place on the device where its instance is in the chunk, and otherwise none.
  void bind_trace(const Chunk& chunk, kernels::Trace& trace, cudaStream_t stream);
  /// Queues the copy of a bound trace to the caller's.
  static void collect_trace(const kernels::Trace& callers, const kernels::Trace& bound, Transfer& download);
  /// Queues the copies of a solved chunk: within the device on `stream`, and to the host in `download`.
  void collect(const SolveCall& call, const Chunks& chunks, const Chunk& chunk, const SolveCall& bound,
               Transfer& download, cudaStream_t stream);

 private:
  struct Kept {
    DeviceBuffer on_device;
    std::vector<std::byte> on_host;

    template <class T>
    [[nodiscard]] const T* data(bool resident) const {
      return resident ? on_device.as<T>() : reinterpret_cast<const T*>(on_host.data());
    }
  };

  static constexpr std::size_t kMostOutputs =
      std::max<std::size_t>(sizeof(kernels::Outputs) / sizeof(void*), kernels::kDifferentiableCount + 1);

  Shape shape_;
  std::array<DeviceBuffer, kMostOutputs> mirrors_;
  DeviceBuffer trace_;
  std::array<Kept, 5> kept_;  ///< x, y, z, the statuses and w.
};

}  // namespace proxflock::cuda
