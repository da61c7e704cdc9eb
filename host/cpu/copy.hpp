// Copies of a batch's arrays, which take a tenth of a quick solve.
#pragma once

#include <cstdint>
#include <span>

namespace proxflock {

/// When the copy will be read. A large one that is seldom read is written past the caches.
enum class Reading : std::uint8_t { soon, seldom };

/// `to` may overlap `from`. `threads` is `Options::threads`.
void copy_values(std::span<const double> from, double* to, int threads, Reading reading);

}  // namespace proxflock
