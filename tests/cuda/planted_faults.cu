#include "kernels/cuda/kernel.cuh"
#include "tests/cuda/planted_faults.hpp"

namespace planted {

struct Arguments {
  const double* in;
  double* out;
  Fault fault;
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

cudaError_t reverse(const proxflock::cuda::Grid& grid, const double* in, double* out, Fault fault) {
  return proxflock::cuda::launch(reverse_kernel, grid, Arguments{in, out, fault});
}

}  // namespace planted
