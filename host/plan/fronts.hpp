// The sparse factorisation's schedule for a team of several threads. Its tables grow with the entries of L.
#pragma once

#include <span>
#include <vector>

#include "host/plan/elimination.hpp"
#include "kernels/core/plan.hpp"

namespace proxflock {

struct FrontSchedule {
  std::vector<kernels::Level> levels{{0, 0}};
  std::vector<kernels::Front> fronts;
  std::vector<kernels::FrontRow> rows;
  std::vector<kernels::FrontSource> sources;
  std::vector<int> place;
};

/// Each column's `rows` are places in the order, and are sorted.
[[nodiscard]] FrontSchedule schedule_fronts(const Elimination& tree,
                                            std::span<const kernels::FactorColumn> columns,
                                            std::span<const int> rows);

}  // namespace proxflock
