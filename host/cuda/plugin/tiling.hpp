// Chooses the kernels' variant for a plan, from counts and the device's properties.
#pragma once

#include <string>

#include "host/cuda/interface.hpp"
#include "kernels/cuda/window.hpp"

namespace proxflock::cuda {

struct Tiling {
  TileShape shape;
  bool cusolver;   ///< cuSOLVER factors the dense solver's matrices.
  int most_slots;  ///< A larger window would not keep the device any busier.
};

[[nodiscard]] Tiling choose_tiling(const kernels::Plan& plan, const Properties& device, std::int64_t count);
/// The block that prepares the common workspace.
[[nodiscard]] TileShape common_shape(const kernels::Plan& plan);
[[nodiscard]] std::string to_string(const Tiling& tiling);

}  // namespace proxflock::cuda
