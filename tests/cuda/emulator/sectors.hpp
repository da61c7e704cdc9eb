// Counts the 32-byte sectors of global memory that each warp request touches. A request is taken to be the
// k-th execution, between two barriers, of one load or store by each thread of a warp.
#pragma once

#include <cstddef>
#include <string>

namespace emulator {

void log_access(const void* site, unsigned thread, std::size_t offset, std::size_t bytes);
/// Adds the logged accesses to the counts "requests", "sectors" and "ideal_sectors", in all, for the
/// kernel ("sectors:advance"), and for the function whose code it is ("sectors@" and its mangled name).
/// The ideal is the fewest sectors that could hold a request's distinct bytes.
void count_sectors(const std::string& kernel);

}  // namespace emulator
