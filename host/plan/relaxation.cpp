// The stages that find the closest feasible problem. kernels/load/relaxation.hpp has their problems.
#include "host/plan/stages.hpp"

namespace proxflock {
namespace {

using kernels::Algorithm;
using kernels::Goal;
using kernels::Origin;
using kernels::Variant;

/// `newton` finds the violation to the last digits, and quickly unless the rows form a long chain.
constexpr int kQuickNewtonSteps = 20;
constexpr int kSteps = 50;

/// The moved problem has no interior. Where a variable hardly affects the violation, as a late input of a
/// controller does, its multipliers pass 1e8 and no method reaches them. Springs bound them, at a cost in
/// violation of about 1e-6 for the stiffer and 1e-3 for the softer.
constexpr int kRigidSteps = 28;
constexpr double kStiffSprings = 1e11;
constexpr double kSoftSprings = 1e7;

}  // namespace

void Stages::add_relaxation(const Options& options) {
  const auto soften = [&](Algorithm algorithm, int budget) {
    add({algorithm, Goal::optimum, Origin::cold, budget, bit(kernels::kInfeasible), Variant::softened});
  };
  const auto move = [&](Algorithm algorithm, int budget, double stiffness) {
    add({algorithm, Goal::optimum, algorithm == Algorithm::newton ? Origin::earlier : Origin::cold, budget,
         bit(kernels::kNearestFound), Variant::moved, stiffness});
  };
  if (options.method != Method::interior && options.firm_rows == 0) {
    soften(Algorithm::newton, kQuickNewtonSteps);
  }
  soften(Algorithm::interior, kSteps);
  soften(Algorithm::newton, 2 * kSteps);
  if (options.method == Method::newton) {
    move(Algorithm::newton, kQuickNewtonSteps, 0);
  }
  move(Algorithm::interior, kRigidSteps, 0);
  move(Algorithm::interior, kSteps, kStiffSprings);
  move(Algorithm::interior, 2 * kSteps, kSoftSprings);
  move(Algorithm::newton, 2 * kSteps, kSoftSprings);
}

}  // namespace proxflock
