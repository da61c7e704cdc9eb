// The stages of the proximal value method, and of the search for a point below a level.
#include <algorithm>
#include <limits>

#include "host/plan/stages.hpp"

namespace proxflock {
namespace {

using kernels::Algorithm;
using kernels::Goal;
using kernels::Origin;

/// A guessed active set that this many corrections have not mended was no guess.
constexpr int kKeptSetSteps = 4;
constexpr int kWarmSteps = 80;
constexpr int kLeastColdSteps = 100;
constexpr int kFeasibilitySteps = 80;
constexpr int kCappedSteps = 40;
/// By this w the active set is nearly right, and `newton` needs fewer steps for the rest.
constexpr double kPolishWeight = 1e-3;

}  // namespace

void Stages::add_pvm(const Options& options, bool warm) {
  const auto add_from = [&](Origin origin, int budget) {
    budget = curved_ ? budget / 2 : budget;  // They leave room for `interior`.
    add({.algorithm = Algorithm::pvm,
         .origin = origin,
         .budget = budget,
         .takes = kUnfinished,
         .last_weight = options.polish ? kPolishWeight : 0});
    if (options.polish) {
      add({Algorithm::newton, Goal::optimum, Origin::earlier, budget, kInDoubt});
    }
  };
  if (warm) {
    add({Algorithm::kept_set, Goal::optimum, Origin::caller, (curved_ ? 2 : 1) * kKeptSetSteps, kUnfinished});
    add_from(Origin::caller, kWarmSteps);
  }
  add_from(Origin::cold, std::max(options.max_iterations / 2, kLeastColdSteps));
  if (curved_) {
    add_curved_endings(options, kStalled);
  }
  add_coarse(Algorithm::newton);
  // On an infeasible instance w can collapse before v is a certificate. Without the cost the proof is easy.
  add({Algorithm::newton, Goal::feasibility, Origin::cold, kFeasibilitySteps,
       kInDoubt | bit(kernels::kRefuted)});
  add_interior_proof();
  add({options.polish ? Algorithm::newton : Algorithm::pvm, Goal::optimum, Origin::earlier, kUnlimited,
       kStalled});
  add({Algorithm::newton, Goal::feasibility, Origin::cold, kUnlimited, bit(kernels::kRayFound)});
}

/// A subproblem at the level that ends with w above zero shows that the level is too low, and hands on.
void Stages::add_search_at_level(Origin origin, std::uint32_t takes) {
  add({.algorithm = Algorithm::pvm,
       .origin = origin,
       .budget = kCappedSteps,
       .takes = takes,
       .last_weight = std::numeric_limits<double>::infinity(),
       .at_level = true});
}

}  // namespace proxflock
