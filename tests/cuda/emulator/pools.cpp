// Memory pools. A block is its caller's from its place in one stream's work to its place in another's:
// outside that span it holds poison. A pool takes an idle block of the same size before it asks the system.
#include <cuda_runtime_api.h>

#include <cstring>
#include <map>
#include <memory>

#include "tests/cuda/emulator/accesses.hpp"
#include "tests/cuda/emulator/calls.hpp"
#include "tests/cuda/emulator/memory.hpp"
#include "tests/cuda/emulator/settings.hpp"
#include "tests/cuda/emulator/streams.hpp"

struct CUmemPoolHandle_st {
  int device = 0;
  std::size_t threshold = 0;
  std::multimap<std::size_t, void*> idle{};
  std::size_t idle_bytes = 0;

  void trim_to(std::size_t bytes) {
    for (; idle_bytes > bytes; idle.erase(idle.begin())) {
      emulator::free_device(idle.begin()->second);
      idle_bytes -= idle.begin()->first;
    }
  }
};

namespace emulator {
namespace {

struct Loan {
  std::shared_ptr<CUmemPoolHandle_st> pool;
  std::size_t bytes;
};

struct Registry {
  std::map<cudaMemPool_t, std::shared_ptr<CUmemPoolHandle_st>> pools;
  std::map<void*, Loan> loans;
};

Registry& registry() {
  static auto* const instance = new Registry;  // Outlives every static solver.
  return *instance;
}

const std::shared_ptr<CUmemPoolHandle_st>& find(cudaMemPool_t pool) {
  require(registry().pools.contains(pool), cudaErrorInvalidValue, "no such pool");
  return registry().pools.at(pool);
}

void poison(void* block, std::size_t bytes) {
  std::memset(block, kPoison, bytes);
  mark_written(block, bytes, false);
}

}  // namespace
}  // namespace emulator

using namespace emulator;  // NOLINT(google-build-using-namespace): the rest is its C interface.

// NOLINTBEGIN(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
cudaError_t cudaMemPoolCreate(cudaMemPool_t* pool, const cudaMemPoolProps* properties) {
  return call([&] {
    const auto made =
        std::make_shared<CUmemPoolHandle_st>(CUmemPoolHandle_st{.device = properties->location.id});
    registry().pools[*pool = made.get()] = made;
    count("live_handles");
  });
}

cudaError_t cudaMemPoolDestroy(cudaMemPool_t pool) {
  return release([&] {
    find(pool)->threshold = 0;
    pool->trim_to(0);
    registry().pools.erase(pool);
    count("live_handles", -1);
  });
}

cudaError_t cudaMemPoolSetAttribute(cudaMemPool_t pool, cudaMemPoolAttr attribute, void* value) {
  return call([&] {
    require(attribute == cudaMemPoolAttrReleaseThreshold, cudaErrorNotSupported, "not emulated");
    find(pool)->threshold = *static_cast<const std::uint64_t*>(value);
  });
}

cudaError_t cudaMemPoolTrimTo(cudaMemPool_t pool, std::size_t bytes) {
  return release([&] { find(pool)->trim_to(bytes); });
}

cudaError_t cudaMallocFromPoolAsync(void** pointer, std::size_t bytes, cudaMemPool_t pool,
                                    cudaStream_t stream) {
  return call([&] {
    check_stream(stream);
    if (const auto block = find(pool)->idle.extract(bytes)) {
      *pointer = block.mapped();
      pool->idle_bytes -= bytes;
    } else {
      *pointer = allocate_device(bytes, pool->device);
    }
    registry().loans[*pointer] = {find(pool), bytes};
    enqueue(stream, [block = *pointer, bytes] { poison(block, bytes); });
  });
}

/// The free comes as early as its stream allows, so that one which is not ordered after a use does harm.
cudaError_t cudaFreeAsync(void* pointer, cudaStream_t stream) {
  return release([&] {
    check_stream(stream);
    const auto loan = registry().loans.extract(pointer);
    require(!loan.empty(), cudaErrorInvalidValue, "freed what no pool has lent");
    finish_stream(stream);
    const auto& [pool, bytes] = loan.mapped();
    const OpenMemory open;
    poison(pointer, bytes);
    pool->idle.emplace(bytes, pointer);
    pool->idle_bytes += bytes;
    pool->trim_to(pool->threshold);
  });
}
// NOLINTEND(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
