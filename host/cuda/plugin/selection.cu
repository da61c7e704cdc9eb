// The one file that includes Thrust, which is slow to compile.
#include <thrust/count.h>
#include <thrust/system/cuda/execution_policy.h>

#include <algorithm>

#include "host/cuda/plugin/selection.hpp"

namespace proxflock::cuda {
namespace {

struct IsUnfinished {
  PROXFLOCK_SHARED_INLINE bool operator()(const Bookmark& bookmark) const {
    return bookmark.stage != kFinished;
  }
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

std::int64_t count_unfinished(const Bookmark* bookmarks, int blocks, ScratchPool& pool, cudaStream_t stream) {
  return thrust::count_if(thrust::cuda::par(pool).on(stream), bookmarks, bookmarks + blocks, IsUnfinished{});
}

}  // namespace proxflock::cuda
