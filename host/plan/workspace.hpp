// Lays out an instance's workspace.
#pragma once

#include "kernels/core/plan.hpp"
#include "proxflock/views.hpp"

namespace proxflock {

/// `plan` needs its sizes filled, and its reduction's. Throws where the workspace is past the limit.
[[nodiscard]] kernels::WorkspaceLayout lay_out(const kernels::Plan& plan, Index factor_size, int lanes);

}  // namespace proxflock
