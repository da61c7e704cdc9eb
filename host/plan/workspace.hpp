// Lays out an instance's workspace.
#pragma once

#include "kernels/core/plan.hpp"
#include "proxflock/views.hpp"

namespace proxflock {

/// The lengths of the two vectors that depend on the patterns.
struct FactorRoom {
  Index factor;
  Index surplus;
};

/// `plan` needs its sizes filled, and its reduction's. Throws where the workspace is past the limit.
[[nodiscard]] kernels::WorkspaceLayout lay_out(const kernels::Plan& plan, const FactorRoom& sizes, int lanes);

}  // namespace proxflock
