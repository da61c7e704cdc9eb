#include <atomic>
#include <stdexcept>
#include <string>
#include <tuple>
#include <utility>

#include "host/batch/validate.hpp"
#include "host/mpc/forecaster.hpp"
#include "host/mpc/form.hpp"
#include "host/mpc/loop.hpp"
#include "host/mpc/robust.hpp"
#include "host/mpc/score.hpp"
#include "host/mpc/simulate.hpp"
#include "host/solve/device_choice.hpp"
#include "host/support/exclusive.hpp"
#include "proxflock/mpc.hpp"

namespace proxflock::mpc {
namespace {

constexpr std::array<std::string_view, 3> kForms{"auto", "sparse", "condensed"};
constexpr std::array<std::string_view, 3> kRobustMethods{"auto", "hedging", "single"};

template <class Enumeration>
Enumeration parse(std::string_view argument, std::string_view name,
                  const std::array<std::string_view, 3>& names) {
  const auto* found = std::ranges::find(names, name);
  if (found == names.end()) {
    throw std::invalid_argument(std::string(argument) + ": expected " + std::string(names[0]) + ", " +
                                std::string(names[1]) + " or " + std::string(names[2]) + ", got \"" +
                                std::string(name) + "\"");
  }
  return static_cast<Enumeration>(found - names.begin());
}

/// Refuses bad options at once, rather than at the first step.
void check(Options options) {
  if (!options.wait) {
    throw std::invalid_argument("wait: expected it as an argument of `step`");
  }
  options.trace.reset();
  options.firm_rows = 0;
  validate(options, {}, {});
  (void)open_device(options, 0);
}

void require_on(const Device& device, std::string_view name, const void* data) {
  if (const std::string found = device_holding(data); found != device.name()) {
    throw std::invalid_argument(std::string(name) + ": expected memory of the controller's device, " +
                                device.name() + ", got that of " + found);
  }
}

/// Copies from the loop's device.
template <class T>
void deliver(Device& device, std::span<T> to, Memory memory, const Buffer<T>& from) {
  if (memory == Memory::device) {
    device.copy_within(to.data(), from.data(), to.size_bytes());
  } else {
    from.download(to);
  }
}

void check(const StepView& out, const Dimensions& dimensions, const Shape& shape) {
  validate(out.result, shape);
  for (const auto& [name, array, length] :
       {std::tuple{"u", out.u, dimensions.inputs},
        {"inputs", out.inputs, dimensions.horizon * dimensions.inputs},
        {"states", out.states, (dimensions.horizon + 1) * dimensions.states}}) {
    if (std::ssize(array) != shape.count * length) {
      throw std::invalid_argument(std::string("out.") + name + ": expected " +
                                  std::to_string(shape.count * length) + " entries, got " +
                                  std::to_string(array.size()));
    }
  }
}

}  // namespace

struct Controller::State {
  System system;
  Signals signals;
  Options options;
  Form form;
  std::shared_ptr<const Formulation> formulation{};  ///< The last that was needed.
  std::unique_ptr<Loop> loop{};
  std::optional<Forecaster> forecaster{};  ///< Of that loop, once a step has needed it.
  bool signals_are_set = false;            ///< The loop has `signals`.
  std::atomic<bool> busy = false;

  std::shared_ptr<const Formulation> formulate(const Parameters& parameters) {
    if (!formulation || formulation->parameters != parameters) {
      formulation = std::make_shared<Formulation>(system, form, parameters, options.threads);
    }
    return formulation;
  }

  Situation read(const Data& x0, const Changes& changes, Scenarios& scenarios) const {
    Situation situation = read_situation(system, x0, changes.u_prev, scenarios);
    situation.signals = signals.changed(changes, system, system.horizon);
    situation.signals.count_into(scenarios);
    return situation;
  }

  /// Readies the loop for so many scenarios, with these signals. A new loop goes where `on_device` is, unless
  /// the options name a device.
  const Parameters& ready(const Signals& next, Index count, const void* on_device = nullptr) {
    const Parameters theta(system, next);
    if (!loop || loop->shape().count != count) {
      Options placed = options;
      if (on_device != nullptr &&
          (options.device.empty() || options.device == "auto" || options.device == "cuda")) {
        placed.device = device_holding(on_device);
      }
      auto fresh = std::make_unique<Loop>(system, formulate(theta), placed, count);
      forecaster.reset();
      loop = std::move(fresh);
      signals_are_set = false;
    } else if (loop->problem().formulation().parameters != theta) {
      loop->reformulate(formulate(theta));
      signals_are_set = false;
    }
    return loop->problem().formulation().parameters;
  }

  /// Copies a checked vector of each scenario into theta, from either side.
  void set(std::string_view name, const Slot& slot, const Data& data) const {
    if (data.memory == Memory::host) {
      return loop->problem().set(slot, read_field(name, data, {.rows = slot.size}));
    }
    const batch::Vectors given{const_cast<double*>(data.values.data()),
                               std::ssize(data.values) > slot.size ? slot.size : 0};
    loop->device().run({loop->shape().count, slot.size, copy(loop->problem().parameters(slot), given)});
  }

  /// Gives the loop a checked situation, and completes that with the last inputs.
  void enter(Situation& situation, Index count) {
    const Parameters& theta = ready(situation.signals, count);
    signals_are_set = false;
    if (!situation.u_prev.given) {
      situation.u_prev = {.values = loop->inputs().download(), .size = system.inputs, .scenarios = count};
    }
    loop->problem().set(theta.state, situation.x0);
    loop->problem().set(theta.u_prev, situation.u_prev);
    loop->problem().set(situation.signals);
  }
};

Controller::Controller(const Model& model, const Options& options, Form form) {
  check(options);
  System system = read_system(model);
  Changes first;
  std::tie(first.c, first.x_ref, first.u_ref) = std::tie(model.c, model.x_ref, model.u_ref);
  Signals signals = Signals{}.changed(first, system, system.horizon);
  Scenarios scenarios = system.scenarios;
  signals.count_into(scenarios);
  const Form chosen = choose_form(system, form);
  state_ = std::make_unique<State>(std::move(system), std::move(signals), options, chosen);
  state_->formulate(Parameters(state_->system, state_->signals));
}

Controller::Controller(Controller&& other) noexcept = default;
Controller& Controller::operator=(Controller&& other) noexcept = default;
Controller::~Controller() = default;

Step Controller::step(const Data& x0, const Changes& changes) {
  const Exclusive call(state_->busy, "controller");
  Scenarios scenarios = state_->system.scenarios;
  Situation situation = state_->read(x0, changes, scenarios);
  state_->enter(situation, scenarios.count());
  Loop& loop = *state_->loop;
  Info info = loop.solve(loop.answers().view());
  loop.advance(loop.answers().primal_residual.span());

  Step step{.u = loop.inputs().download(), .result = loop.answers().download(loop.shape())};
  step.result.info = std::move(info);
  step.result.shape.batched = scenarios.batched();
  step.prediction = predict(state_->system, situation, loop.plan().download(), step.result.x,
                            step.result.status, state_->options.threads);
  for (Index s = 0; s < scenarios.count(); ++s) {
    if (std::isfinite(step.result.objective[s] + step.result.primal_residual[s])) {
      step.result.objective[s] = step.prediction.cost[s];
    }
  }
  state_->signals = std::move(situation.signals);
  return step;
}

Info Controller::step(const Data& x0, const Changes& changes, const StepView& out, bool wait) {
  const Exclusive call(state_->busy, "controller");
  State& state = *state_;
  const System& system = state.system;
  std::optional<Signals> changed;
  if (changes.c.given() || changes.x_ref.given() || changes.u_ref.given()) {
    changed = state.signals.changed(changes, system, system.horizon);
  }
  const Signals& signals = changed ? *changed : state.signals;
  Scenarios scenarios = system.scenarios;
  count_situation(system, x0, changes.u_prev, scenarios);
  signals.count_into(scenarios);
  check(out, system, shape(scenarios.count()));
  const std::array<std::tuple<const char*, Memory, const void*>, 4> arrays{
      {{"x0", x0.memory, x0.values.data()},
       {"u_prev", changes.u_prev.memory, changes.u_prev.values.data()},
       {"out.u", out.result.memory, out.u.data()},
       {"out.result", out.result.memory, out.result.x.data()}}};
  const void* on_device = nullptr;
  for (const auto& [name, memory, data] : arrays) {
    on_device = memory == Memory::device && scenarios.count() > 0 ? data : on_device;
  }
  const Parameters& theta = state.ready(signals, scenarios.count(), on_device);
  Loop& loop = *state.loop;
  for (const auto& [name, memory, data] : arrays) {
    if (memory == Memory::device && data != nullptr && scenarios.count() > 0) {
      require_on(loop.device(), name, data);
    }
  }

  state.set("x0", theta.state, x0);
  changes.u_prev.given() ? state.set("u_prev", theta.u_prev, changes.u_prev) : loop.use_last_inputs();
  if (!std::exchange(state.signals_are_set, false) || changed) {
    loop.problem().set(signals);
  }
  const Forecaster& forecaster =
      state.forecaster ? *state.forecaster : state.forecaster.emplace(system, loop);
  Info info = loop.solve(loop.answers().view(), wait);
  loop.advance(loop.answers().primal_residual.span());
  forecaster.run();
  const auto give = [&]<class T>(auto /*name*/, Index /*length*/, std::span<T> to, const Buffer<T>& from) {
    deliver(loop.device(), to, out.result.memory, from);
  };
  give("u", 0, out.u, loop.inputs());
  give("inputs", 0, out.inputs, loop.plan());
  give("states", 0, out.states, forecaster.states());
  for_each_answer(loop.shape(), give, out.result, loop.answers());
  if (wait) {
    loop.device().wait();
  }
  if (changed) {
    state.signals = *std::move(changed);
  }
  state.signals_are_set = true;
  return info;
}

Run Controller::simulate(const Data& x0, const Simulation& simulation) {
  const Exclusive call(state_->busy, "controller");
  const auto formulate = [&](const Parameters& parameters) { return state_->formulate(parameters); };
  return mpc::simulate(state_->system, state_->signals, formulate, state_->options, x0, simulation);
}

Plan Controller::robust_step(const Data& x0, const Robust& robust) {
  const Exclusive call(state_->busy, "controller");
  Scenarios scenarios = state_->system.scenarios;
  Situation situation = state_->read(x0, robust.changes, scenarios);
  const Tree tree = read_tree(robust, state_->system.horizon, scenarios);
  state_->enter(situation, scenarios.count());
  Plan plan = plan_robustly(state_->system, situation, *state_->loop, tree, robust);
  state_->signals = std::move(situation.signals);
  return plan;
}

void Controller::reset() {
  const Exclusive call(state_->busy, "controller");
  if (state_->loop) {
    state_->loop->forget();
  }
}

void Controller::reset(std::span<const std::uint8_t> mask) {
  const Exclusive call(state_->busy, "controller");
  if (!state_->loop) {
    return;
  }
  Loop& loop = *state_->loop;
  if (std::ssize(mask) != loop.shape().count) {
    throw std::invalid_argument("mask: expected an entry for each of " + std::to_string(loop.shape().count) +
                                " scenarios, got " + std::to_string(mask.size()));
  }
  std::vector<double> guard(mask.size());
  std::ranges::transform(mask, guard.begin(), [](std::uint8_t forget) { return forget != 0 ? 0 : kNaN; });
  loop.forget({Buffer<double>::view_of(loop.device(), guard).data(), 1});
}

Dimensions Controller::dimensions() const { return static_cast<const Dimensions&>(state_->system); }
Shape Controller::shape(Index scenarios) const {
  const QpLayout& layout = state_->formulation->layout;
  return {.count = scenarios, .variables = layout.variables, .rows = layout.row_count(), .batched = true};
}

Form Controller::form() const { return state_->form; }

std::span<const std::string> Controller::warnings() const { return state_->system.warnings; }

std::string_view to_string(Form form) { return kForms.at(static_cast<std::size_t>(form)); }
std::string_view to_string(RobustMethod method) {
  return kRobustMethods.at(static_cast<std::size_t>(method));
}
Form parse_form(std::string_view name) { return parse<Form>("form", name, kForms); }
RobustMethod parse_robust_method(std::string_view name) {
  return parse<RobustMethod>("method", name, kRobustMethods);
}

}  // namespace proxflock::mpc
