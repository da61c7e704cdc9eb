// Stands in for thrust::cuda::par(allocator).on(stream). The algorithm is Thrust's own, on its serial C++
// system; it runs once the stream's earlier work has, with device memory open.
#pragma once

#include <cuda_runtime_api.h>
#include <thrust/system/cpp/execution_policy.h>

#include <memory>
#include <mutex>
#include <stdexcept>

#include "tests/cuda/emulator/accesses.hpp"
#include "tests/cuda/emulator/memory.hpp"
#include "tests/cuda/emulator/settings.hpp"

namespace emulator {

class ThrustCall {
 public:
  explicit ThrustCall(cudaStream_t stream) {
    if (const cudaError_t error = cudaStreamSynchronize(stream); error != cudaSuccess) {
      throw std::runtime_error(std::string("thrust: ") + cudaGetErrorString(error));
    }
    count("thrust_calls");
  }

 private:
  std::scoped_lock<std::recursive_mutex> lock_{big_lock()};
  OpenMemory open_;
};

struct ThrustPolicy : thrust::cpp::execution_policy<ThrustPolicy> {
  std::shared_ptr<ThrustCall> call;
};

template <class Allocator>
struct ThrustAllocatorPolicy {
  Allocator& allocator;

  [[nodiscard]] ThrustPolicy on(cudaStream_t stream) const {
    constexpr std::size_t kScratchBytes = 1024;
    allocator.deallocate(allocator.allocate(kScratchBytes), kScratchBytes);
    ThrustPolicy policy;
    policy.call = std::make_shared<ThrustCall>(stream);
    return policy;
  }
};

}  // namespace emulator

THRUST_NAMESPACE_BEGIN
namespace cuda {

template <class Allocator>
emulator::ThrustAllocatorPolicy<Allocator> par(Allocator& allocator) {
  return {allocator};
}

}  // namespace cuda
THRUST_NAMESPACE_END
