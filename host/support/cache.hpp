// The cache of plans. A call takes its plan out, so that no two use one, and puts it back where it succeeded.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <utility>

#include "proxflock/cache.hpp"

namespace proxflock {

/// The memory that something holds.
struct Footprint {
  std::int64_t host_bytes = 0;
  std::int64_t device_bytes = 0;
  double device_share = 0;  ///< Of that device's memory.
};

/// What is kept under `key`, or null. Keys of different types of thing must differ.
[[nodiscard]] std::shared_ptr<void> take_plan(const std::string& key);
void keep_plan(std::string key, std::shared_ptr<void> plan, Footprint footprint);
/// It stays until the process ends.
void retire_plan(std::shared_ptr<void> plan);
/// Frees the kept plans that hold device memory. Returns whether there were any.
bool drop_device_plans();
/// Frees all, and zeroes the counts.
void drop_plans();

/// A `Thing` from the cache, or else from `make()`. It has a `footprint()`.
template <class Thing>
class Lease {
 public:
  template <class Make>
  Lease(std::string key, Make make)
      : key_(std::move(key)), thing_(std::static_pointer_cast<Thing>(take_plan(key_))) {
    if (!thing_) {
      thing_ = make();
    }
  }

  Thing* operator->() const { return thing_.get(); }
  Thing& operator*() const { return *thing_; }

  /// Ends the lease.
  void give_back() {
    const Footprint footprint = thing_->footprint();
    keep_plan(std::move(key_), std::move(thing_), footprint);
  }

  /// Ends the lease of a thing that others point into, who cannot say when they are done.
  void keep_for_ever() { retire_plan(std::move(thing_)); }

 private:
  std::string key_;
  std::shared_ptr<Thing> thing_;
};

}  // namespace proxflock
