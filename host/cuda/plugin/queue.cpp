#include "host/cuda/plugin/queue.hpp"

#include <algorithm>
#include <cstdint>
#include <map>
#include <mutex>

#include "host/cuda/plugin/context.hpp"

namespace proxflock::cuda {
namespace {

/// A pool keeps idle memory for one chunk of a backward pass, and within a share of what is free.
constexpr std::uint64_t kMostIdleBytes = std::uint64_t{1} << 30;
constexpr std::uint64_t kIdleShare = 8;

std::mutex pools_mutex;

std::map<int, std::shared_ptr<Pool>>& pools() {
  static auto* const all = new std::map<int, std::shared_ptr<Pool>>;  // Outlives every static solver.
  return *all;
}

}  // namespace

/// Our own, since the settings of a device's default pool are the application's.
struct Pool {
  Stream frees = make_stream();
  Owned<cudaMemPool_t, cudaMemPoolDestroy> handle;

  explicit Pool(int device) {
    cudaMemPoolProps properties{};
    properties.allocType = cudaMemAllocationTypePinned;
    properties.location = {cudaMemLocationTypeDevice, device};
    cudaMemPool_t pool = nullptr;
    check(cudaMemPoolCreate(&pool, &properties), "cudaMemPoolCreate");
    handle.reset(pool);
    std::uint64_t idle = std::min(kMostIdleBytes, available_bytes() / kIdleShare);
    check(cudaMemPoolSetAttribute(pool, cudaMemPoolAttrReleaseThreshold, &idle), "cudaMemPoolSetAttribute");
  }
};

Queue::Queue(Place place) : device_(place.device), stream_(static_cast<cudaStream_t>(place.stream)) {}

void* Queue::allocate(std::size_t bytes) {
  if (!pool_) {
    const std::scoped_lock lock(pools_mutex);
    if (!pools().contains(device_)) {
      pools().emplace(device_, std::make_shared<Pool>(device_));
    }
    pool_ = pools().at(device_);
  }
  void* pointer = nullptr;
  try {
    submit([&](cudaStream_t stream) {
      check_allocation(cudaMallocFromPoolAsync(&pointer, bytes, pool_->handle.get(), stream), bytes,
                       "device memory");
    });
  } catch (...) {
    release(pointer);
    throw;
  }
  return pointer;
}

void Queue::release(void* pointer) noexcept {
  // A device that failed says so again at the next checked call.
  if (pointer != nullptr && (cudaStreamWaitEvent(pool_->frees.get(), last_.get(), 0) != cudaSuccess ||
                             cudaFreeAsync(pointer, pool_->frees.get()) != cudaSuccess)) {
    static_cast<void>(cudaGetLastError());
  }
}

void trim_pool(int device) {
  const std::scoped_lock lock(pools_mutex);
  if (pools().contains(device)) {
    const DeviceScope scope(device);
    const std::shared_ptr<Pool> pool = std::move(pools().extract(device).mapped());
    synchronise(pool->frees.get());
    check(cudaMemPoolTrimTo(pool->handle.get(), 0), "cudaMemPoolTrimTo");
  }
}

}  // namespace proxflock::cuda
