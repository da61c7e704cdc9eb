// Counts on the device, with Thrust. A call waits for its stream.
#pragma once

#include <vector>

#include "host/cuda/plugin/resources.hpp"
#include "kernels/cuda/station.hpp"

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

/// How many of the blocks wait for a factorisation.
[[nodiscard]] std::int64_t count_unfinished(const Bookmark* bookmarks, int blocks, ScratchPool& pool,
                                            cudaStream_t stream);

}  // namespace proxflock::cuda
