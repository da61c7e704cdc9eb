// The backward pass on the CPU. The batch is cut into groups by its size and its plan. Each lane sums its
// part of a group in order, and the lanes' and groups' sums are added in order, so threads change no bit.
#pragma once

#include "host/cpu/worker.hpp"
#include "host/device/backend.hpp"

namespace proxflock {

/// Each thread has a worker, and the common workspace is prepared.
void differentiate(const Request& request, const kernels::Job& job, const Plan& plan,
                   std::span<const std::unique_ptr<Worker>> workers, Watcher& watcher);

}  // namespace proxflock
