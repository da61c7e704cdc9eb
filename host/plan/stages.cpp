#include "host/plan/stages.hpp"

#include <algorithm>

namespace proxflock {
namespace {

using kernels::Algorithm;
using kernels::Goal;
using kernels::Origin;

/// One step solves, and the others refine. Proximal terms, where the caller insists on them, need more.
constexpr int kReductionSteps = 4;
constexpr int kInsistentReductionSteps = 12;
constexpr int kPivotingSteps = 14;
constexpr int kFullSteps = 16;
/// Along a curved boundary they converge quadratically, or hardly at all.
constexpr int kCurvedSteps = 8;
/// A warm start that has not finished by now was worse than none.
constexpr int kWarmInteriorSteps = 25;
constexpr int kWarmNewtonSteps = 80;
/// A cold start leaves room for the stages after it, where the caller allows enough steps.
constexpr int kLeastColdSteps = 100;
constexpr int kLeastNewtonSteps = 150;
constexpr int kFinishingSteps = 30;
constexpr int kCoarseSteps = 60;
constexpr int kRestartSteps = 80;
constexpr int kInteriorRaySteps = 70;  // A thin cone needs that many.
constexpr int kRaySteps = 40;
constexpr int kFeasibilitySteps = 25;
constexpr int kSeparationSteps = 40;

constexpr kernels::Stage kFinish{Algorithm::newton, Goal::optimum, Origin::earlier, kFinishingSteps,
                                 bit(kernels::kUnsettled)};

int cold_steps(const Options& options) { return std::max(options.max_iterations / 2, kLeastColdSteps); }

}  // namespace

Stages::Stages(const kernels::Plan& plan, const Options& options, bool warm, bool capped, bool coarse)
    : coarse_(coarse), curved_(is_curved(plan)) {
  const auto add_shortcut = [&](bool planned, Algorithm algorithm, int budget) {
    if (planned && !(capped && warm)) {
      add({algorithm, Goal::optimum, Origin::caller, budget, bit(kernels::kPending)});
    }
  };
  add_shortcut(plan.reduced, Algorithm::reduction,
               options.kkt == Kkt::shared ? kInsistentReductionSteps : kReductionSteps);
  add_shortcut(plan.pivots && !plan.pivoting.follows, Algorithm::pivoting, kPivotingSteps);
  add_shortcut(curved_ ? warm && options.method == Method::automatic : plan.full_steps, Algorithm::full_steps,
               curved_ ? kCurvedSteps : kFullSteps);
  add_shortcut(plan.pivots && plan.pivoting.follows, Algorithm::pivoting, kPivotingSteps);
  if (capped) {
    add_search_at_level(Origin::caller, bit(kernels::kPending));
  }
  if (options.method == Method::pvm) {
    add_pvm(options, warm);
  } else {
    add_ppa(options, warm);
  }
  if (capped) {
    add_search_at_level(Origin::earlier, bit(kernels::kUnbounded));
  }
  if (plan.relaxes) {
    add_relaxation(options);
  }
}

void Stages::add_coarse(Algorithm algorithm) {
  if (coarse_) {
    add({.algorithm = algorithm,
         .origin = Origin::cold,
         .budget = kCoarseSteps,
         .takes = kStalled,
         .coarse = true});
  }
}

/// A certificate must cancel entry by entry. `interior` finds even its smallest entries to several digits,
/// where the other methods may leave only noise.
void Stages::add_interior_proof() {
  add({Algorithm::interior, Goal::feasibility, Origin::cold, kFeasibilitySteps, kInDoubt});
}

void Stages::add_curved_endings(const Options& options, std::uint32_t retried) {
  // Along a curved boundary the multipliers turn as they grow, and seldom become a certificate by themselves.
  const auto separate = [&](std::uint32_t takes) {
    add({Algorithm::interior, Goal::feasibility, Origin::cold, kSeparationSteps, takes,
         kernels::Variant::separation});
  };
  const kernels::Stage polish{Algorithm::full_steps, Goal::optimum, Origin::earlier, kCurvedSteps,
                              kFinish.takes};
  separate(kStalled | bit(kernels::kSuspect));
  add(polish);
  add(kFinish);
  separate(kFinish.takes);
  // Where the haste or the suspicion was wrong, `interior` runs to its end.
  add({Algorithm::interior, Goal::optimum, Origin::cold, cold_steps(options),
       retried | bit(kernels::kSuspect) | kFinish.takes});
  add(polish);
}

void Stages::add_ppa(const Options& options, bool warm) {
  const bool automatic = options.method == Method::automatic || options.kkt == Kkt::shared;
  const bool interior = automatic || options.method == Method::interior;
  const Algorithm first = interior ? Algorithm::interior : Algorithm::newton;
  kernels::Stage main{.algorithm = first,
                      .origin = Origin::caller,
                      .budget = interior ? kWarmInteriorSteps : kWarmNewtonSteps,
                      .takes = kUnfinished,
                      .hasty = curved_ && interior,
                      .wary = curved_};
  if (warm) {
    add(main);
  }
  main.origin = Origin::cold;
  main.budget = interior || curved_ ? cold_steps(options)
                                    : std::max(options.max_iterations - 2 * kRaySteps, kLeastNewtonSteps);
  add(main);
  if (curved_) {
    add_curved_endings(options, interior ? 0 : kStalled);
  }
  add(kFinish);
  if (interior || curved_) {
    add({Algorithm::interior, Goal::optimum, Origin::cold, kInteriorRaySteps,
         kInDoubt | bit(kernels::kRefuted), kernels::Variant::projection});
  }
  add_coarse(first);
  if (interior) {
    add({first, Goal::optimum, Origin::earlier_point, kRestartSteps, kStalled});
    add(kFinish);
  }
  add({Algorithm::newton, Goal::optimum, Origin::cold, kRaySteps, kInDoubt, kernels::Variant::recession});
  // Without the cost, infeasibility is far easier to prove, and a ray finds its feasible point.
  add({first, Goal::feasibility, Origin::cold, kFeasibilitySteps,
       kInDoubt | bit(kernels::kRayFound) | bit(kernels::kRefuted)});
  if (!interior) {
    add_interior_proof();
  }
  const Algorithm last = automatic ? Algorithm::newton : first;
  add({last, Goal::optimum, Origin::earlier, kUnlimited, kStalled});
  add({Algorithm::newton, Goal::feasibility, Origin::cold, kUnlimited, bit(kernels::kRayFound)});
}

}  // namespace proxflock
