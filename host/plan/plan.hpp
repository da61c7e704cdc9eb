// The plan of a batch: its KKT solver, its tables and its workspace. It is chosen from counts, never from
// timings, so that runs repeat.
#pragma once

#include <memory>
#include <vector>

#include "host/plan/traits.hpp"
#include "host/plan/workspace.hpp"
#include "host/support/cache.hpp"
#include "kernels/core/plan.hpp"
#include "proxflock/options.hpp"
#include "proxflock/result.hpp"

namespace proxflock {

/// The tables point into `pool`, so a plan stays where it is made.
struct Plan {
  kernels::Plan tables{};
  std::vector<int> pool;
  VectorLengths lengths{};
  double iteration_cost = 0;     ///< The multiply-adds of an interior step, roughly.
  double factor_arithmetic = 0;  ///< Those of the factorisation alone, exactly.
  double cost = 0;               ///< Of a whole instance by its first stage, roughly.
  double condensed_cost = 0;     ///< Likewise, had the caller eliminated the links once and for all.
  bool fixes_variables = false;  ///< Pivoting leaves out many, which differ by instance.
  int lanes = 1;                 ///< The doubles in a Real.
  Index reduction_size = 0;      ///< The doubles of kernels::Job::reduction.

  /// The doubles of the common workspace on the CPU; see kernels::plain_common.
  [[nodiscard]] Index common_doubles() const {
    return Index{tables.layout.common_size} * (lanes > 1 ? lanes + 1 : 1);
  }

  [[nodiscard]] Footprint footprint() const {
    return {.host_bytes = static_cast<Index>(sizeof(Plan) + (sizeof(int) * pool.size()))};
  }

  [[nodiscard]] Kkt kkt() const {
    const Kkt general = tables.dense ? Kkt::dense : Kkt::sparse;
    return tables.reduced ? Kkt::shared : general;
  }
};

/// What a plan is for.
struct PlanTarget {
  /// The doubles in a Real. One very large instance gets 1 whatever is offered.
  int lanes = 1;
  /// It is for a GPU, where several threads share an instance: it has slices or fronts, and prefers a short
  /// tree.
  bool teams = false;
  /// It will serve many solves, which repay a longer set-up.
  bool reused = false;
};

/// Throws where the problem is past a limit.
[[nodiscard]] std::unique_ptr<Plan> make_plan(const Batch& batch, const Shape& shape, const Options& options,
                                              const Traits& traits, const PlanTarget& target);

}  // namespace proxflock
