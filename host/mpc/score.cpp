#include "host/mpc/score.hpp"

#include "host/cpu/backend.hpp"
#include "host/mpc/parallel.hpp"

namespace proxflock::mpc {

batch::ControlModel model_on(Device& device, const System& system) {
  const auto of = [&](const Field& field) { return field.staged_on(device); };
  const auto weight = [&](const Field& field, Index order) {
    batch::Staged staged = of(field);
    staged.diagonal = true;
    for (Index k = 0; k < std::ssize(field.used); ++k) {
      staged.diagonal = staged.diagonal && (field.used[k] == 0 || k % field.size % (order + 1) == 0);
    }
    return staged;
  };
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
          .D = of(system.D),
          .Q = weight(system.Q, system.states),
          .Q_final = weight(system.Q_final, system.states),
          .R = weight(system.R, system.inputs),
          .R_rate = weight(system.R_rate, system.inputs),
          .input = limits(Quantity::input),
          .rate = limits(Quantity::rate),
          .state = limits(Quantity::state),
          .output = limits(Quantity::output),
          .cones = {std::ssize(system.cone_sizes), system.cone_sizes.on(device), of(system.cone_C),
                    of(system.cone_D), of(system.cone_h)}};
}

batch::Targets targets_on(Device& device, const Signals& signals) {
  return {signals.x_ref.staged_on(device), signals.u_ref.staged_on(device), signals.x_cost.staged_on(device),
          signals.u_cost.staged_on(device)};
}

void score_run(const System& system, const Signals& signals, const Field& u_prev,
               const Simulation& simulation, int threads, Run& run) {
  run.violation.resize(run.count * run.steps);
  run.violation_rate.resize(run.count);
  run.cost.resize(run.count);
  const auto host = make_cpu_device(threads);
  const batch::ControlModel model = model_on(*host, system);
  const batch::Staged before = u_prev.staged_on(*host);
  const batch::Targets targets = targets_on(*host, signals);
  for_each_scenario(run.count, threads, [&](Index s) {
    Index violations = 0;
    for (Index t = 0; t < run.steps; ++t) {
      const double* u = &run.u[((s * run.steps) + t) * system.inputs];
      const batch::Transition transition{.u_before = t == 0 ? before.at(s, 0) : u - system.inputs,
                                         .u = u,
                                         .x = &run.x[((s * (run.steps + 1)) + t + 1) * system.states],
                                         .Q = &model.Q,
                                         .x_ref = targets.x_ref.given_at(s, simulation.x_ref.staged ? t : 0),
                                         .u_ref = targets.u_ref.given_at(s, simulation.u_ref.staged ? t : 0),
                                         .x_cost = targets.x_cost.given_at(s, 0),
                                         .u_cost = targets.u_cost.given_at(s, 0)};
      const batch::Score step = model.score(s, 0, transition, true);
      run.cost[s] += step.cost;
      run.violation[(s * run.steps) + t] = step.violation;
      violations += step.violation <= kViolationTolerance ? 0 : 1;
    }
    run.violation_rate[s] =
        static_cast<double>(violations) / static_cast<double>(std::max<Index>(run.steps, 1));
  });
}

}  // namespace proxflock::mpc
