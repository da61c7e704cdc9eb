// A control problem's trajectories, with their costs and violations, on either device.
#pragma once

#include <cstdint>

#include "kernels/batch/operations.hpp"
#include "kernels/core/job.hpp"
#include "kernels/core/real.hpp"

#if defined(_OPENMP) && !defined(__CUDACC__)
#define PROXFLOCK_IN_ANY_ORDER _Pragma("omp simd reduction(+ : sum)")
#else
#define PROXFLOCK_IN_ANY_ORDER
#endif

namespace proxflock::batch {

/// A dense row-major item for every scenario and stage. The last stage holds for all later ones.
struct Staged {
  const double* data;
  Index size;
  Index stages;
  Index scenario_stride;
  bool given;
  bool diagonal;  ///< Of a weight: no scenario has another entry.

  [[nodiscard]] PROXFLOCK_SHARED_INLINE const double* at(Index scenario, Index stage) const {
    return data + (scenario * scenario_stride) + ((stage < stages ? stage : stages - 1) * size);
  }
  /// Null where it is omitted.
  [[nodiscard]] PROXFLOCK_SHARED_INLINE const double* given_at(Index scenario, Index stage) const {
    return given ? at(scenario, stage) : nullptr;
  }
};

/// What a cost is measured against.
struct Targets {
  Staged x_ref, u_ref, x_cost, u_cost;
};

/// One step of one scenario, and the data that it is measured by. Of the last four, null is zero.
struct Transition {
  const double* u_before;
  const double* u;
  const double* x;  ///< The state that it leads to.
  const Staged* Q;
  const double* x_ref;
  const double* u_ref;
  const double* x_cost;
  const double* u_cost;
};

struct Score {
  double cost;
  double violation;  ///< The largest, of any bound or cone.
  double breach;     ///< The sum of the violations of hard bounds and cones.
};

struct ControlModel {
  struct Limits {
    Staged min, max;
    Staged linear, quadratic;  ///< Infinite where a bound is hard.
  };

  struct Cones {
    Index count;
    const double* sizes;
    Staged C, D, h;
  };

  Index states, inputs, horizon;
  Staged A, B, C, D, Q, Q_final, R, R_rate;
  Limits input, rate, state, output;
  Cones cones;

  /// x1 = A x + B u + c, where a null c is zero.
  PROXFLOCK_SHARED_INLINE void advance(Index scenario, Index stage, const double* x, const double* u,
                                       const double* c, double* x1) const {
    const double* own_A = A.at(scenario, stage);
    const double* own_B = B.at(scenario, stage);
    for (Index i = 0; i < states; ++i) {
      x1[i] = dot(own_A + (i * states), x, states) + dot(own_B + (i * inputs), u, inputs) +
              (c != nullptr ? c[i] : 0);
    }
  }

  /// Entry i of C x + D u.
  [[nodiscard]] PROXFLOCK_SHARED_INLINE double output_at(Index scenario, Index stage, Index i,
                                                         const double* x, const double* u) const {
    return mix(C, D, scenario, stage, i, x, u);
  }

  /// Entry i of what lies in the cones.
  [[nodiscard]] PROXFLOCK_SHARED_INLINE double cone_at(Index scenario, Index stage, Index i, const double* x,
                                                       const double* u) const {
    return mix(cones.C, cones.D, scenario, stage, i, x, u) + cones.h.at(scenario, stage)[i];
  }

  /// A stage of a plan. `u` and `x` are the whole plan's, with x[0].
  [[nodiscard]] PROXFLOCK_SHARED_INLINE Transition transition(Index scenario, Index stage,
                                                              const Targets& targets, const double* u_prev,
                                                              const double* u, const double* x) const {
    return {.u_before = stage == 0 ? u_prev : u + ((stage - 1) * inputs),
            .u = u + (stage * inputs),
            .x = x + ((stage + 1) * states),
            .Q = Q_final.given && stage == horizon - 1 ? &Q_final : &Q,
            .x_ref = targets.x_ref.given_at(scenario, stage),
            .u_ref = targets.u_ref.given_at(scenario, stage),
            .x_cost = targets.x_cost.given_at(scenario, stage),
            .u_cost = targets.u_cost.given_at(scenario, stage)};
  }

  /// Without `hard`, it leaves out the cones, and the limits that have no soft bound.
  [[nodiscard]] PROXFLOCK_SHARED_INLINE Score score(Index scenario, Index stage, const Transition& step,
                                                    bool hard) const {
    const double* u = step.u;
    const double* x = step.x;
    Score total{.cost = weighted_square(*step.Q, scenario, stage, x, step.x_ref, states) +
                        weighted_square(R, scenario, stage, u, step.u_ref, inputs)};
    total.cost += (step.x_cost != nullptr ? dot(step.x_cost, x, states) : 0) +
                  (step.u_cost != nullptr ? dot(step.u_cost, u, inputs) : 0);
    if (R_rate.given) {
      total.cost += weighted_square(R_rate, scenario, stage, u, step.u_before, inputs);
    }
    total.violation = __builtin_isnan(total.cost) ? kernels::kNaN : 0;
    add_violations(input, scenario, stage, hard, [&](Index i) { return u[i]; }, total);
    add_violations(rate, scenario, stage, hard, [&](Index i) { return u[i] - step.u_before[i]; }, total);
    add_violations(state, scenario, stage, hard, [&](Index i) { return x[i]; }, total);
    add_violations(
        output, scenario, stage, hard, [&](Index i) { return output_at(scenario, stage, i, x, u); }, total);
    if (hard) {
      add_cone_violations(scenario, stage, step, total);
    }
    return total;
  }

  PROXFLOCK_SHARED_INLINE static double dot(const double* a, const double* b, Index size) {
    double sum = 0;
    PROXFLOCK_IN_ANY_ORDER
    for (Index k = 0; k < size; ++k) {
      sum += a[k] * b[k];
    }
    return sum;
  }

 private:
  [[nodiscard]] PROXFLOCK_SHARED_INLINE double mix(const Staged& of_x, const Staged& of_u, Index scenario,
                                                   Index stage, Index i, const double* x,
                                                   const double* u) const {
    return (of_x.given ? dot(of_x.at(scenario, stage) + (i * states), x, states) : 0) +
           (of_u.given ? dot(of_u.at(scenario, stage) + (i * inputs), u, inputs) : 0);
  }

  PROXFLOCK_SHARED_INLINE void add_cone_violations(Index scenario, Index stage, const Transition& step,
                                                   Score& score) const {
    for (Index cone = 0, head = 0; cone < cones.count; ++cone) {
      const Index end = head + static_cast<Index>(cones.sizes[cone]);
      double squares = 0;
      for (Index i = head + 1; i < end; ++i) {
        const double entry = cone_at(scenario, stage, i, step.x, step.u);
        squares += entry * entry;
      }
      const double excess = __builtin_sqrt(squares) - cone_at(scenario, stage, head, step.x, step.u);
      score.violation = excess != excess || score.violation < excess ? excess : score.violation;
      score.breach += excess <= 0 ? 0 : excess;
      head = end;
    }
  }

  /// |value - reference|_weight^2, for a symmetric weight.
  PROXFLOCK_SHARED_INLINE static double weighted_square(const Staged& weight, Index scenario, Index stage,
                                                        const double* value, const double* reference,
                                                        Index size) {
    const auto error_at = [&](Index i) { return reference != nullptr ? value[i] - reference[i] : value[i]; };
    double total = 0;
    const double* entries = weight.at(scenario, stage);
    for (Index i = 0; i < size && weight.diagonal; ++i) {
      total += entries[i * (size + 1)] * error_at(i) * error_at(i);
    }
    for (Index i = 0; i < size && !weight.diagonal; ++i) {
      const double* row = entries + (i * size);
      double sum = 0;
      PROXFLOCK_IN_ANY_ORDER
      for (Index j = 0; j < i; ++j) {
        sum += row[j] * error_at(j);
      }
      const double error = error_at(i);
      total += error * ((2 * sum) + (row[i] * error));
    }
    return total;
  }

  template <class Value>
  PROXFLOCK_SHARED_INLINE static void add_violations(const Limits& limits, Index scenario, Index stage,
                                                     bool hard, Value value, Score& score) {
    if (hard ? !limits.min.given && !limits.max.given : !limits.linear.given && !limits.quadratic.given) {
      return;
    }
    const double* min = limits.min.at(scenario, stage);
    const double* max = limits.max.at(scenario, stage);
    for (Index i = 0; i < limits.min.size; ++i) {
      if (min[i] == -kernels::kInfinity && max[i] == kernels::kInfinity) {
        continue;
      }
      const double entry = value(i);
      if (entry >= min[i] && entry <= max[i]) {
        continue;
      }
      const double excess = entry < min[i] ? min[i] - entry : entry - max[i];
      score.violation = excess != excess || score.violation < excess ? excess : score.violation;
      const double linear = limits.linear.at(scenario, stage)[i];
      const double quadratic = limits.quadratic.at(scenario, stage)[i];
      if (linear != kernels::kInfinity && quadratic != kernels::kInfinity) {
        score.cost += excess * (linear + (quadratic * excess / 2));
      } else {
        score.breach += excess;
      }
    }
  }
};

/// Follows a scenario's plan. It has one entry.
struct Forecast {
  const ControlModel* model;
  Staged x0, u_prev, c;
  Targets targets;
  const double* inputs;  ///< (scenario, horizon, input)
  /// The QP's, or null. In the sparse form they hold the states of a solved or relaxed scenario, more
  /// accurately than running an unstable plant forward would.
  const double* variables;
  const std::int8_t* status;
  double* states;  ///< (scenario, horizon + 1, state)
  double* cost;
  double* objective;  ///< The cost replaces it where it is finite, and so is the residual.
  const double* primal_residual;

  PROXFLOCK_SHARED_INLINE void operator()(Index s, Index /*entry*/) const {
    const Index n = model->states;
    const Index m = model->inputs;
    const Index horizon = model->horizon;
    const double* u = inputs + (s * horizon * m);
    double* x = states + (s * (horizon + 1) * n);
    const double* solved =
        variables != nullptr && (status[s] == kernels::kSolved || status[s] == kernels::kRelaxed)
            ? variables + (s * horizon * (m + n)) + (horizon * m)
            : nullptr;
    const bool known = solved != nullptr && !__builtin_isnan(solved[(horizon * n) - 1]);
    for (Index i = 0; i < n; ++i) {
      x[i] = x0.at(s, 0)[i];
    }
    for (Index i = 0; known && i < horizon * n; ++i) {
      x[n + i] = solved[i];
    }
    double total = 0;
    for (Index k = 0; k < horizon; ++k) {
      if (!known) {
        model->advance(s, k, x + (k * n), u + (k * m), c.given_at(s, k), x + ((k + 1) * n));
      }
      total += model->score(s, k, model->transition(s, k, targets, u_prev.at(s, 0), u, x), false).cost;
    }
    cost[s] = total;
    if (0 * (objective[s] + primal_residual[s]) == 0) {
      objective[s] = total;
    }
  }
};

}  // namespace proxflock::batch
