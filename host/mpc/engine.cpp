#include "host/mpc/engine.hpp"

#include <string>
#include <utility>

#include "host/batch/validate.hpp"
#include "host/cpu/backend.hpp"
#include "host/mpc/form.hpp"
#include "host/solve/device_choice.hpp"

namespace proxflock::mpc {
namespace {

void note(std::string_view name, const Data& data, std::vector<OnGpu>& found) {
  if (lies_on_gpu(data)) {
    found.push_back({name, data.values.data()});
  }
}

bool names_a_gpu(const Options& options) { return options.device.starts_with("cuda:"); }

}  // namespace

std::vector<OnGpu> on_gpu(const Model& model) {
  std::vector<OnGpu> found;
  for (const ModelArray& array : model_arrays()) {
    note(array.name, model.*array.member, found);
  }
  return found;
}

std::vector<OnGpu> on_gpu(const Data& x0, const Changes& changes) {
  std::vector<OnGpu> found;
  note("x0", x0, found);
  note("u_prev", changes.u_prev, found);
  for (const Signal& signal : kSignals) {
    note(signal.name, changes.*signal.change, found);
  }
  return found;
}

Options placed(Options options, const std::vector<OnGpu>& arrays) {
  for (const auto& [name, data] : arrays) {
    const std::string found = device_holding(data);
    if (!found.starts_with("cuda")) {
      refuse(name, "expected memory of a GPU, got that of " + found);
    }
    if (options.device.empty() || options.device == "auto" || options.device == "cuda") {
      options.device = found;
    } else if (found != options.device) {
      refuse(name,
             "expected memory of the controller's device, " + options.device + ", got that of " + found);
    }
  }
  return options;
}

void finish_reading(const std::vector<OnGpu>& arrays, const Options& options) {
  if (!arrays.empty()) {
    open_device(options, 0)->wait();
  }
}

void check_options(Options options) {
  if (!options.wait) {
    refuse("wait", "expected it as an argument of `step`");
  }
  options.trace.reset();
  options.firm_rows = 0;
  validate(options, {}, {});
  (void)open_device(options, 0);
}

Engine::Engine(System system, Signals signals, Options options, Form wanted, Form now)
    : signals_(std::move(signals)),
      options_(std::move(options)),
      wanted_(wanted),
      warnings_(std::move(system.warnings)) {
  Scenarios scenarios = system.scenarios;
  signals_.count_into(scenarios);
  const Form form = now == Form::automatic ? choose_form(system, wanted) : now;
  formulation_ = formulate(system, form, Parameters(system, signals_), options_);
}

std::shared_ptr<const Formulation> Engine::formulate(const System& system, Form form,
                                                     const Parameters& parameters,
                                                     const Options& options) const {
  std::shared_ptr<Device> device;
  if (loop_ && (!names_a_gpu(options) || options.device == loop_->device().name())) {
    device = loop_->device().shared_from_this();
  } else {
    device = names_a_gpu(options) ? open_device(options, 0) : make_cpu_device(options.threads);
  }
  return std::make_shared<Formulation>(system, form, parameters, formulation_.get(), *device,
                                       options.threads);
}

std::shared_ptr<const Formulation> Engine::formulate(const Parameters& parameters) const {
  return formulation_->parameters == parameters ? formulation_
                                                : formulate(system(), layout().form, parameters, options_);
}

void Engine::update(const Model& changes) {
  if (changes.horizon != 0 && changes.horizon != system().horizon) {
    refuse("horizon", "it cannot change; make another controller");
  }
  const std::vector<OnGpu> arrays = on_gpu(changes);
  Options options = placed(options_, arrays);
  System next = system().changed(changes, options);
  Signals signals = signals_.changed(changes_of(changes), next, next.horizon, options);
  finish_reading(arrays, options);
  replace(std::move(next), std::move(signals), std::move(options));
}

void Engine::replace(System system, Signals signals, Options options) {
  Scenarios scenarios = system.scenarios;
  signals.count_into(scenarios);
  const Form form = revise_form(system, this->system(), wanted_, layout().form);
  formulation_ = formulate(system, form, Parameters(system, signals), options);
  warnings_ = std::move(system.warnings);
  signals_ = std::move(signals);
  options_ = std::move(options);
}

Situation Engine::read(const Data& x0, const Changes& changes, std::vector<OnGpu> others) const {
  Scenarios scenarios = system().scenarios;
  count_situation(system(), x0, changes.u_prev, scenarios);
  std::ranges::copy(on_gpu(x0, changes), std::back_inserter(others));
  Options options = placed(options_, others);
  Signals signals = signals_.changed(changes, system(), system().horizon, options);
  signals.count_into(scenarios);
  return {x0, changes.u_prev, std::move(options), std::move(signals), std::move(scenarios)};
}

Loop* Engine::loop() {
  if (loop_ && loop_->problem().shared_formulation() != formulation_) {
    const Scenarios& now = system().scenarios;
    now.batched() && now.count() != loop_->shape().count ? loop_.reset() : loop_->reformulate(formulation_);
  }
  return loop_.get();
}

void Engine::recall(const Memories& memories) {
  Scenarios scenarios = system().scenarios;
  scenarios.include("memory", memories.count);
  auto fresh = std::make_unique<Loop>(formulation_, options_, memories.count);
  fresh->recall(memories);
  loop_ = std::move(fresh);
}

Loop& Engine::enter(const Situation& situation) {
  const Index count = situation.scenarios.count();
  options_.device = situation.options.device;
  formulation_ = formulate(Parameters(system(), situation.signals));
  if (loop() == nullptr || loop_->shape().count != count) {
    loop_ = std::make_unique<Loop>(formulation_, options_, count);
  } else if (names_a_gpu(options_) && options_.device != loop_->device().name()) {
    recall(loop_->memories());
  }
  const Parameters& theta = formulation_->parameters;
  set("x0", theta.state, situation.x0);
  situation.u_prev.given() ? set("u_prev", theta.u_prev, situation.u_prev) : loop_->use_last_inputs();
  loop_->problem().set(situation.signals);
  return *loop_;
}

/// What is on a GPU is read in place, which allocates nothing, so that a graph can capture it.
void Engine::set(std::string_view name, const Slot& slot, const Data& data) const {
  if (!lies_on_gpu(data) || data.shape.empty()) {
    return loop_->problem().set(slot, read_field(name, data, {.rows = slot.size}, options_));
  }
  const batch::Vectors given{const_cast<double*>(data.values.data()),
                             std::ssize(data.values) > slot.size ? slot.size : 0};
  loop_->device().run({loop_->shape().count, slot.size, copy(loop_->problem().parameters(slot), given)});
}

}  // namespace proxflock::mpc
