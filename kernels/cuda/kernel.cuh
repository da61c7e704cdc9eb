// The one way to launch a kernel, and the one way to reach shared memory. The emulator depends on both.
#pragma once

#include <cuda_runtime.h>

#include <cstdint>
#include <mutex>

#include "kernels/cuda/launch.hpp"

namespace proxflock::cuda {

extern __shared__ __align__(16) double block_memory[];

__device__ inline double* shared_memory() { return block_memory; }

/// The index of the multiprocessor that runs this block.
__device__ inline int multiprocessor() {
  int index = 0;
#ifdef __CUDA_ARCH__
  asm("mov.u32 %0, %%smid;" : "=r"(index));
#endif
  return index;
}

__device__ inline bool is_on_chip(const void* pointer) { return __isShared(pointer) != 0; }

/// The same pointer, in a form from which the compiler knows that it leads to shared memory.
template <class T>
__device__ T* on_chip(T* pointer) {
  return static_cast<T*>(__cvta_shared_to_generic(__cvta_generic_to_shared(pointer)));
}

/// A block that wants more shared memory than this must opt in.
inline constexpr std::size_t kDefaultSharedBytes = std::size_t{48} << 10;

template <class Arguments>
cudaError_t launch(void (*kernel)(Arguments), const Grid& grid, const Arguments& arguments) {
  if (grid.blocks == 0) {
    return cudaSuccess;
  }
  // The opt-in is the kernel's, and another host thread could lower it before this launch.
  static std::mutex opting_in;
  std::unique_lock lock(opting_in, std::defer_lock);
  if (grid.shared_bytes > kDefaultSharedBytes) {
    lock.lock();
    const cudaError_t error = cudaFuncSetAttribute(reinterpret_cast<const void*>(kernel),
                                                   cudaFuncAttributeMaxDynamicSharedMemorySize,
                                                   static_cast<int>(grid.shared_bytes));
    if (error != cudaSuccess) {
      return error;
    }
  }
  cudaLaunchConfig_t config{};
  config.gridDim = dim3(grid.blocks);
  config.blockDim = dim3(grid.threads);
  config.dynamicSmemBytes = grid.shared_bytes;
  config.stream = grid.stream;
  return cudaLaunchKernelEx(&config, kernel, arguments);
}

/// The grid of a kernel that calls `each_item`.
inline Grid grid_for(std::int64_t items, cudaStream_t stream) {
  constexpr std::int64_t kThreads = 128;
  constexpr std::int64_t kMostBlocks = 4096;  // Enough to fill any device; the threads loop over the rest.
  const std::int64_t blocks = (items + kThreads - 1) / kThreads;
  return {.blocks = static_cast<unsigned>(blocks < kMostBlocks ? blocks : kMostBlocks),
          .threads = kThreads,
          .stream = stream};
}

/// Shares the items among all threads of the grid, with neighbours in one warp.
template <class Body>
__device__ void each_item(std::int64_t items, Body body) {
  const std::int64_t threads = std::int64_t{gridDim.x} * blockDim.x;
  for (std::int64_t item = (std::int64_t{blockIdx.x} * blockDim.x) + threadIdx.x; item < items;
       item += threads) {
    body(item);
  }
}

}  // namespace proxflock::cuda
