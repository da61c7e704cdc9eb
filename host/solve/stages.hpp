// For tests and benchmarks: which stage finishes an instance. The public `method` tells less.
#pragma once

#include <string_view>
#include <utility>
#include <vector>

#include "proxflock/solver.hpp"

namespace proxflock {

/// Solves the batch, as a Solver would if `reused`. Gives each instance its stage's number and algorithm, or
/// zero where none stored an answer.
[[nodiscard]] std::vector<std::pair<int, std::string_view>> finishing_stages(const Batch& batch,
                                                                             const Options& options,
                                                                             const Start& start, bool reused);

}  // namespace proxflock
