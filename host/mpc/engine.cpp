#include "host/mpc/engine.hpp"

#include <utility>

#include "host/cpu/backend.hpp"
#include "host/mpc/form.hpp"
#include "host/solve/device_choice.hpp"

namespace proxflock::mpc {

Engine::Engine(Revision model, Form wanted, Form now)
    : signals_(std::move(model.signals)),
      options_(std::move(model.options)),
      wanted_(wanted),
      warnings_(std::move(model.system.warnings)) {
  const Form form = now == Form::automatic ? choose_form(model.system, wanted) : now;
  formulation_ = formulate(model.system, form, Parameters(model.system, signals_), options_);
}

std::shared_ptr<const Formulation> Engine::formulate(const System& system, Form form,
                                                     const Parameters& parameters,
                                                     const Options& options) const {
  std::shared_ptr<Device> device =
      loop_ ? loop_->device().shared_from_this() : make_cpu_device(options.threads);
  if (moves_to_gpu(options, *device)) {
    device = open_device(options, 0);
  }
  return std::make_shared<Formulation>(system, form, parameters, formulation_.get(), *device,
                                       options.threads);
}

std::shared_ptr<const Formulation> Engine::formulate(const Parameters& parameters) const {
  return formulation_->parameters == parameters ? formulation_
                                                : formulate(system(), layout().form, parameters, options_);
}

void Engine::replace(Revision next) {
  const Form form = revise_form(next.system, system(), wanted_, layout().form);
  formulation_ = formulate(next.system, form, Parameters(next.system, next.signals), next.options);
  warnings_ = std::move(next.system.warnings);
  signals_ = std::move(next.signals);
  options_ = std::move(next.options);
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
  } else if (moves_to_gpu(options_, loop_->device())) {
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
