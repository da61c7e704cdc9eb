// Refusing work that cannot fit, before the system kills the process for it.
#pragma once

#include <string_view>

namespace proxflock {

/// Throws MemoryError, "<what> needs 31.2 GB of memory, and 12.0 GB is available", where `bytes` exceeds what
/// the system, the control group and the address-space limit leave. A double, so that no product overflows.
void require_memory(double bytes, std::string_view what);

}  // namespace proxflock
