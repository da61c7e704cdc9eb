// Writes out a plan's products, solves and factorisation for warps: the tables of kernels/core/slices.hpp.
#pragma once

#include <span>
#include <vector>

#include "host/plan/symbolic.hpp"

namespace proxflock {

struct SliceSchedule {
  std::vector<kernels::SliceTables::Start> start;
  std::vector<kernels::Phase> phases;  ///< One more than there are.
  std::vector<kernels::Slice> slices;
  std::vector<std::uint32_t> targets;
  std::vector<kernels::Words> heads;
  std::vector<kernels::Words> tails;
};

/// Whether a plan's offsets fit the tables, and its arithmetic is little enough to be written out.
[[nodiscard]] bool suits_slices(const kernels::Plan& plan, double multiply_adds);

/// `factor` has its fronts. `products` has the lists of each product among SliceTables::Job.
[[nodiscard]] SliceSchedule schedule_slices(const kernels::Plan& plan, const Elimination& tree,
                                            const SymbolicFactor& factor,
                                            std::span<const OwnedLists> products);

}  // namespace proxflock
