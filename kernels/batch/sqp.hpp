// Sequential quadratic programming for a nonlinear controller, by multiple shooting, on either device. An
// iteration linearises the dynamics about a plan, damps the inputs with a proximal term, and searches along
// the QP's answer; see sqp_search.hpp.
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
  double merit, predicted;     ///< The plan's, and its fall over the QP's whole step.
  double noise;                ///< What rounding and the QP's tolerances may add to those.
  double change, last_change;  ///< That step's size, and the one's before; see NonlinearStep.
  int iterations, trials;
  bool near;   ///< The merit is the Lagrangian.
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

  /// A defect's part in the merit, before the penalty.
  [[nodiscard]] PROXFLOCK_SHARED_INLINE static double price(const Progress& own, double defect,
                                                            double multiplier, double weight) {
    return own.near ? -multiplier * defect : weight * magnitude(defect);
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
