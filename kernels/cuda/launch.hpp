// The dimensions of a launch, for host code that any compiler builds.
#pragma once

#include <driver_types.h>

#include <cstddef>

namespace proxflock::cuda {

struct Grid {
  unsigned blocks = 0;
  unsigned threads = 0;
  std::size_t shared_bytes = 0;
  cudaStream_t stream = nullptr;
};

}  // namespace proxflock::cuda
