// The trace of one instance, between the kernels' rows and the caller's entries.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "kernels/core/job.hpp"
#include "proxflock/options.hpp"
#include "proxflock/result.hpp"

namespace proxflock {

/// Room for a row for each step, and one for each stage's start. Empty where no trace is wanted.
[[nodiscard]] inline std::vector<kernels::TraceRow> make_trace_rows(const Options& options) {
  constexpr int kMostSteps = 100'000;
  constexpr int kStarts = 32;
  return std::vector<kernels::TraceRow>(options.trace ? std::min(options.max_iterations, kMostSteps) + kStarts
                                                      : 0);
}

[[nodiscard]] inline std::vector<TraceEntry> to_entries(std::span<const kernels::TraceRow> rows) {
  std::vector<TraceEntry> entries;
  if (rows.empty()) {
    return entries;
  }
  for (const kernels::TraceRow& row : rows.subspan(1, static_cast<std::size_t>(rows.front().iteration))) {
    const auto iteration = static_cast<int>(row.iteration);
    // A stage's start is no step. The shared reduction's steps are forgotten where it hands an instance on.
    if (entries.empty() || iteration > entries.back().iteration || row.step > 0) {
      std::erase_if(entries, [&](const TraceEntry& entry) { return entry.iteration >= iteration; });
      entries.push_back({iteration, static_cast<Method>(row.method), row.primal_residual, row.dual_residual,
                         row.duality_gap, row.step, row.level});
    }
  }
  return entries;
}

}  // namespace proxflock
