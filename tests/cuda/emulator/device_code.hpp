// Included ahead of each .cu file, so that the host compiler can build it. It holds what the kernels use
// of CUDA C++, and no more.
#pragma once

#include <cuda_runtime.h>

#include <bit>
#include <cstdint>
#include <type_traits>

#include "tests/cuda/emulator/intrinsics.hpp"

namespace emulator {

/// A built-in variable. Grids and blocks have one dimension.
template <unsigned (*kRead)()>
struct BuiltIn {
  struct {
    operator unsigned() const { return kRead(); }
  } x{};
};

template <class Parameter>
void call_kernel(const void* kernel, const void* argument) {
  reinterpret_cast<void (*)(Parameter)>(const_cast<void*>(kernel))(*static_cast<const Parameter*>(argument));
}

/// Every kernel of the project takes one plain struct.
template <class Parameter>
cudaError_t launch_kernel(const cudaLaunchConfig_t* config, void (*kernel)(Parameter),
                          const Parameter& argument) {
  return launch_call(*config, {.kernel = reinterpret_cast<const void*>(kernel),
                               .argument = &argument,
                               .argument_bytes = sizeof(Parameter),
                               .invoke = call_kernel<Parameter>});
}

template <class T>
T shuffle(unsigned members, T value, unsigned source, int line) {
  using Bits = std::conditional_t<sizeof(T) == sizeof(std::uint64_t), std::uint64_t, std::uint32_t>;
  return std::bit_cast<T>(
      static_cast<Bits>(join_warp(Collective::shuffle, members, std::bit_cast<Bits>(value), source, line)));
}

inline unsigned vote(Collective what, unsigned members, unsigned value, int line) {
  return static_cast<unsigned>(join_warp(what, members, value, 0, line));
}

}  // namespace emulator

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming,cppcoreguidelines-macro-usage)
#undef __global__
#undef __device__
#undef __host__
#undef __shared__
#undef __grid_constant__
#undef __launch_bounds__
#undef __align__
#define __global__
#define __device__
#define __host__
#define __shared__
#define __grid_constant__
#define __launch_bounds__(...)
#define __align__(bytes)

inline constexpr emulator::BuiltIn<emulator::thread_index> threadIdx;
inline constexpr emulator::BuiltIn<emulator::block_index> blockIdx;
inline constexpr emulator::BuiltIn<emulator::block_size> blockDim;
inline constexpr emulator::BuiltIn<emulator::grid_size> gridDim;

#define __syncthreads() static_cast<void>(emulator::barrier(false, __LINE__))
#define __syncthreads_or(vote) emulator::barrier((vote) != 0, __LINE__)
#define __syncwarp() static_cast<void>(emulator::vote(emulator::Collective::sync, ~0U, 0, __LINE__))
#define __shfl_sync(members, value, lane) emulator::shuffle(members, value, lane, __LINE__)
#define __shfl_xor_sync(members, value, lane_mask) __shfl_sync(members, value, threadIdx.x ^ (lane_mask))
#define __ballot_sync(members, mask) \
  emulator::vote(emulator::Collective::ballot, members, (mask) != 0, __LINE__)
#define __any_sync(members, mask) static_cast<int>(__ballot_sync(members, mask) != 0)
#define __reduce_max_sync(members, value) \
  emulator::vote(emulator::Collective::largest, members, value, __LINE__)
#define atomicAdd emulator::atomic_add
#define atomicCAS emulator::atomic_replace
#define __nanosleep(nanoseconds) static_cast<void>(nanoseconds)
#define __isShared emulator::is_shared
#define __cvta_generic_to_shared emulator::as_shared
#define __cvta_shared_to_generic(pointer) (pointer)
#define cudaLaunchKernelEx emulator::launch_kernel
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming,cppcoreguidelines-macro-usage)
