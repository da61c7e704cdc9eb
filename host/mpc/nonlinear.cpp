#include "proxflock/nonlinear.hpp"

#include <utility>

#include "host/cpu/backend.hpp"
#include "host/mpc/score.hpp"
#include "host/mpc/setting.hpp"
#include "host/mpc/sqp.hpp"
#include "host/support/exclusive.hpp"

namespace proxflock::mpc {
namespace {

/// Far above any use, and low enough that no product of dimensions overflows.
constexpr Index kMostStates = 10'000;

void require_no_matrices(const Model& model) {
  if (model.A.given() || model.B.given()) {
    refuse(model.A.given() ? "A" : "B", "a nonlinear controller takes it from its dynamics");
  }
}

/// The stages that a controller sees of a reference at a step, where those are time steps.
StoredData window(const Field& reference, Index step, Index horizon) {
  StoredData seen{.shape = {horizon, reference.size}, .staged = true};
  seen.shape.insert(seen.shape.begin(), reference.varies() ? 1 : 0, reference.scenarios);
  for (Index k = 0; k < (reference.varies() ? reference.scenarios : 1) * horizon; ++k) {
    const double* item = reference.at(k / horizon, step + (k % horizon));
    seen.values.insert(seen.values.end(), item, item + reference.size);
  }
  return seen;
}

/// What the dynamics make of a step's first input. They get whole plans, as always.
std::vector<double> follow_dynamics(const Sqp& sqp, const Step& step, const std::vector<double>& x) {
  const Dimensions& size = sqp.system();
  const Index n = size.states;
  std::vector<double> states;
  for (Index k = 0; k < step.result.shape.count * size.horizon; ++k) {
    states.insert(states.end(), x.begin() + (k / size.horizon * n), x.begin() + ((k / size.horizon + 1) * n));
  }
  Evaluation evaluation(sqp.dynamics(), {step.result.shape.count, states, step.prediction.inputs}, size,
                        sqp.options());
  const batch::Vectors all = evaluation.next(*make_cpu_device(1));
  std::vector<double> next(x.size());
  for (Index k = 0; k < std::ssize(next); ++k) {
    next[k] = all(k / n, k % n) + sqp.signals().c.at(k / n, 0)[k % n];
  }
  return next;
}

void record(const Step& step, Index t, Run& run) {
  const Index m = std::ssize(step.u) / run.count;
  const auto put = [&](auto& all, const auto& now) {
    all.resize(run.count * run.steps);
    for (Index s = 0; s < run.count; ++s) {
      all[(s * run.steps) + t] = now[s];
    }
  };
  put(run.status, step.result.status);
  put(run.iterations, step.result.iterations);
  put(run.primal_residual, step.result.primal_residual);
  put(run.dual_residual, step.result.dual_residual);
  put(run.duality_gap, step.result.duality_gap);
  for (Index s = 0; s < run.count; ++s) {
    std::copy_n(&step.u[s * m], m, &run.u[((s * run.steps) + t) * m]);
  }
  add_times(step.result.info, run.info);
}

void drive(Sqp& sqp, const Setting& setting, const Simulation& simulation, const NonlinearPlant& plant,
           Run& run) {
  const auto [n, m, outputs, horizon] = static_cast<const Dimensions&>(sqp.system());
  std::vector<double> x(run.count * n);
  for (Index k = 0; k < std::ssize(x); ++k) {
    run.x[(k / n * (run.steps + 1) * n) + (k % n)] = x[k] = setting.x0.at(k / n, 0)[k % n];
  }
  for (Index t = 0; t < run.steps; ++t) {
    const StoredData x_ref =
        simulation.x_ref.staged ? window(setting.signals.x_ref, t, horizon) : StoredData{};
    const StoredData u_ref =
        simulation.u_ref.staged ? window(setting.signals.u_ref, t, horizon) : StoredData{};
    Changes changes;
    changes.u_prev = t == 0 ? simulation.u_prev : Data{};
    changes.x_ref = simulation.x_ref.staged ? x_ref.view() : simulation.x_ref;
    changes.u_ref = simulation.u_ref.staged ? u_ref.view() : simulation.u_ref;
    const NonlinearStep step = sqp.step(array(x, {run.count, n}), changes, {}, nullptr);
    record(step, t, run);
    std::vector<double> next = plant ? std::vector<double>(x.size()) : follow_dynamics(sqp, step, x);
    if (plant) {
      plant({run.count, x, step.u}, next);
    }
    for (Index k = 0; k < std::ssize(x); ++k) {
      x[k] = next[k] + (setting.disturbance.given ? setting.disturbance.at(k / n, 0)[(t * n) + (k % n)] : 0);
      run.x[(((k / n * (run.steps + 1)) + t + 1) * n) + (k % n)] = x[k];
    }
  }
}

}  // namespace

struct NonlinearController::State {
  Sqp sqp;
  std::atomic<bool> busy = false;

  template <class... Arguments>
  explicit State(Dynamics dynamics, Arguments&&... arguments)
      : sqp(std::move(dynamics), std::forward<Arguments>(arguments)...) {
    if (!sqp.dynamics()) {
      refuse("dynamics", "it is required");
    }
  }

  Exclusive hold() { return Exclusive(busy, "controller"); }
};

NonlinearController::NonlinearController(Dynamics dynamics, const Model& model, const Nonlinear& settings,
                                         const Options& options) {
  check_options(options);
  require_no_matrices(model);
  check_horizon(model.horizon);
  for (const auto& [name, count] : {std::pair{"states", settings.states}, {"inputs", settings.inputs}}) {
    if (count < 1 || count > kMostStates) {
      refuse(name, "expected 1 to " + std::to_string(kMostStates) + ", got " + std::to_string(count));
    }
  }
  if (!model.Q.given() || !model.R.given()) {
    refuse(model.Q.given() ? "R" : "Q", "it is required");
  }
  const System empty{Dimensions{settings.states, settings.inputs, 0, model.horizon}};
  state_ = std::make_unique<State>(std::move(dynamics), revise(empty, {}, options, model), settings);
}

NonlinearController::NonlinearController(std::unique_ptr<State> state) : state_(std::move(state)) {}
NonlinearController::NonlinearController(const NonlinearController& other)
    : NonlinearController(restore(other.state_->sqp.dynamics(), other.save(), other.state_->sqp.options())) {}
NonlinearController& NonlinearController::operator=(const NonlinearController& other) {
  return *this = NonlinearController(other);
}
NonlinearController::NonlinearController(NonlinearController&& other) noexcept = default;
NonlinearController& NonlinearController::operator=(NonlinearController&& other) noexcept = default;
NonlinearController::~NonlinearController() = default;

void NonlinearController::update(const Model& changes) {
  const Exclusive call = state_->hold();
  require_no_matrices(changes);
  state_->sqp.update(changes);
}

NonlinearStep NonlinearController::step(const Data& x0, const Changes& changes, const Guess& guess) {
  const Exclusive call = state_->hold();
  return state_->sqp.step(x0, changes, guess, nullptr);
}

Info NonlinearController::step(const Data& x0, const Changes& changes, const Guess& guess,
                               const NonlinearStepView& out) {
  const Exclusive call = state_->hold();
  return state_->sqp.step(x0, changes, guess, &out).result.info;
}

Run NonlinearController::simulate(const Data& x0, const Simulation& simulation, const NonlinearPlant& plant) {
  const Exclusive call = state_->hold();
  const Sqp& own = state_->sqp;
  if (simulation.plant.A.given() || simulation.plant.B.given() || simulation.plant.c.given()) {
    refuse("plant", "expected a function of the states and the inputs, and no matrices");
  }
  const Setting setting = read_setting(own.system(), own.signals(), x0, simulation, own.options());
  Run run = make_run(setting, own.system());
  if (run.count > 0) {
    Sqp cold(own.dynamics(), {own.system(), own.signals(), own.options()}, own.settings());
    drive(cold, setting, simulation, plant, run);
  }
  score_run(own.system(), setting.signals, setting.u_prev, simulation, own.options().threads, run);
  return run;
}

void NonlinearController::reset() {
  const Exclusive call = state_->hold();
  state_->sqp.forget();
}

void NonlinearController::reset(std::span<const std::uint8_t> mask) {
  const Exclusive call = state_->hold();
  state_->sqp.forget(mask);
}

void NonlinearController::reset_indices(std::span<const Index> indices) {
  const Exclusive call = state_->hold();
  if (const auto count = state_->sqp.count()) {
    state_->sqp.forget(mask_of(indices, *count));
  }
}

StoredArrays NonlinearController::save() const {
  const Exclusive call = state_->hold();
  return state_->sqp.save();
}

NonlinearController NonlinearController::restore(Dynamics dynamics, const StoredArrays& saved,
                                                 const Options& options) {
  check_options(options);
  return NonlinearController(std::make_unique<State>(std::move(dynamics), saved, options));
}

Dimensions NonlinearController::dimensions() const {
  return static_cast<const Dimensions&>(state_->sqp.system());
}
Shape NonlinearController::shape(Index scenarios) const { return state_->sqp.shape(scenarios); }
std::span<const std::string> NonlinearController::warnings() const { return state_->sqp.system().warnings; }

}  // namespace proxflock::mpc
