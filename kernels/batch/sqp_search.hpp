// Each scenario's line search, which also sets its damping. The QP has the true cost and bounds, so only the
// defects f(x[k], u[k]) + c - x[k+1] can disappoint. The merit is the cost plus a penalty on their
// magnitudes, each weighted by its multiplier. Near a solution that would refuse good steps for their
// second-order defects, so there it is the Lagrangian.
#pragma once

#include "kernels/batch/sqp.hpp"

namespace proxflock::batch {

/// The figures of a solve, by scenario.
struct Figures {
  std::int8_t* status;
  std::int8_t* method;
  std::int32_t* iterations;
  double* primal_residual;
  double* dual_residual;
  double* duality_gap;
};

/// After a solve, it readies the search. It has one entry.
struct Aim {
  /// The penalty is at least the first of these times the multipliers, and the second over the iterations of
  /// a step, since few can mend few defects. With the 1 that makes a merit exact, the steps of a swing-up
  /// stay short, and end at worse plans.
  static constexpr double kLeastPenalty = 0.2;
  static constexpr double kHastyPenalty = 0.5;
  /// A plan is near a solution where the QP changes it by less.
  static constexpr double kNear = 0.1;
  static constexpr double kRounding = 1e-13;

  Sqp sqp;
  Vectors y;  ///< Its first rows are the dynamics.
  Figures solved, kept;
  double* guard;  ///< NaN where the solve was not for this scenario.

  PROXFLOCK_SHARED_INLINE void operator()(Index s, Index /*entry*/) const {
    Progress& own = sqp.progress[s];
    guard[s] = own.phase == Sqp::kGoing ? 0 : kernels::kNaN;
    if (own.phase != Sqp::kGoing) {
      return;
    }
    const bool first = own.iterations++ == 0;
    const std::int8_t code = kept.status[s] = solved.status[s];
    kept.method[s] = solved.method[s];
    kept.iterations[s] = solved.iterations[s] + (first ? 0 : kept.iterations[s]);
    kept.primal_residual[s] = solved.primal_residual[s];
    kept.dual_residual[s] = solved.dual_residual[s];
    kept.duality_gap[s] = solved.duality_gap[s];
    const bool answered = code == kernels::kSolved || code == kernels::kRelaxed;
    const bool limited = code == kernels::kIterationLimit || code == kernels::kTimeLimit;
    if (!answered && !(limited && Sqp::is_finite(solved.primal_residual[s]))) {
      own.lost = true;
      own.phase = Sqp::kEnded;
      return;
    }
    own.last_change = own.change;
    own.change = answered ? change(s) : kernels::kInfinity;
    own.near = code == kernels::kSolved && own.change < kNear;
    const Score goal = sqp.score(s, sqp.goal_x, sqp.goal_u);
    own.goal_cost = goal.cost;
    own.goal_breach = goal.breach;
    const double infeasibility = Sqp::infeasibility(own, reweigh(s, first), own.breach);
    // Where the cost rises, the penalty makes the whole step predict as large a fall.
    const double needed = infeasibility > 0 ? 2 * (goal.cost - own.cost) / infeasibility : 0;
    own.penalty =
        own.near ? 1 : Sqp::larger(needed, Sqp::larger(kLeastPenalty, kHastyPenalty / sqp.iterations));
    own.merit = own.cost + (own.penalty * infeasibility);
    own.predicted = own.merit - goal.cost;
    own.noise = (kRounding * Sqp::magnitude(own.merit)) + (answered ? 2 * solved.duality_gap[s] : 0);
    own.length = 1;
    own.trials = 0;
    own.phase = Sqp::kSearching;
  }

 private:
  /// Powell's rule: a weight rises to its multiplier at once, and falls by halves. Returns the plan's
  /// weighted defects.
  [[nodiscard]] PROXFLOCK_SHARED_INLINE double reweigh(Index s, bool first) const {
    double sum = 0;
    double largest = 0;
    for (Index i = 0; i < sqp.model->horizon * sqp.model->states; ++i) {
      const double force = Sqp::is_finite(y(s, i)) ? Sqp::magnitude(y(s, i)) : 0;
      const double weight = sqp.weights(s, i) =
          first ? force : Sqp::larger(force, (force + sqp.weights(s, i)) / 2);
      sum += Sqp::price(sqp.progress[s], sqp.defects(s, i), y(s, i), weight);
      largest = Sqp::larger(weight, largest);
    }
    sqp.progress[s].breach_weight = largest > 0 ? largest : 1;
    return sum;
  }

  [[nodiscard]] PROXFLOCK_SHARED_INLINE double change(Index s) const {
    const ControlModel& model = *sqp.model;
    double most = 0;
    const auto note = [&](double difference, double value) {
      most = Sqp::larger(Sqp::magnitude(difference) / (1 + Sqp::magnitude(value)), most);
    };
    for (Index i = model.states; i < (model.horizon + 1) * model.states; ++i) {
      note(sqp.goal_x(s, i) - sqp.x(s, i), sqp.x(s, i));
    }
    for (Index j = 0; j < model.horizon * model.inputs; ++j) {
      note(sqp.goal_u(s, j) - sqp.u(s, j), sqp.u(s, j));
    }
    return most * (1 + sqp.progress[s].damping);  // Damping alone makes a step short.
  }
};

/// Fills the trial's states or its inputs.
struct Attempt {
  const Progress* progress;
  Vectors trial, plan, goal;

  PROXFLOCK_SHARED_INLINE void operator()(Index s, Index entry) const {
    const double length = progress[s].phase == Sqp::kSearching ? progress[s].length : 0;
    const double from = plan(s, entry);
    trial(s, entry) =
        length == 0 ? from : (length == 1 ? goal(s, entry) : from + (length * (goal(s, entry) - from)));
  }
};

/// Makes the trial the plan, or shortens it. It has one entry.
struct Judge {
  /// The share of its predicted fall that the merit must show.
  static constexpr double kSufficient = 1e-4;
  /// Each trial costs the whole batch an evaluation, so they are few and bold.
  static constexpr double kShrink = 0.3;
  static constexpr int kMostTrials = 5;
  /// A poor step raises the damping to at least the first, and a good one lowers it.
  static constexpr double kFirstDamping = 0.1;
  static constexpr double kMostDamping = 100;
  static constexpr double kRise = 10;
  static constexpr double kFall = 0.3;
  static constexpr double kPoor = 0.25;
  static constexpr double kGood = 0.5;
  /// Where the predicted fall is within this many times the noise, the damping follows the steps' sizes.
  static constexpr double kClear = 10;
  static constexpr double kBlindRise = 3;
  static constexpr double kBlindFall = 0.95;

  Sqp sqp;
  Vectors next;  ///< What the dynamics make of the trial.
  Vectors y;     ///< As in `Aim`.
  std::int8_t* status;

  PROXFLOCK_SHARED_INLINE void operator()(Index s, Index /*entry*/) const {
    Progress& own = sqp.progress[s];
    if (own.phase != Sqp::kSearching) {
      return;
    }
    const Index n = sqp.model->states;
    const Index size = sqp.model->horizon * n;
    const bool first = own.iterations == 0;
    for (Index i = size - n; first && i < size; ++i) {
      sqp.trial_x(s, n + i) = reached(s, sqp.model->horizon - 1, i - (size - n));
    }
    double weighted = 0;
    double largest = 0;
    for (Index k = 0; k < sqp.model->horizon; ++k) {
      for (Index i = 0; i < n; ++i) {
        const Index at = (k * n) + i;
        const double defect = reached(s, k, i) - sqp.trial_x(s, n + at);
        weighted += first ? 0 : Sqp::price(own, defect, y(s, at), sqp.weights(s, at));
        largest = Sqp::larger(Sqp::magnitude(defect), largest);
      }
    }
    const Score score =
        own.length == 1 ? Score{own.goal_cost, 0, own.goal_breach} : sqp.score(s, sqp.trial_x, sqp.trial_u);
    const double fall =
        own.merit - score.cost - (own.penalty * Sqp::infeasibility(own, weighted, score.breach));
    if (first || settles(own, fall, status[s])) {
      accept(s);
      own.cost = score.cost;
      own.breach = score.breach;
      own.defect = largest;
      own.moved = !first;
      own.phase = own.iterations == sqp.iterations || own.change <= sqp.tolerance ? Sqp::kEnded : Sqp::kGoing;
    }
  }

 private:
  [[nodiscard]] PROXFLOCK_SHARED_INLINE double reached(Index s, Index k, Index i) const {
    return next(s, (k * sqp.model->states) + i) + (sqp.c.given ? sqp.c.at(s, k)[i] : 0);
  }

  /// Whether to take the trial. The last one is taken unless the dynamics fail there.
  [[nodiscard]] PROXFLOCK_SHARED_INLINE bool settles(Progress& own, double fall, std::int8_t& code) const {
    const bool finite = Sqp::is_finite(fall);
    const bool falls =
        fall + own.noise >= kSufficient * own.length * own.predicted || own.change <= sqp.tolerance;
    if (!(finite && falls) && ++own.trials < kMostTrials) {
      own.length *= kShrink;
      return false;
    }
    if (!finite) {
      code = kernels::kNumericalError;
      own.lost = true;
      own.phase = Sqp::kEnded;
    } else if (own.length == 1 && own.predicted < kClear * own.noise) {
      own.damping = own.near && own.change > own.last_change
                        ? clipped(kBlindRise * own.damping, kFirstDamping, kMostDamping)
                        : kBlindFall * own.damping;
    } else if (own.length < 1 || fall < kPoor * own.predicted) {
      own.damping = clipped(kRise * own.damping, kFirstDamping, kMostDamping);
    } else if (fall > kGood * own.predicted) {
      own.damping *= kFall;
    }
    return finite;
  }

  PROXFLOCK_SHARED_INLINE void accept(Index s) const {
    const ControlModel& model = *sqp.model;
    const Index n = model.states;
    for (Index k = 0; k < model.horizon; ++k) {
      for (Index i = 0; i < n; ++i) {
        const Index at = (k * n) + i;
        sqp.x(s, n + at) = sqp.trial_x(s, n + at);
        sqp.defects(s, at) = reached(s, k, i) - sqp.x(s, n + at);
      }
    }
    for (Index j = 0; j < model.horizon * model.inputs; ++j) {
      sqp.u(s, j) = sqp.trial_u(s, j);
    }
  }
};

}  // namespace proxflock::batch
