// Expands a chunk's affine arrays, base + slope theta, with cuSPARSE. The kernels apply the slopes that it
// leaves as they load.
#pragma once

#include <array>

#include "host/cuda/interface.hpp"
#include "host/cuda/plugin/libraries.hpp"

namespace proxflock::cuda {

class Expansion {
 public:
  /// `inputs` is the call's, pointed at `count` instances on the device. Expanded arrays become plain ones.
  void apply(const SolveCall& call, kernels::Inputs& inputs, int count, cudaStream_t stream);

  /// Whether cuSPARSE has been called.
  [[nodiscard]] bool used() const { return library_.used(); }

 private:
  std::array<DeviceBuffer, kArrayCount> expanded_;
  DeviceBuffer aligned_theta_;
  SharedProduct library_;
};

}  // namespace proxflock::cuda
