#include "host/support/memory_limit.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <fstream>
#include <limits>
#include <string>

#include "proxflock/solver.hpp"

namespace proxflock {
namespace {

constexpr double kUnlimited = std::numeric_limits<double>::infinity();
/// Below this, asking the system would cost a noticeable share of the work.
constexpr double kAlwaysFits = 64e6;

/// The number after the word `key` in a system file, or its first word where `key` is empty.
double system_figure(const char* path, std::string_view key, double otherwise) {
  std::ifstream file(path);
  for (std::string word; !key.empty() && word != key && file >> word;) {
  }
  double value = 0;
  return file >> value ? value : otherwise;
}

double available_memory() {
  const double system = 1024 * (system_figure("/proc/meminfo", "MemAvailable:", kUnlimited) +
                                system_figure("/proc/meminfo", "SwapFree:", 0));
  const double group = system_figure("/sys/fs/cgroup/memory.max", "", kUnlimited) -
                       system_figure("/sys/fs/cgroup/memory.stat", "anon", 0);
  const double old_group = system_figure("/sys/fs/cgroup/memory/memory.limit_in_bytes", "", kUnlimited) -
                           system_figure("/sys/fs/cgroup/memory/memory.stat", "total_rss", 0);
  double address_space = kUnlimited;
  if (rlimit limit{}; getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY) {
    address_space = static_cast<double>(limit.rlim_cur) -
                    (system_figure("/proc/self/statm", "", 0) * static_cast<double>(sysconf(_SC_PAGESIZE)));
  }
  return std::max(0.0, std::min({system, group, old_group, address_space}));
}

std::string gigabytes(double bytes) {
  std::array<char, 32> text{};
  std::snprintf(text.data(), text.size(), "%.4g GB", bytes / 1e9);
  return text.data();
}

}  // namespace

void require_memory(double bytes, std::string_view what) {
  if (bytes <= kAlwaysFits) {
    return;
  }
  if (const double available = available_memory(); bytes > available) {
    throw MemoryError(std::string(what) + " needs " + gigabytes(bytes) + " of memory, and " +
                      gigabytes(available) + " is available");
  }
}

}  // namespace proxflock
