#include "tests/cuda/emulator/sectors.hpp"

#include <algorithm>
#include <cstdint>
#include <tuple>
#include <vector>

#include "tests/cuda/emulator/grid.hpp"
#include "tests/cuda/emulator/settings.hpp"

namespace emulator {
namespace {

constexpr std::size_t kSectorBytes = 32;

struct Access {
  std::uintptr_t site;
  unsigned thread;
  unsigned occurrence;
  std::size_t offset;
  std::size_t bytes;

  [[nodiscard]] auto request() const { return std::tuple(site, thread / kWarpSize, occurrence); }
};

std::vector<Access> accesses;

void sort_by_request() {
  std::ranges::stable_sort(accesses, {}, [](const Access& a) { return std::pair(a.site, a.thread); });
  for (std::size_t k = 1; k < accesses.size(); ++k) {
    const Access& before = accesses[k - 1];
    if (before.site == accesses[k].site && before.thread == accesses[k].thread) {
      accesses[k].occurrence = before.occurrence + 1;
    }
  }
  std::ranges::sort(accesses, {}, [](const Access& a) { return std::pair(a.request(), a.offset); });
}

}  // namespace

void log_access(const void* site, unsigned thread, std::size_t offset, std::size_t bytes) {
  accesses.push_back({.site = reinterpret_cast<std::uintptr_t>(site),
                      .thread = thread,
                      .occurrence = 0,
                      .offset = offset,
                      .bytes = bytes});
}

void count_sectors(const std::string& kernel) {
  if (accesses.empty()) {
    return;
  }
  sort_by_request();
  std::int64_t requests = 0;
  std::int64_t sectors = 0;
  std::int64_t ideal = 0;
  for (std::size_t first = 0, k = 0; first < accesses.size(); first = k) {
    std::size_t bytes = 0;
    for (; k < accesses.size() && accesses[k].request() == accesses[first].request(); ++k) {
      const std::size_t offset = accesses[k].offset;
      bytes += k == first || offset != accesses[k - 1].offset ? accesses[k].bytes : 0;
      sectors += k == first || offset / kSectorBytes != accesses[k - 1].offset / kSectorBytes ? 1 : 0;
    }
    ++requests;
    ideal += static_cast<std::int64_t>((bytes + kSectorBytes - 1) / kSectorBytes);
  }
  for (const std::string& suffix : {std::string(), ":" + kernel}) {
    count("requests" + suffix, requests);
    count("sectors" + suffix, sectors);
    count("ideal_sectors" + suffix, ideal);
  }
  accesses.clear();
}

}  // namespace emulator
