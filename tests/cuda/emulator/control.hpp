/* What a test may ask of the emulator, from C++ or through ctypes. Settings also come from the environment,
 * as in PROXFLOCK_EMULATOR=checks=1,seed=7. settings.hpp lists them; docs/gpu.md lists the counts. */
#pragma once

#include <cstdint>

extern "C" {

/// Returns 0, or 1 for an unknown name.
int proxflock_emulator_set(const char* name, std::int64_t value);
/// A running total, such as "launches"; zero for what never happened. "sectors@text" adds up the
/// functions whose mangled names hold the text.
std::int64_t proxflock_emulator_count(const char* name);
/// Restores the settings of the start, and zeroes the counts apart from those of live resources.
void proxflock_emulator_reset();
}
