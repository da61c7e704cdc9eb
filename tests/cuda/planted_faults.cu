#include <bit>
#include <utility>

#include "kernels/cuda/kernel.cuh"
#include "tests/cuda/planted_faults.hpp"

namespace planted {

struct Arguments {
  const double* in;
  double* out;
  Fault fault;
  int* count = nullptr;
};

__device__ inline double read(const Arguments& arguments, unsigned index) {
  switch (arguments.fault) {
    case Fault::device_overrun:
      return arguments.in[index + 1];
    case Fault::misaligned:
      return *reinterpret_cast<const double*>(reinterpret_cast<const char*>(arguments.in) + 4);
    case Fault::strided:
      return arguments.in[(index * 4) % (blockDim.x * gridDim.x)];
    default:
      return arguments.in[index];
  }
}

__global__ void reverse_kernel(const Arguments arguments) {
  const Fault fault = arguments.fault;
  const unsigned thread = threadIdx.x;
  const unsigned index = (blockIdx.x * blockDim.x) + thread;
  double* shared = proxflock::cuda::shared_memory();
  if (fault == Fault::missing_barrier) {
    shared[thread] = 0;
    __syncthreads();
  }
  double sum = read(arguments, index);
  if (fault != Fault::uninitialised_shared || thread != 3) {
    shared[fault == Fault::shared_overrun ? thread + 1 : thread] = sum;
  }
  if (fault == Fault::early_exit && thread == 5) {
    return;
  }
  if (fault == Fault::divergent_barrier && thread % 2 == 0) {  // NOLINT(bugprone-branch-clone)
    __syncthreads();
  } else if (fault != Fault::missing_barrier) {
    __syncthreads();
  }
  const double mirrored = shared[blockDim.x - 1 - thread];
  if (fault == Fault::barrier_too_few_for_reuse) {
    shared[thread] = mirrored;
  }
  for (int offset = 1; offset < 32 && (fault != Fault::divergent_shuffle || thread != 7); offset *= 2) {
    sum += __shfl_xor_sync(~0U, sum, offset);
  }
  const unsigned target = fault == Fault::race_between_blocks ? thread : index;
  arguments.out[fault == Fault::two_writers ? index / 2 : target] = mirrored + sum;
}

__global__ void keep_odd_kernel(const Arguments arguments) {
  const Fault fault = arguments.fault;
  const unsigned lane = threadIdx.x % 32;
  const double value = arguments.in[(blockIdx.x * blockDim.x) + threadIdx.x];
  const bool is_odd = static_cast<int>(value) % 2 == 1;
  const unsigned odd = fault == Fault::divergent_ballot && !is_odd ? 0 : __ballot_sync(~0U, is_odd);
  const int kept = std::popcount(odd);
  double* shared = proxflock::cuda::shared_memory();
  const unsigned first = threadIdx.x - lane;
  shared[threadIdx.x] = 0;
  __syncthreads();
  if (is_odd) {
    shared[first + std::popcount(odd & ((1U << lane) - 1))] = value;
  }
  int place = 0;
  if (lane == 0) {
    place = fault == Fault::reads_the_counter ? *arguments.count : 0;
    place += fault == Fault::plain_increment ? std::exchange(*arguments.count, *arguments.count + kept)
                                             : atomicAdd(arguments.count, kept);
  }
  place = __shfl_sync(~0U, place, 0);
  if (fault != Fault::missing_syncwarp) {
    __syncwarp();
  }
  if (std::cmp_less(lane, kept)) {
    arguments.out[place + lane] = shared[(fault == Fault::syncwarp_for_barrier ? first ^ 32U : first) + lane];
  }
}

cudaError_t keep_odd(const proxflock::cuda::Grid& grid, const double* in, double* out, int* count,
                     Fault fault) {
  return proxflock::cuda::launch(keep_odd_kernel, grid, Arguments{in, out, fault, count});
}

cudaError_t reverse(const proxflock::cuda::Grid& grid, const double* in, double* out, Fault fault) {
  return proxflock::cuda::launch(reverse_kernel, grid, Arguments{in, out, fault});
}

}  // namespace planted
