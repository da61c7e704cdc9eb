// Lists instances and slots on the device, with Thrust. Each call waits for its stream.
#pragma once

#include <vector>

#include "host/cuda/plugin/resources.hpp"
#include "kernels/core/job.hpp"

namespace proxflock::cuda {

/// Thrust's temporary memory, kept from call to call.
class ScratchPool {
 public:
  using value_type = char;

  [[nodiscard]] char* allocate(std::ptrdiff_t bytes);
  void deallocate(const char* pointer, std::size_t bytes);

 private:
  struct Block {
    DeviceBuffer memory;
    bool lent = false;
  };
  std::vector<Block> blocks_;
};

/// Bit s is set where one of the first `count` statuses is s.
std::uint32_t present_statuses(const std::int8_t* statuses, int count, ScratchPool& pool,
                               cudaStream_t stream);

/// Lists those of the first `count` instances that the stage takes. Returns how many there are.
int select_instances(const kernels::Stage& stage, const kernels::Job& job, int count, int* instances,
                     ScratchPool& pool, cudaStream_t stream);

/// Lists the slots that have an instance, and those that have none. Returns how many have one.
int partition_slots(const int* instances, int slots, int* running_slots, int* empty_slots, ScratchPool& pool,
                    cudaStream_t stream);

}  // namespace proxflock::cuda
