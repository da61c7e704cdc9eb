// NVIDIA's libraries take 70 ms and 180 MB to load, so each is opened when it is first needed.
#pragma once

namespace proxflock::cuda {

/// Throws DeviceError, which names the library where that is missing.
[[nodiscard]] void* library_symbol(const char* file, const char* name);

}  // namespace proxflock::cuda
