#pragma once

#include <exception>

#include "host/cpu/threads.hpp"
#include "proxflock/views.hpp"

namespace proxflock::mpc {

/// Calls body(scenario) on the host's threads, where zero means all. An exception reaches the caller.
template <class Body>
void for_each_scenario(Index count, int threads, const Body& body) {
  constexpr Index kFewestWorthThreads = 32;
  const int team = count >= kFewestWorthThreads ? allowed_threads(threads) : 1;
  std::exception_ptr failure;
  share_out(team, count, [&](int /*thread*/, Index scenario) {
    try {
      body(scenario);
    } catch (...) {
#pragma omp critical(proxflock_scenario_failure)
      failure = std::current_exception();
    }
  });
  if (failure) {
    std::rethrow_exception(failure);
  }
}

}  // namespace proxflock::mpc
