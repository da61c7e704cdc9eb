// Counts what a kernel asks of memory. A request is taken to be the k-th execution, between two barriers or
// collectives, of one load or store by each thread of a warp. docs/gpu.md lists the counts.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

namespace emulator {

enum class Space : std::uint8_t { loaded, stored, shared };  ///< The first two are global memory.

void log_access(const void* site, unsigned thread, Space space, std::size_t offset, std::size_t bytes);
/// Counts the requests of the accesses that one warp has logged.
void count_requests();
/// Counts a barrier, and the global loads of the thread that made the most since the last.
void count_barrier();
/// Adds a launch's counts to the totals: in all, for the kernel ("sectors:differentiate"), and for the
/// function whose code it is ("sectors@" and its mangled name). The ideal is the fewest sectors that could
/// hold a request's distinct bytes. Its traffic is the sectors that it loaded, and those that it stored, once
/// each.
void count_launch(const std::string& kernel);

}  // namespace emulator
