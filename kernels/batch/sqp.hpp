// Sequential quadratic programming for a nonlinear controller, by multiple shooting, on either device.
//
// An iteration linearises the dynamics about a plan, damps the inputs with a proximal term, and searches
// along the QP's answer. The QP has the true cost and bounds, so only the defects f(x[k], u[k]) + c - x[k+1]
// can disappoint. The merit is the cost plus a penalty on their magnitudes, each weighted by its multiplier.
#pragma once

#include "kernels/batch/forecast.hpp"

namespace proxflock::batch {

/// One scenario's progress.
struct Progress {
  double phase;                 ///< One of Sqp's.
  double damping;               ///< In multiples of each input's curvature in its own stage.
  double length;                ///< Of the trial, as a share of the QP's step.
  double cost, breach, defect;  ///< Of the plan.
  double goal_cost, goal_breach;
  double penalty, breach_weight;
  double merit, predicted;  ///< The plan's, and its fall over the QP's whole step.
  double change;            ///< That step's size; see NonlinearStep.
  int iterations, trials;
  bool moved;  ///< The plan has taken a step.
  bool lost;   ///< The next step should not start from it.
};

/// The arrays of a step. Trajectories of states have x[0].
struct Sqp {
  static constexpr double kEnded = 0;
  static constexpr double kGoing = 1;
  static constexpr double kSearching = 2;

  const ControlModel* model;  ///< Without A and B.
  Targets targets;
  Staged c, x0, u_prev;
  Progress* progress;
  Vectors x, u;              ///< The plan.
  Vectors goal_x, goal_u;    ///< The QP's answer.
  Vectors trial_x, trial_u;  ///< Where the dynamics are evaluated. It is the plan, except in a search.
  Vectors defects, weights;
  double tolerance;
  int iterations;

  PROXFLOCK_SHARED_INLINE static double magnitude(double value) { return value < 0 ? -value : value; }
  /// NaN where either is.
  PROXFLOCK_SHARED_INLINE static double larger(double a, double b) { return a > b || a != a ? a : b; }
  PROXFLOCK_SHARED_INLINE static bool is_finite(double value) { return 0 * value == 0; }

  [[nodiscard]] PROXFLOCK_SHARED_INLINE Score score(Index s, Vectors states, Vectors inputs) const {
    Score total{};
    for (Index k = 0; k < model->horizon; ++k) {
      const Score stage = model->score(
          s, k, model->transition(s, k, targets, u_prev.at(s, 0), &inputs(s, 0), &states(s, 0)), true);
      total.cost += stage.cost;
      total.breach += stage.breach;
    }
    return total;
  }

  /// The penalty on bounds counts only what the QP's answer mends, since it may have relaxed them.
  [[nodiscard]] PROXFLOCK_SHARED_INLINE static double infeasibility(const Progress& own, double defects,
                                                                    double breach) {
    return defects + (own.breach_weight * larger(breach - own.goal_breach, 0));
  }
};

/// Makes the first plan: the caller's guess, or else the last plan one stage on, or else x0 under no input.
/// `Judge` gives it its last state. It has one entry.
struct Guess {
  Sqp sqp;
  Staged given_x, given_u;
  Vectors last_x, last_u;
  const double* damping;  ///< NaN where there is no last plan.

  PROXFLOCK_SHARED_INLINE void operator()(Index s, Index /*entry*/) const {
    const ControlModel& model = *sqp.model;
    const Index n = model.states;
    const Index m = model.inputs;
    const bool warm = Sqp::is_finite(damping[s]);
    sqp.progress[s] = {.phase = Sqp::kSearching, .damping = warm ? damping[s] : 0, .change = kernels::kNaN};
    const auto pick = [&](const Staged& given, Index k, Index i, double otherwise) {
      return given.given && Sqp::is_finite(given.at(s, k)[i]) ? given.at(s, k)[i] : otherwise;
    };
    for (Index k = 0; k < model.horizon; ++k) {
      for (Index i = 0; i < n; ++i) {
        const double start = sqp.x0.at(s, 0)[i];
        sqp.x(s, (k * n) + i) =
            k == 0 ? start : pick(given_x, k, i, warm ? last_x(s, ((k + 1) * n) + i) : start);
      }
      const Index later = k + 1 < model.horizon ? k + 1 : k;
      for (Index i = 0; i < m; ++i) {
        sqp.u(s, (k * m) + i) = clipped(pick(given_u, k, i, warm ? last_u(s, (later * m) + i) : 0),
                                        model.input.min.at(s, k)[i], model.input.max.at(s, k)[i]);
      }
    }
    for (Index i = 0; i < n; ++i) {
      sqp.x(s, (model.horizon * n) + i) = 0;
    }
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
  /// The share of its predicted fall that the merit must show, and the rounding in a merit.
  static constexpr double kSufficient = 1e-4;
  static constexpr double kNoise = 1e-13;
  /// Each trial costs the whole batch an evaluation, so they are few and bold.
  static constexpr double kShrink = 0.3;
  static constexpr int kMostTrials = 5;
  /// A poor step raises the damping to at least the first, and a good one lowers it.
  static constexpr double kFirstDamping = 0.1;
  static constexpr double kMostDamping = 1e6;
  static constexpr double kRise = 10;
  static constexpr double kFall = 0.3;
  static constexpr double kPoor = 0.25;
  static constexpr double kGood = 0.5;

  Sqp sqp;
  Vectors next;  ///< What the dynamics make of the trial.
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
        const double defect = Sqp::magnitude(reached(s, k, i) - sqp.trial_x(s, ((k + 1) * n) + i));
        weighted += first ? 0 : sqp.weights(s, (k * n) + i) * defect;
        largest = Sqp::larger(defect, largest);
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
    const double noise = kNoise * Sqp::magnitude(own.merit);
    const bool finite = Sqp::is_finite(fall);
    const bool falls =
        fall + noise >= kSufficient * own.length * own.predicted || own.change <= sqp.tolerance;
    if (!(finite && falls) && ++own.trials < kMostTrials) {
      own.length *= kShrink;
      return false;
    }
    if (!finite) {
      code = kernels::kNumericalError;
      own.lost = true;
      own.phase = Sqp::kEnded;
    } else if (own.length < 1 || fall + noise < kPoor * own.predicted) {
      own.damping = clipped(kRise * own.damping, kFirstDamping, kMostDamping);
    } else if (fall - noise > kGood * own.predicted) {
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

/// Writes one stage of the QP's model, from the Jacobians at the plan. A stage that is not finite, or of a
/// scenario that has ended, gets NaN in `c` alone: the solver passes that scenario over, and the patterns
/// stay.
struct Linearise {
  Sqp sqp;
  Vectors by_states, by_inputs;
  Vectors A, B, c, R, u_cost;

  PROXFLOCK_SHARED_INLINE void operator()(Index s, Index k) const {
    const ControlModel& model = *sqp.model;
    const Index n = model.states;
    const Index m = model.inputs;
    const double* F = &by_states(s, k * n * n);
    const double* G = &by_inputs(s, k * n * m);
    const double* x = &sqp.x(s, k * n);
    const double* u = &sqp.u(s, k * m);
    double* offset = &c(s, k * n);
    bool sound = sqp.progress[s].phase == Sqp::kGoing;
    for (Index i = 0; i < n && sound; ++i) {
      offset[i] = x[n + i] + sqp.defects(s, (k * n) + i) - ControlModel::dot(F + (i * n), x, n) -
                  ControlModel::dot(G + (i * m), u, m);
      sound = Sqp::is_finite(offset[i]);
    }
    fill(&A(s, k * n * n), sound ? F : nullptr, n * n, 0);
    fill(&B(s, k * n * m), sound ? G : nullptr, n * m, 0);
    fill(offset, nullptr, sound ? 0 : n, kernels::kNaN);
    double* weight = &R(s, k * m * m);
    double* price = &u_cost(s, k * m);
    fill(weight, model.R.at(s, k), m * m, 0);
    fill(price, sqp.targets.u_cost.given_at(s, k), m, 0);
    const double damping = sound ? sqp.progress[s].damping : 0;
    for (Index j = 0; j < m && damping > 0; ++j) {
      const double more = damping * curvature(s, k, G, j);
      weight[j * (m + 1)] += more;
      price[j] -= 2 * more * (u[j] - (sqp.targets.u_ref.given ? sqp.targets.u_ref.at(s, k)[j] : 0));
    }
  }

 private:
  PROXFLOCK_SHARED_INLINE static void fill(double* to, const double* from, Index size, double otherwise) {
    for (Index i = 0; i < size; ++i) {
      to[i] = from != nullptr ? from[i] : otherwise;
    }
  }

  /// Of the stage's cost in input j, by the weights' diagonals. A linear cost gets 1.
  [[nodiscard]] PROXFLOCK_SHARED_INLINE double curvature(Index s, Index k, const double* G, Index j) const {
    const ControlModel& model = *sqp.model;
    const Index m = model.inputs;
    double sum = model.R.at(s, k)[j * (m + 1)] + model.R_rate.at(s, k)[j * (m + 1)];
    for (Index i = 0; i < model.states; ++i) {
      sum += G[(i * m) + j] * G[(i * m) + j] * model.Q.at(s, k)[i * (model.states + 1)];
    }
    return sum > 0 ? sum : 1;
  }
};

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
  /// The penalty is at least this many times the multipliers. With the 1 that makes a merit exact, the steps
  /// of a swing-up stay short, and end at worse plans.
  static constexpr double kLeastPenalty = 0.2;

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
    own.change = answered ? change(s) : kernels::kInfinity;
    const Score goal = sqp.score(s, sqp.goal_x, sqp.goal_u);
    own.goal_cost = goal.cost;
    own.goal_breach = goal.breach;
    const double infeasibility = Sqp::infeasibility(own, reweigh(s, first), own.breach);
    // Where the cost rises, the penalty makes the whole step predict as large a fall.
    own.penalty =
        Sqp::larger(infeasibility > 0 ? 2 * (goal.cost - own.cost) / infeasibility : 0, kLeastPenalty);
    own.merit = own.cost + (own.penalty * infeasibility);
    own.predicted = own.merit - goal.cost;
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
      sum += weight * Sqp::magnitude(sqp.defects(s, i));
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

/// Leaves the step where the QP's answer was, and in the memory for the next. A plan that has not moved
/// gives way to the fallback, and predicts nothing. It has one entry.
struct Conclude {
  Sqp sqp;
  Vectors fallback, last_x, last_u;
  double* damping;
  double* cost;
  double* objective;
  double* defect;
  double* change;

  PROXFLOCK_SHARED_INLINE void operator()(Index s, Index /*entry*/) const {
    const ControlModel& model = *sqp.model;
    const Progress& own = sqp.progress[s];
    const Index m = model.inputs;
    for (Index i = 0; i < (model.horizon + 1) * model.states; ++i) {
      last_x(s, i) = sqp.goal_x(s, i) = own.moved || i < model.states ? sqp.x(s, i) : kernels::kNaN;
    }
    for (Index j = 0; j < model.horizon * m; ++j) {
      last_u(s, j) = sqp.goal_u(s, j) = own.moved
                                            ? sqp.u(s, j)
                                            : clipped(fallback(s, j), model.input.min.at(s, j / m)[j % m],
                                                      model.input.max.at(s, j / m)[j % m]);
    }
    damping[s] = own.lost ? kernels::kNaN : own.damping;
    cost[s] = objective[s] = own.moved ? own.cost : kernels::kNaN;
    defect[s] = own.moved ? own.defect : kernels::kNaN;
    change[s] = own.lost ? kernels::kNaN : own.change;
  }
};

}  // namespace proxflock::batch
