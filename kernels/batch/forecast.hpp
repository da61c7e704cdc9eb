// A control problem's trajectories, with their costs and violations, on either device.
#pragma once

#include <cstdint>

#include "kernels/core/job.hpp"
#include "kernels/core/real.hpp"

#if defined(_OPENMP) && !defined(__CUDACC__)
#define PROXFLOCK_IN_ANY_ORDER _Pragma("omp simd reduction(+ : sum)")
#else
#define PROXFLOCK_IN_ANY_ORDER
#endif

namespace proxflock::batch {

using Index = std::int64_t;

/// A dense row-major item for every scenario and stage. The last stage holds for all later ones.
struct Staged {
  const double* data;
  Index size;
  Index stages;
  Index scenario_stride;
  bool given;

  [[nodiscard]] PROXFLOCK_SHARED_INLINE const double* at(Index scenario, Index stage) const {
    return data + (scenario * scenario_stride) + ((stage < stages ? stage : stages - 1) * size);
  }
};

/// One step of one scenario, and the data that it is measured by.
struct Transition {
  const double* u_before;
  const double* u;
  const double* x;  ///< The state that it leads to.
  const double* Q;
  const double* x_ref;
  const double* u_ref;
};

struct Score {
  double cost;
  double violation;  ///< The largest, of any bound.
};

struct ControlModel {
  struct Limits {
    Staged min, max;
    Staged linear, quadratic;  ///< Infinite where a bound is hard.
  };

  Index states, inputs, horizon;
  Staged A, B, C, Q, Q_final, R, R_rate;
  Limits input, rate, state, output;

  /// x1 = A x + B u + c
  PROXFLOCK_SHARED_INLINE void advance(Index scenario, Index stage, const double* x, const double* u,
                                       const double* c, double* x1) const {
    const double* own_A = A.at(scenario, stage);
    const double* own_B = B.at(scenario, stage);
    for (Index i = 0; i < states; ++i) {
      x1[i] = dot(own_A + (i * states), x, states) + dot(own_B + (i * inputs), u, inputs) + c[i];
    }
  }

  [[nodiscard]] PROXFLOCK_SHARED_INLINE Score score(Index scenario, Index stage,
                                                    const Transition& step) const {
    const double* u = step.u;
    const double* x = step.x;
    Score total{.cost = weighted_square(step.Q, x, step.x_ref, states) +
                        weighted_square(R.at(scenario, stage), u, step.u_ref, inputs)};
    if (R_rate.given) {
      total.cost += weighted_square(R_rate.at(scenario, stage), u, step.u_before, inputs);
    }
    total.violation = __builtin_isnan(total.cost) ? kernels::kNaN : 0;
    add_violations(input, scenario, stage, [&](Index i) { return u[i]; }, total);
    add_violations(rate, scenario, stage, [&](Index i) { return u[i] - step.u_before[i]; }, total);
    add_violations(state, scenario, stage, [&](Index i) { return x[i]; }, total);
    add_violations(
        output, scenario, stage,
        [&](Index i) { return dot(C.at(scenario, stage) + (i * states), x, states); }, total);
    return total;
  }

 private:
  PROXFLOCK_SHARED_INLINE static double dot(const double* a, const double* b, Index size) {
    double sum = 0;
    PROXFLOCK_IN_ANY_ORDER
    for (Index k = 0; k < size; ++k) {
      sum += a[k] * b[k];
    }
    return sum;
  }

  /// |value - reference|_weight^2, for a symmetric weight.
  PROXFLOCK_SHARED_INLINE static double weighted_square(const double* weight, const double* value,
                                                        const double* reference, Index size) {
    double total = 0;
    for (Index i = 0; i < size; ++i) {
      const double* row = weight + (i * size);
      double sum = 0;
      PROXFLOCK_IN_ANY_ORDER
      for (Index j = 0; j < i; ++j) {
        sum += row[j] * (value[j] - reference[j]);
      }
      const double error = value[i] - reference[i];
      total += error * ((2 * sum) + (row[i] * error));
    }
    return total;
  }

  template <class Value>
  PROXFLOCK_SHARED_INLINE static void add_violations(const Limits& limits, Index scenario, Index stage,
                                                     Value value, Score& score) {
    if (!limits.min.given && !limits.max.given) {
      return;
    }
    const double* min = limits.min.at(scenario, stage);
    const double* max = limits.max.at(scenario, stage);
    for (Index i = 0; i < limits.min.size; ++i) {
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
      }
    }
  }
};

/// Follows a scenario's plan. It has one entry.
struct Forecast {
  const ControlModel* model;
  Staged x0, u_prev, c, x_ref, u_ref;
  const double* inputs;  ///< (scenario, horizon, input)
  /// The QP's, or null. In the sparse form they hold the states of a solved or relaxed scenario, more
  /// accurately than running an unstable plant forward would.
  const double* variables;
  const std::int8_t* status;
  double* states;  ///< (scenario, horizon + 1, state)
  double* cost;
  /// Where these are given, a scenario's cost replaces an objective that is finite, with its residual.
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
    for (Index i = 0; i < (known ? horizon + 1 : 1) * n; ++i) {
      x[i] = i < n ? x0.at(s, 0)[i] : solved[i - n];
    }
    double total = 0;
    for (Index k = 0; k < horizon; ++k, x += n, u += m) {
      if (!known) {
        model->advance(s, k, x, u, c.at(s, k), x + n);
      }
      const bool last = model->Q_final.given && k == horizon - 1;
      const Transition step{.u_before = k == 0 ? u_prev.at(s, 0) : u - m,
                            .u = u,
                            .x = x + n,
                            .Q = last ? model->Q_final.at(s, 0) : model->Q.at(s, k),
                            .x_ref = x_ref.at(s, k),
                            .u_ref = u_ref.at(s, k)};
      total += model->score(s, k, step).cost;
    }
    if (primal_residual == nullptr || 0 * (cost[s] + primal_residual[s]) == 0) {
      cost[s] = total;
    }
  }
};

}  // namespace proxflock::batch
