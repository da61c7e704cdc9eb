#include "host/support/cache.hpp"

#include <pthread.h>

#include <algorithm>
#include <list>
#include <mutex>
#include <vector>

namespace proxflock {
namespace {

/// Enough for a network of several layers, each with its backward pass and a last, shorter batch.
constexpr std::int64_t kMostPlans = 32;
constexpr std::int64_t kMostHostBytes = std::int64_t{512} << 20;
/// The rest is the application's.
constexpr double kMostDeviceShare = 0.125;

struct Entry {
  std::string key;
  std::shared_ptr<void> plan;
  Footprint footprint;
};

using Entries = std::list<Entry>;

/// Plans are freed outside its lock, since that may wait for a device.
struct Cache {
  std::mutex mutex;
  Entries entries;  ///< The most recently used first.
  std::int64_t hits = 0;
  std::int64_t misses = 0;
};

/// It is never destroyed: at exit CUDA may be gone. A forked child, which cannot use its parent's GPU and
/// may have inherited a held lock, starts another.
Cache& cache() {
  static Cache* current = [] {
    pthread_atfork(nullptr, nullptr, [] { current = new Cache; });
    return new Cache;
  }();
  return *current;
}

bool within_bounds(const Footprint& footprint) {
  return footprint.host_bytes <= kMostHostBytes && footprint.device_share <= kMostDeviceShare;
}

/// Moves out the entries for which `goes` holds, which it sees in order.
template <class Goes>
Entries extract(Entries& entries, Goes goes) {
  Entries gone;
  for (auto next = entries.begin(); next != entries.end();) {
    if (const auto entry = next++; goes(*entry)) {
      gone.splice(gone.end(), entries, entry);
    }
  }
  return gone;
}

}  // namespace

std::shared_ptr<void> take_plan(const std::string& key) {
  Cache& all = cache();
  const std::scoped_lock lock(all.mutex);
  const auto found = std::ranges::find(all.entries, key, &Entry::key);
  if (found == all.entries.end()) {
    ++all.misses;
    return nullptr;
  }
  ++all.hits;
  std::shared_ptr<void> plan = std::move(found->plan);
  all.entries.erase(found);
  return plan;
}

void retire_plan(std::shared_ptr<void> plan) {
  static std::mutex mutex;
  static auto* const retired = new std::vector<std::shared_ptr<void>>;
  const std::scoped_lock lock(mutex);
  retired->push_back(std::move(plan));
}

void keep_plan(std::string key, std::shared_ptr<void> plan, Footprint footprint) {
  footprint.host_bytes += std::ssize(key);
  Entries gone;
  Cache& all = cache();
  const std::scoped_lock lock(all.mutex);
  all.entries.push_front({std::move(key), std::move(plan), footprint});
  Footprint kept;
  std::int64_t count = 0;
  gone = extract(all.entries, [&](const Entry& entry) {
    const Footprint with{.host_bytes = kept.host_bytes + entry.footprint.host_bytes,
                         .device_share = kept.device_share + entry.footprint.device_share};
    if (count == kMostPlans || !within_bounds(with)) {
      return true;
    }
    kept = with;
    ++count;
    return false;
  });
}

bool drop_device_plans() {
  Entries gone;
  const std::scoped_lock lock(cache().mutex);
  gone = extract(cache().entries, [](const Entry& entry) { return entry.footprint.device_bytes > 0; });
  return !gone.empty();
}

void drop_plans() {
  Entries gone;
  Cache& all = cache();
  const std::scoped_lock lock(all.mutex);
  gone.swap(all.entries);
  all.hits = all.misses = 0;
}

CacheInfo cache_info() {
  Cache& all = cache();
  const std::scoped_lock lock(all.mutex);
  CacheInfo info{.plans = std::ssize(all.entries), .hits = all.hits, .misses = all.misses};
  for (const Entry& entry : all.entries) {
    info.host_bytes += entry.footprint.host_bytes;
    info.device_bytes += entry.footprint.device_bytes;
  }
  return info;
}

}  // namespace proxflock
