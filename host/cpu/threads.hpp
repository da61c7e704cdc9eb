// How many threads a batch is worth, and running them.
#pragma once

#include <omp.h>
#include <pthread.h>

#include <algorithm>

#include "host/plan/plan.hpp"
#include "host/support/watcher.hpp"

namespace proxflock {

/// Waking a thread costs about as much as this many multiply-adds in each step of its tiles.
inline constexpr double kWorkForEachThread = 2e4;

/// What `Options::threads` allows. OpenMP fixes its default at its start, but a process may pin itself later.
[[nodiscard]] inline int allowed_threads(int wanted) {
  return wanted > 0 ? std::min(wanted, 4 * omp_get_num_procs())
                    : std::min(omp_get_max_threads(), omp_get_num_procs());
}

[[nodiscard]] inline int threads_for(const Options& options, const Plan& plan, Index tiles) {
  const double worthwhile =
      std::min(plan.iteration_cost / kWorkForEachThread, 1.0) * static_cast<double>(tiles);
  return static_cast<int>(std::clamp<double>(worthwhile, 1, allowed_threads(options.threads)));
}

/// libgomp hangs in a forked child unless its threads were released before the fork.
inline void survive_forks() {
  [[maybe_unused]] static const int registered =
      pthread_atfork([] { omp_pause_resource_all(omp_pause_hard); }, nullptr, nullptr);
}

/// work(thread) on at most `threads` threads. The caller's goes on answering `watcher` while the others
/// finish.
template <class Work>
void run_on_threads(int threads, Watcher& watcher, Work work) {
  if (threads <= 1) {
    work(0);
    return;
  }
  survive_forks();
#pragma omp parallel num_threads(threads)
  {
    work(omp_get_thread_num());
    if (omp_get_thread_num() == 0) {
      watcher.poll_until_finished();
    }
  }
}

/// work(thread, item) for each of `count` items, on at most `threads` threads. It may not throw.
template <class Work>
void share_out(int threads, Index count, Work work) {
  survive_forks();
#pragma omp parallel for schedule(guided) num_threads(threads) if (threads > 1 && count > 1)
  for (Index item = 0; item < count; ++item) {
    work(omp_get_thread_num(), item);
  }
}

}  // namespace proxflock
