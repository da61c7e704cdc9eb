#include "host/mpc/setting.hpp"

#include <stdexcept>
#include <string>

#include "host/support/huge_pages.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock::mpc {
namespace {

/// Far above any use, and low enough that no index into a trajectory overflows.
constexpr Index kMaxTrajectoryEntries = 1'000'000'000;
/// What a run records of each solve, with its working copies, counted in doubles.
constexpr Index kFiguresOfEachStep = 9;

std::vector<double> trajectory(Index size) {
  std::vector<double> values;
  values.reserve(size);
  prefer_huge_pages(values.data(), size * sizeof(double));
  values.resize(size);
  return values;
}

}  // namespace

Setting read_setting(const System& system, const Signals& signals, const Data& x0,
                     const Simulation& simulation, const Options& options) {
  const Index n = system.states;
  const Index steps = simulation.steps;
  const Index max_steps = (kMaxTrajectoryEntries / std::max(n, system.inputs)) - system.horizon;
  if (steps < 0 || steps > max_steps) {
    throw std::invalid_argument("steps: expected 0 to " + std::to_string(max_steps) + ", got " +
                                std::to_string(steps));
  }
  Setting setting{.steps = steps, .scenarios = system.scenarios};
  const auto read = [&](std::string_view name, const Data& data, const Item& item) {
    Field field = read_field(name, data, item, options);
    setting.scenarios.include(name, field.scenarios);
    return field;
  };
  count_situation(system, x0, simulation.u_prev, setting.scenarios);
  setting.x0 = read("x0", x0, {.rows = n});
  setting.u_prev = read("u_prev", simulation.u_prev, {.rows = system.inputs});
  setting.signals = signals.changed({.x_ref = simulation.x_ref, .u_ref = simulation.u_ref}, system,
                                    Item::kAnyStages, options);
  setting.signals.count_into(setting.scenarios);
  setting.A = read("plant.A", simulation.plant.A, {Item::Kind::matrix, n, n, steps});
  setting.B = read("plant.B", simulation.plant.B, {Item::Kind::matrix, n, system.inputs, steps});
  setting.c = read("plant.c", simulation.plant.c, {Item::Kind::vector, n, 1, steps});
  if (simulation.disturbance.given()) {
    setting.disturbance = read("disturbance", simulation.disturbance, {Item::Kind::matrix, steps, n});
  }
  return setting;
}

void require_run_memory(Index count, Index steps, const Dimensions& dimensions) {
  require_memory(static_cast<double>(count) * static_cast<double>(steps + 1) *
                     static_cast<double>(dimensions.states + dimensions.inputs + kFiguresOfEachStep) *
                     sizeof(double),
                 "a run of " + std::to_string(steps) + " steps");
}

Run make_run(const Setting& setting, const Dimensions& dimensions) {
  Run run{.count = setting.scenarios.count(), .steps = setting.steps, .batched = setting.scenarios.batched()};
  require_run_memory(run.count, run.steps, dimensions);
  run.x = trajectory(run.count * (run.steps + 1) * dimensions.states);
  run.u = trajectory(run.count * run.steps * dimensions.inputs);
  return run;
}

void add_times(const Info& step, Info& total) {
  const Info before = total;
  total = step;
  total.solve_time += before.solve_time;
  total.transfer_time += before.transfer_time;
  total.kernel_time += before.kernel_time;
}

}  // namespace proxflock::mpc
