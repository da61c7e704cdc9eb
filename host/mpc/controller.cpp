#include <stdexcept>
#include <string>
#include <utility>

#include "host/mpc/delivery.hpp"
#include "host/mpc/gain.hpp"
#include "host/mpc/robust.hpp"
#include "host/mpc/saving.hpp"
#include "host/mpc/simulate.hpp"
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

Exclusive hold(Engine& engine) { return Exclusive(engine.busy(), "controller"); }

std::unique_ptr<Engine> make_engine(const Model& model, const Options& options, Form form) {
  check_options(options);
  return std::make_unique<Engine>(revise({dimensions_of(model)}, {}, options, model), form);
}

Info take_step(Loop& loop, const Answers& answers, bool wait) {
  Info info = loop.solve(loop.start(), answers.view(), wait);
  loop.take_plan(answers);
  loop.advance(answers);
  loop.forecast(answers);
  return info;
}

}  // namespace

Prediction shifted(const Prediction& prediction, const Dimensions& dimensions) {
  const auto [n, m, outputs, horizon] = dimensions;
  const Index count = std::ssize(prediction.inputs) / (horizon * m);
  check_room("states", prediction.states, count * (horizon + 1) * n);
  Prediction next;
  for (Index s = 0; s < count; ++s) {
    const auto x = prediction.states.begin() + (s * (horizon + 1) * n);
    const auto u = prediction.inputs.begin() + (s * horizon * m);
    next.states.insert(next.states.end(), x + n, x + ((horizon + 1) * n));
    next.inputs.insert(next.inputs.end(), u + m, u + (horizon * m));
    next.inputs.insert(next.inputs.end(), u + ((horizon - 1) * m), u + (horizon * m));
  }
  return next;
}

Controller::Controller(const Model& model, const Options& options, Form form)
    : engine_(make_engine(model, options, form)) {}
Controller::Controller(std::unique_ptr<Engine> engine) : engine_(std::move(engine)) {}
Controller::Controller(const Controller& other)
    : Controller(restore(other.save(), other.engine_->options())) {}
Controller& Controller::operator=(const Controller& other) { return *this = Controller(other); }
Controller::Controller(Controller&& other) noexcept = default;
Controller& Controller::operator=(Controller&& other) noexcept = default;
Controller::~Controller() = default;

void Controller::update(const Model& changes) {
  const Exclusive call = hold(*engine_);
  engine_->replace(revise(engine_->system(), engine_->signals(), engine_->options(), changes));
}

Step Controller::step(const Data& x0, const Changes& changes) {
  const Exclusive call = hold(*engine_);
  const Situation situation = engine_->read(x0, changes);
  Loop& loop = engine_->enter(situation);
  Info info = take_step(loop, loop.answers(), true);
  engine_->keep(situation);
  return download(loop, loop.answers(), std::move(info), situation.scenarios.batched());
}

Info Controller::step(const Data& x0, const Changes& changes, const StepView& out, bool wait) {
  const Exclusive call = hold(*engine_);
  const Situation situation = engine_->read(x0, changes, on_gpu(out));
  check_room(out, engine_->system(), shape(situation.scenarios.count()));
  Loop& loop = engine_->enter(situation);
  const bool beside = out.result.memory == loop.device().memory();
  const Answers answers(loop.device(), loop.shape(), beside ? out.result : loop.answers().view());
  Info info = take_step(loop, answers, wait);
  deliver(loop, answers, out);
  if (wait) {
    loop.device().wait();
  }
  engine_->keep(situation);
  return info;
}

Run Controller::simulate(const Data& x0, const Simulation& simulation) {
  const Exclusive call = hold(*engine_);
  const auto formulate = [&](const Parameters& parameters) { return engine_->formulate(parameters); };
  const Options options = placed(engine_->options(), on_gpu(x0, {.u_prev = simulation.u_prev}));
  return mpc::simulate(engine_->system(), engine_->signals(), formulate, options, x0, simulation);
}

Plan Controller::robust_step(const Data& x0, const Robust& robust) {
  const Exclusive call = hold(*engine_);
  Situation situation = engine_->read(x0, robust.changes);
  const Tree tree = read_tree(robust, engine_->system(), situation.scenarios, situation.options);
  Loop& loop = engine_->enter(situation);
  Plan plan = plan_robustly(engine_->system(), loop, tree, robust);
  engine_->keep(situation);
  return plan;
}

std::vector<double> Controller::gain(const Step& step) {
  auto& own = const_cast<Step&>(step);  // The view is only read.
  return gain(StepView{own.u, own.prediction.inputs, own.prediction.states, own.result.view()});
}

std::vector<double> Controller::gain(const StepView& step) {
  const Exclusive call = hold(*engine_);
  Scenarios scenarios = engine_->system().scenarios;
  scenarios.include("step", std::ssize(step.result.status));
  check_room(step, engine_->system(), shape(scenarios.count()));
  const Options options = placed(engine_->options(), on_gpu(step));
  return feedback_gain(*engine_->formulate(Parameters(engine_->system(), engine_->signals())),
                       download(step, shape(scenarios.count()), options), options);
}

void Controller::reset() {
  const Exclusive call = hold(*engine_);
  if (Loop* loop = engine_->loop()) {
    loop->forget();
  }
}

void Controller::reset(std::span<const std::uint8_t> mask) {
  const Exclusive call = hold(*engine_);
  if (Loop* loop = engine_->loop()) {
    loop->forget(mask);
  }
}

void Controller::reset_indices(std::span<const Index> indices) {
  const Exclusive call = hold(*engine_);
  if (Loop* loop = engine_->loop()) {
    loop->forget(mask_of(indices, loop->shape().count));
  }
}

StoredArrays Controller::save() const {
  const Exclusive call = hold(*engine_);
  return save_engine(*engine_);
}

Controller Controller::restore(const StoredArrays& saved, const Options& options) {
  return Controller(restore_engine(saved, options));
}

Dimensions Controller::dimensions() const { return static_cast<const Dimensions&>(engine_->system()); }
Shape Controller::shape(Index scenarios) const { return engine_->layout().shape(scenarios); }
Form Controller::form() const { return engine_->layout().form; }
std::span<const std::string> Controller::warnings() const { return engine_->warnings(); }

std::string_view to_string(Form form) { return kForms.at(static_cast<std::size_t>(form)); }
std::string_view to_string(RobustMethod method) {
  return kRobustMethods.at(static_cast<std::size_t>(method));
}
Form parse_form(std::string_view name) { return parse<Form>("form", name, kForms); }
RobustMethod parse_robust_method(std::string_view name) {
  return parse<RobustMethod>("method", name, kRobustMethods);
}

}  // namespace proxflock::mpc
