// The time limit, the progress callback and cancellation, for the threads of one solve.
#pragma once

#include <atomic>
#include <chrono>
#include <exception>
#include <thread>

#include "proxflock/options.hpp"

namespace proxflock {

class Watcher {
 public:
  Watcher(const Options& options, Index total) : options_(options), total_(total) {}

  /// Whether to stop. On the caller's thread it also reports progress, when that is due.
  bool poll() noexcept {
    const double elapsed = std::chrono::duration<double>(Clock::now() - began_).count();
    if (elapsed >= options_.time_limit) {
      stop_.store(true, std::memory_order_relaxed);
    }
    if (std::this_thread::get_id() == caller_ && elapsed >= next_report_ && options_.progress && !failure_) {
      next_report_ = elapsed + kReportInterval;
      try {
        options_.progress(finished_.load(std::memory_order_relaxed), total_);
      } catch (...) {
        failure_ = std::current_exception();
        stop_.store(true, std::memory_order_relaxed);
      }
    }
    return stopped();
  }

  /// `poll`, as a kernel calls it.
  static bool poll_one(void* watcher) { return static_cast<Watcher*>(watcher)->poll(); }

  /// Keeps the caller's thread answering while others finish. It spins at first, since most waits are short.
  void poll_until_finished() {
    constexpr int kSpins = 2000;
    for (int round = 0; finished_.load(std::memory_order_relaxed) < total_ && !poll();
         round += round < kSpins ? 1 : 0) {
      if (round < kSpins) {
        std::this_thread::yield();
      } else {
        std::this_thread::sleep_for(std::chrono::microseconds(100));
      }
    }
  }

  [[nodiscard]] bool stopped() const noexcept { return stop_.load(std::memory_order_relaxed); }
  /// The callback has thrown, so no answer is wanted. Only for the caller's thread.
  [[nodiscard]] bool cancelled() const noexcept { return failure_ != nullptr; }
  void add_finished(Index count) noexcept { finished_.fetch_add(count, std::memory_order_relaxed); }

  /// Passes on what the callback threw.
  void rethrow() const {
    if (failure_) {
      std::rethrow_exception(failure_);
    }
  }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr double kReportInterval = 0.05;

  const Options& options_;
  Index total_;
  Clock::time_point began_ = Clock::now();
  std::thread::id caller_ = std::this_thread::get_id();
  double next_report_ = kReportInterval;
  std::exception_ptr failure_;
  std::atomic<bool> stop_ = false;
  std::atomic<Index> finished_ = 0;
};

}  // namespace proxflock
