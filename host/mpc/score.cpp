#include "host/mpc/score.hpp"

#include <utility>

#include "host/mpc/parallel.hpp"

namespace proxflock::mpc {
namespace {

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
  double cost = 0;
  double violation = 0;  ///< The largest, of any bound.
};

double dot(const double* a, const double* b, Index size) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (Index k = 0; k < size; ++k) {
    sum += a[k] * b[k];
  }
  return sum;
}

/// |value - reference|_weight^2, for a symmetric weight.
double weighted_square(const double* weight, const double* value, const double* reference, Index size) {
  double sum = 0;
  for (Index i = 0; i < size; ++i) {
    const double* row = weight + (i * size);
    double below = 0;
#pragma omp simd reduction(+ : below)
    for (Index j = 0; j < i; ++j) {
      below += row[j] * (value[j] - reference[j]);
    }
    const double error = value[i] - reference[i];
    sum += error * ((2 * below) + (row[i] * error));
  }
  return sum;
}

template <class Value>
void add_violations(const Limits& limits, Index scenario, Index stage, const Value& value, Score& score) {
  if (!limits.bounded()) {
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
    score.violation = std::isnan(excess) ? excess : std::max(score.violation, excess);
    if (!limits.hard_at(scenario, stage, i)) {
      score.cost += excess * (limits.linear.at(scenario, stage)[i] +
                              (limits.quadratic.at(scenario, stage)[i] * excess / 2));
    }
  }
}

void roll_out(const System& system, const Field& c, Index scenario, const double* u, double* x) {
  const Index n = system.states;
  const Index m = system.inputs;
  for (Index k = 0; k < system.horizon; ++k, x += n, u += m) {
    const double* A = system.A.at(scenario, k);
    const double* B = system.B.at(scenario, k);
    const double* offset = c.at(scenario, k);
    for (Index i = 0; i < n; ++i) {
      x[n + i] = dot(A + (i * n), x, n) + dot(B + (i * m), u, m) + offset[i];
    }
  }
}

Score score(const System& system, Index scenario, Index stage, const Transition& transition) {
  const double* u = transition.u;
  const double* x = transition.x;
  Score total{.cost = weighted_square(transition.Q, x, transition.x_ref, system.states) +
                      weighted_square(system.R.at(scenario, stage), u, transition.u_ref, system.inputs)};
  if (system.R_rate.given) {
    total.cost += weighted_square(system.R_rate.at(scenario, stage), u, transition.u_before, system.inputs);
  }
  total.violation = std::isnan(total.cost) ? kNaN : 0;
  const auto add = [&](Quantity quantity, const auto& value) {
    add_violations(system.limits_of(quantity), scenario, stage, value, total);
  };
  add(Quantity::input, [&](Index i) { return u[i]; });
  add(Quantity::rate, [&](Index i) { return u[i] - transition.u_before[i]; });
  add(Quantity::state, [&](Index i) { return x[i]; });
  add(Quantity::output,
      [&](Index i) { return dot(system.C.at(scenario, stage) + (i * system.states), x, system.states); });
  return total;
}

}  // namespace

Prediction predict(const System& system, const Situation& situation, std::vector<double> inputs,
                   std::span<const double> variables, std::span<const Status> status, int threads) {
  const Index planned = system.horizon * system.inputs;
  const Index predicted = system.horizon * system.states;
  const Index count = std::ssize(inputs) / planned;
  const bool sparse = variables.size() > inputs.size();
  Prediction prediction{.inputs = std::move(inputs),
                        .states = std::vector<double>(count * (system.states + predicted)),
                        .cost = std::vector<double>(count)};
  for_each_scenario(count, threads, [&](Index s) {
    const double* u = &prediction.inputs[s * planned];
    double* x = &prediction.states[s * (system.states + predicted)];
    std::copy_n(situation.x0.at(s, 0), system.states, x);
    if (sparse && (status[s] == Status::solved || status[s] == Status::relaxed) &&
        !std::isnan(variables[((s + 1) * (planned + predicted)) - 1])) {
      std::copy_n(&variables[(s * (planned + predicted)) + planned], predicted, x + system.states);
    } else {
      roll_out(system, situation.signals.c, s, u, x);
    }
    for (Index k = 0; k < system.horizon; ++k) {
      const Transition transition{
          .u_before = k == 0 ? situation.u_prev.at(s, 0) : u + ((k - 1) * system.inputs),
          .u = u + (k * system.inputs),
          .x = x + ((k + 1) * system.states),
          .Q = system.state_weight(s, k),
          .x_ref = situation.signals.x_ref.at(s, k),
          .u_ref = situation.signals.u_ref.at(s, k)};
      prediction.cost[s] += score(system, s, k, transition).cost;
    }
  });
  return prediction;
}

void score_run(const System& system, const Situation& situation, const Simulation& simulation, int threads,
               Run& run) {
  run.violation.resize(run.count * run.steps);
  run.violation_rate.resize(run.count);
  run.cost.resize(run.count);
  for_each_scenario(run.count, threads, [&](Index s) {
    Index violations = 0;
    for (Index t = 0; t < run.steps; ++t) {
      const double* u = &run.u[((s * run.steps) + t) * system.inputs];
      const Transition transition{.u_before = t == 0 ? situation.u_prev.at(s, 0) : u - system.inputs,
                                  .u = u,
                                  .x = &run.x[((s * (run.steps + 1)) + t + 1) * system.states],
                                  .Q = system.Q.at(s, 0),
                                  .x_ref = situation.signals.x_ref.at(s, simulation.x_ref.staged ? t : 0),
                                  .u_ref = situation.signals.u_ref.at(s, simulation.u_ref.staged ? t : 0)};
      const Score step = score(system, s, 0, transition);
      run.cost[s] += step.cost;
      run.violation[(s * run.steps) + t] = step.violation;
      violations += step.violation <= kViolationTolerance ? 0 : 1;
    }
    run.violation_rate[s] =
        static_cast<double>(violations) / static_cast<double>(std::max<Index>(run.steps, 1));
  });
}

}  // namespace proxflock::mpc
