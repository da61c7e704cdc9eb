#include "tests/cuda/emulator/sectors.hpp"

#include <dlfcn.h>

#include <algorithm>
#include <cstdint>
#include <map>
#include <tuple>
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
  std::size_t offset;
  std::size_t bytes;

  [[nodiscard]] auto request() const { return std::tuple(site, thread / kWarpSize, occurrence); }
};

struct Totals {
  std::int64_t requests = 0;
  std::int64_t sectors = 0;
  std::int64_t ideal = 0;
};

std::vector<Access> accesses;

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

void log_access(const void* site, unsigned thread, std::size_t offset, std::size_t bytes) {
  accesses.push_back({.site = site, .thread = thread, .occurrence = 0, .offset = offset, .bytes = bytes});
}

void count_sectors(const std::string& kernel) {
  if (accesses.empty()) {
    return;
  }
  sort_by_request();
  Totals totals;
  for (std::size_t first = 0, k = 0; first < accesses.size(); first = k) {
    std::size_t bytes = 0;
    for (; k < accesses.size() && accesses[k].request() == accesses[first].request(); ++k) {
      const std::size_t offset = accesses[k].offset;
      bytes += k == first || offset != accesses[k - 1].offset ? accesses[k].bytes : 0;
      totals.sectors += k == first || offset / kSectorBytes != accesses[k - 1].offset / kSectorBytes ? 1 : 0;
    }
    ++totals.requests;
    totals.ideal += static_cast<std::int64_t>((bytes + kSectorBytes - 1) / kSectorBytes);
    if (k == accesses.size() || accesses[k].site != accesses[first].site) {
      for (const std::string& suffix :
           {std::string(), ":" + kernel, "@" + function_at(accesses[first].site)}) {
        count("requests" + suffix, totals.requests);
        count("sectors" + suffix, totals.sectors);
        count("ideal_sectors" + suffix, totals.ideal);
      }
      totals = {};
    }
  }
  accesses.clear();
}

}  // namespace emulator
