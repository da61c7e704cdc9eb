#pragma once

#include "proxflock/options.hpp"
#include "proxflock/result.hpp"

namespace proxflock {

/// Whether P is given by its upper triangle alone: no instance mirrors an entry below the diagonal.
[[nodiscard]] bool gives_upper_triangle(const Batch& batch, const Shape& shape, const Options& options);

}  // namespace proxflock
