// The one file that includes Thrust, which is slow to compile.
#include <thrust/copy.h>
#include <thrust/iterator/counting_iterator.h>
#include <thrust/partition.h>
#include <thrust/system/cuda/execution_policy.h>
#include <thrust/transform_reduce.h>

#include <algorithm>

#include "host/cuda/plugin/selection.hpp"
#include "kernels/cuda/window.hpp"

namespace proxflock::cuda {
namespace {

struct IsTaken {
  kernels::Stage stage;
  kernels::Job job;

  PROXFLOCK_SHARED_INLINE bool operator()(int instance) const { return kernels::takes(stage, job, instance); }
};

struct StatusBit {
  PROXFLOCK_SHARED_INLINE std::uint32_t operator()(std::int8_t status) const {
    return 1U << static_cast<unsigned>(status);
  }
};

struct Union {
  PROXFLOCK_SHARED_INLINE std::uint32_t operator()(std::uint32_t a, std::uint32_t b) const { return a | b; }
};

struct HasInstance {
  const int* instances;

  PROXFLOCK_SHARED_INLINE bool operator()(int slot) const { return instances[slot] != kEmptySlot; }
};

}  // namespace

char* ScratchPool::allocate(std::ptrdiff_t bytes) {
  const auto idle =
      std::find_if(blocks_.begin(), blocks_.end(), [](const Block& block) { return !block.lent; });
  Block& block = idle == blocks_.end() ? blocks_.emplace_back() : *idle;
  block.memory.reserve(static_cast<std::size_t>(std::max<std::ptrdiff_t>(bytes, 1)));
  block.lent = true;
  return block.memory.as<char>();
}

void ScratchPool::deallocate(const char* pointer, std::size_t /*bytes*/) {
  for (Block& block : blocks_) {
    block.lent = block.lent && block.memory.as<char>() != pointer;
  }
}

std::uint32_t present_statuses(const std::int8_t* statuses, int count, ScratchPool& pool,
                               cudaStream_t stream) {
  return thrust::transform_reduce(thrust::cuda::par(pool).on(stream), statuses, statuses + count, StatusBit{},
                                  0U, Union{});
}

int select_instances(const kernels::Stage& stage, const kernels::Job& job, int count, int* instances,
                     ScratchPool& pool, cudaStream_t stream) {
  const thrust::counting_iterator<int> first(0);
  const int* end = thrust::copy_if(thrust::cuda::par(pool).on(stream), first, first + count, instances,
                                   IsTaken{stage, job});
  return static_cast<int>(end - instances);
}

int partition_slots(const int* instances, int slots, int* running_slots, int* empty_slots, ScratchPool& pool,
                    cudaStream_t stream) {
  const thrust::counting_iterator<int> first(0);
  const auto ends = thrust::stable_partition_copy(thrust::cuda::par(pool).on(stream), first, first + slots,
                                                  running_slots, empty_slots, HasInstance{instances});
  return static_cast<int>(ends.first - running_slots);
}

}  // namespace proxflock::cuda
