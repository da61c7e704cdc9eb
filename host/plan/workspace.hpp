// Lays out an instance's workspace.
#pragma once

#include <array>

#include "kernels/core/plan.hpp"
#include "proxflock/views.hpp"

namespace proxflock {

/// The lengths of the two vectors that depend on the patterns.
struct FactorRoom {
  Index factor;
  Index surplus;
};

/// By kernels::Vector, in Reals.
using VectorLengths = std::array<Index, static_cast<int>(kernels::Vector::count)>;

/// `plan` needs its sizes filled, and its reduction's.
[[nodiscard]] VectorLengths lengths_of(const kernels::Plan& plan, const FactorRoom& sizes, int lanes,
                                       bool teams);
/// Throws where the workspace is past the limit.
[[nodiscard]] kernels::WorkspaceLayout lay_out(const kernels::Plan& plan, const VectorLengths& lengths);

}  // namespace proxflock
