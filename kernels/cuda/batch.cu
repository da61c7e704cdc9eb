#include "kernels/cuda/batch.hpp"
#include "kernels/cuda/kernel.cuh"

namespace proxflock::cuda {

__global__ void apply_operation(const __grid_constant__ batch::Operation operation) {
  const std::int64_t entries = operation.entries();
  each_item(operation.instances() * entries, [&](std::int64_t item) {
    const std::int64_t entry = item % entries;
    operation.apply(item / entries, entry, entry + 1);
  });
}

cudaError_t launch_operation(const batch::Operation& operation, cudaStream_t stream) {
  return launch(apply_operation, grid_for(operation.instances() * operation.entries(), stream), operation);
}

}  // namespace proxflock::cuda
