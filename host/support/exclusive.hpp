#pragma once

#include <atomic>
#include <string>

#include "proxflock/solver.hpp"

namespace proxflock {

/// Holds a solver or a controller for one call.
class Exclusive {
 public:
  explicit Exclusive(std::atomic<bool>& busy, const char* what = "solver") : busy_(busy) {
    if (busy_.exchange(true, std::memory_order_acquire)) {
      throw BusyError(std::string("this ") + what + " is in another call; give each thread a " + what +
                      " of its own");
    }
  }
  Exclusive(const Exclusive&) = delete;
  Exclusive& operator=(const Exclusive&) = delete;
  Exclusive(Exclusive&&) = delete;
  Exclusive& operator=(Exclusive&&) = delete;
  ~Exclusive() { busy_.store(false, std::memory_order_release); }

 private:
  std::atomic<bool>& busy_;
};

}  // namespace proxflock
