// The gradients of shared arrays, which are sums over the batch.
#pragma once

#include "host/cuda/interface.hpp"
#include "host/cuda/plugin/chunks.hpp"
#include "host/cuda/plugin/transfer.hpp"

namespace proxflock::cuda {

/// Groups of so many instances are summed first, so that there are threads enough, and then the groups in
/// order. Chunks of whole groups therefore change no bit.
inline constexpr int kSummedGroup = 64;

class DeviceSums {
 public:
  /// Zeroes the totals, and gives each instance of a chunk room for its parts.
  void start(const SolveCall& call, int chunk_size, cudaStream_t stream);
  void bind(const SolveCall& call, kernels::AdjointJob& bound) const;
  void add(const SolveCall& call, const Chunk& chunk, cudaStream_t stream) const;
  /// Queues the copies of the totals to the caller.
  void collect(const SolveCall& call, Transfer& download, cudaStream_t stream) const;

 private:
  /// The total's row is followed by those of a chunk's groups.
  std::array<DeviceBuffer, kernels::kDifferentiableCount> parts_, totals_;
};

}  // namespace proxflock::cuda
