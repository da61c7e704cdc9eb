#include "host/mpc/score.hpp"

#include <utility>

#include "host/mpc/parallel.hpp"

namespace proxflock::mpc {
namespace {

batch::Staged staged(const Field& field, const double* values) {
  return {values, field.size, field.stages, field.scenario_stride(), field.given};
}

const double* on_host(const Field& field) { return field.values.data(); }

}  // namespace

batch::ControlModel model_of(const System& system, const std::function<const double*(const Field&)>& place) {
  const auto of = [&](const Field& field) { return staged(field, place(field)); };
  const auto limits = [&](Quantity quantity) {
    const Limits& own = system.limits_of(quantity);
    return batch::ControlModel::Limits{of(own.min), of(own.max), of(own.linear), of(own.quadratic)};
  };
  return {.states = system.states,
          .inputs = system.inputs,
          .horizon = system.horizon,
          .A = of(system.A),
          .B = of(system.B),
          .C = of(system.C),
          .Q = of(system.Q),
          .Q_final = of(system.Q_final),
          .R = of(system.R),
          .R_rate = of(system.R_rate),
          .input = limits(Quantity::input),
          .rate = limits(Quantity::rate),
          .state = limits(Quantity::state),
          .output = limits(Quantity::output)};
}

Prediction predict(const System& system, const Situation& situation, std::vector<double> inputs,
                   std::span<const double> variables, std::span<const Status> status, int threads) {
  const Index count = std::ssize(inputs) / (system.horizon * system.inputs);
  const bool sparse = variables.size() > inputs.size();
  Prediction prediction{.inputs = std::move(inputs),
                        .states = std::vector<double>(count * (system.horizon + 1) * system.states),
                        .cost = std::vector<double>(count)};
  const batch::ControlModel model = model_of(system, on_host);
  const auto of = [](const Field& field) { return staged(field, on_host(field)); };
  const batch::Forecast forecast{.model = &model,
                                 .x0 = of(situation.x0),
                                 .u_prev = of(situation.u_prev),
                                 .c = of(situation.signals.c),
                                 .x_ref = of(situation.signals.x_ref),
                                 .u_ref = of(situation.signals.u_ref),
                                 .inputs = prediction.inputs.data(),
                                 .variables = sparse ? variables.data() : nullptr,
                                 .status = reinterpret_cast<const std::int8_t*>(status.data()),
                                 .states = prediction.states.data(),
                                 .cost = prediction.cost.data()};
  for_each_scenario(count, threads, [&](Index s) { forecast(s, 0); });
  return prediction;
}

void score_run(const System& system, const Situation& situation, const Simulation& simulation, int threads,
               Run& run) {
  run.violation.resize(run.count * run.steps);
  run.violation_rate.resize(run.count);
  run.cost.resize(run.count);
  const batch::ControlModel model = model_of(system, on_host);
  for_each_scenario(run.count, threads, [&](Index s) {
    Index violations = 0;
    for (Index t = 0; t < run.steps; ++t) {
      const double* u = &run.u[((s * run.steps) + t) * system.inputs];
      const batch::Transition transition{
          .u_before = t == 0 ? situation.u_prev.at(s, 0) : u - system.inputs,
          .u = u,
          .x = &run.x[((s * (run.steps + 1)) + t + 1) * system.states],
          .Q = system.Q.at(s, 0),
          .x_ref = situation.signals.x_ref.at(s, simulation.x_ref.staged ? t : 0),
          .u_ref = situation.signals.u_ref.at(s, simulation.u_ref.staged ? t : 0)};
      const batch::Score step = model.score(s, 0, transition);
      run.cost[s] += step.cost;
      run.violation[(s * run.steps) + t] = step.violation;
      violations += step.violation <= kViolationTolerance ? 0 : 1;
    }
    run.violation_rate[s] =
        static_cast<double>(violations) / static_cast<double>(std::max<Index>(run.steps, 1));
  });
}

}  // namespace proxflock::mpc
