#include "tests/cuda/emulator/sectors.hpp"

#include <dlfcn.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <map>
#include <tuple>
#include <unordered_set>
#include <utility>
#include <vector>

#include "tests/cuda/emulator/grid.hpp"
#include "tests/cuda/emulator/settings.hpp"

namespace emulator {
namespace {

constexpr std::size_t kSectorBytes = 32;

struct Access {
  const void* site;
  unsigned thread;
  unsigned occurrence;
  Space space;
  std::size_t offset;
  std::size_t bytes;

  [[nodiscard]] auto request() const { return std::tuple(site, thread / kWarpSize, occurrence); }
};

struct Totals {
  std::int64_t all_requests = 0;  ///< With those of shared memory.
  std::int64_t threads = 0;
  std::int64_t requests = 0;
  std::int64_t sectors = 0;
  std::int64_t ideal = 0;
};

std::vector<Access> accesses;
std::map<const void*, Totals> by_site;
std::array<std::int64_t, kMostThreads> loads{};  ///< By thread, since the last barrier.
std::unordered_set<std::size_t> traffic;         ///< Sectors, twice over; odd where stored.

const std::string& function_at(const void* site) {
  static std::map<const void*, std::string> known;
  const auto [entry, is_new] = known.try_emplace(site);
  if (Dl_info symbol{}; is_new && dladdr(site, &symbol) != 0 && symbol.dli_sname != nullptr) {
    entry->second = symbol.dli_sname;
  }
  return entry->second;
}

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

void log_access(const void* site, unsigned thread, Space space, std::size_t offset, std::size_t bytes) {
  if (space != Space::shared) {
    loads[thread] += space == Space::loaded ? 1 : 0;
    traffic.insert((2 * (offset / kSectorBytes)) + (space == Space::stored ? 1 : 0));
  }
  accesses.push_back({site, thread, 0, space, offset, bytes});
}

void count_barrier() {
  if (settings().sectors != 0) {
    count("barriers");
    count("loads_in_a_row", std::ranges::max(loads));
    loads.fill(0);
  }
}

void count_launch(const std::string& kernel) {
  for (const auto& [site, totals] : std::exchange(by_site, {})) {
    for (const std::string& suffix : {std::string(), ":" + kernel, "@" + function_at(site)}) {
      count("all_requests" + suffix, totals.all_requests);
      count("requesting_threads" + suffix, totals.threads);
      count("requests" + suffix, totals.requests);
      count("sectors" + suffix, totals.sectors);
      count("ideal_sectors" + suffix, totals.ideal);
    }
  }
  for (const std::string& suffix : {std::string(), ":" + kernel}) {
    count("traffic" + suffix, static_cast<std::int64_t>(traffic.size() * kSectorBytes));
  }
  traffic.clear();
}

void count_requests() {
  if (accesses.empty()) {
    return;
  }
  sort_by_request();
  for (std::size_t first = 0, k = 0; first < accesses.size(); first = k) {
    std::size_t bytes = 0;
    std::int64_t sectors = 0;
    for (; k < accesses.size() && accesses[k].request() == accesses[first].request(); ++k) {
      const std::size_t offset = accesses[k].offset;
      bytes += k == first || offset != accesses[k - 1].offset ? accesses[k].bytes : 0;
      sectors += k == first || offset / kSectorBytes != accesses[k - 1].offset / kSectorBytes ? 1 : 0;
    }
    Totals& totals = by_site[accesses[first].site];
    ++totals.all_requests;
    totals.threads += static_cast<std::int64_t>(k - first);
    if (accesses[first].space != Space::shared) {
      ++totals.requests;
      totals.sectors += sectors;
      totals.ideal += static_cast<std::int64_t>((bytes + kSectorBytes - 1) / kSectorBytes);
    }
  }
  accesses.clear();
}

}  // namespace emulator
