#include "host/mpc/loop.hpp"

#include <numeric>
#include <utility>

#include "host/batch/arrays.hpp"
#include "host/solve/device_choice.hpp"

namespace proxflock::mpc {
namespace {

std::vector<std::int32_t> later_inputs(const Dimensions& dimensions) {
  std::vector<std::int32_t> entries(dimensions.horizon * dimensions.inputs, -1);
  std::iota(entries.begin(), entries.end() - dimensions.inputs, static_cast<std::int32_t>(dimensions.inputs));
  return entries;
}

}  // namespace

Answers::Answers(Device& device, const Shape& shape)
    : x(device, shape.count, shape.variables),
      y(device, shape.count, shape.rows),
      z(device, shape.count, shape.variables),
      objective(device, shape.count),
      primal_residual(device, shape.count),
      dual_residual(device, shape.count),
      duality_gap(device, shape.count),
      status(device, shape.count),
      iterations(device, shape.count),
      method(device, shape.count),
      memory(device.memory()) {}

ResultView Answers::view() const {
  ResultView all{.memory = memory};
  for_each_answer(
      {}, [](auto /*name*/, Index /*length*/, auto& to, const auto& from) { to = from.span(); }, all, *this);
  return all;
}

Result Answers::download(const Shape& shape) const {
  Result result(shape);
  for_each_answer(
      shape, [](auto /*name*/, Index /*length*/, auto& to, const auto& from) { from.download(to); }, result,
      *this);
  return result;
}

Loop::Loop(const System& system, std::shared_ptr<const Formulation> formulation, Options options, Index count)
    : device_(open_device(options, count)),
      options_(std::move(options)),
      shape_{.count = count,
             .variables = formulation->layout.variables,
             .rows = formulation->layout.row_count(),
             .batched = true},
      answers_(*device_, shape_),
      start_x_(*device_, count, shape_.variables),
      start_y_(*device_, count, shape_.rows),
      start_z_(*device_, count, shape_.variables),
      plan_(*device_, count, formulation->layout.planned),
      inputs_(*device_, count, system.inputs),
      fallback_(*device_, count, formulation->layout.planned),
      u_min_(*device_, system.limits_of(Quantity::input).min),
      u_max_(*device_, system.limits_of(Quantity::input).max),
      later_variable_(Indices::copy_of(*device_, formulation->layout.later_variable)),
      later_row_(Indices::copy_of(*device_, formulation->layout.later_row)),
      later_input_(Indices::copy_of(*device_, later_inputs(system))) {
  options_.device = device_->name();
  options_.on_infeasible = OnInfeasible::relax;
  options_.keep_previous = false;
  options_.firm_rows = formulation->layout.firm_rows;
  if (count > 0) {
    rescue_.emplace(*device_, count);
  }
  reformulate(std::move(formulation));
  forget();
}

void Loop::reformulate(std::shared_ptr<const Formulation> formulation) {
  auto problem = std::make_unique<DeviceProblem>(*device_, std::move(formulation), shape_.count);
  solver_.reset();
  problem_ = std::move(problem);
}

Start Loop::start() const {
  return warm_ ? Start{.x = start_x_.array(), .y = start_y_.array(), .z = start_z_.array()} : Start{};
}

void Loop::use_last_inputs() const {
  const Slot& slot = problem_->formulation().parameters.u_prev;
  device_->run({shape_.count, slot.size, copy(problem_->parameters(slot), inputs_.vectors())});
}

void Loop::abandon() noexcept {
  try {
    if (solver_) {
      solver_->set_options({.method = options_.method,
                            .device = options_.device,
                            .kkt = options_.kkt,
                            .time_limit = 0,
                            .on_infeasible = options_.on_infeasible,
                            .stream = options_.stream});
      solver_->solve(Start{}, answers_.view());
    }
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): another failure is being reported.
  }
  solver_.reset();
}

Info Loop::solve(const ResultView& out, bool wait) {
  if (shape_.count == 0) {
    return {.device = options_.device};
  }
  if (solver_) {
    solver_->update(problem_->refresh());
  } else {
    solver_.emplace(problem_->whole(), options_);
  }
  if (solver_->options().wait != wait) {
    Options changed = options_;
    changed.wait = wait;
    solver_->set_options(changed);
  }
  Info info = solver_->solve(start(), out);
  info.device_reason = device_->reason();
  if (wait) {
    rescue_->apply(*problem_, options_, out);
  }
  return info;
}

void Loop::gather(const Table& out, const Table& in, const Indices& entries) const {
  device_->run({shape_.count, out.width(),
                batch::Gather{.out = out.vectors(), .in = in.vectors(), .entries = entries.data()}});
}

void Loop::advance(std::span<double> primal_residual) {
  const Index count = shape_.count;
  const batch::Vectors x = answers_.x.vectors();
  const batch::Vectors plan = plan_.vectors();
  device_->run({count, plan_.width(), copy(plan, fallback_.vectors())});
  device_->run({count, inputs_.width(), batch::Clip{plan, plan, u_min_.vectors(), u_max_.vectors()}});
  // There is no point where x is NaN, or where a time limit left the residual infinite: 0 * inf is NaN too.
  const batch::Vectors guard = inputs_.vectors();
  device_->run({count, 1, batch::Combine{.out = guard, .a = x, .b = {primal_residual.data(), 1}}});
  device_->run({count, plan_.width(), batch::Gather{.out = plan, .in = x, .guard = guard}});
  // A solution may pass a bound by the tolerance, and an unfinished iterate by more.
  problem_->keep_hard_bounds(plan);
  device_->run({count, inputs_.width(), copy(inputs_.vectors(), plan)});
  gather(fallback_, plan_, later_input_);
  gather(start_x_, answers_.x, later_variable_);
  gather(start_y_, answers_.y, later_row_);
  gather(start_z_, answers_.z, later_variable_);
  warm_ = true;
}

void Loop::forget(batch::Vectors guard) {
  const std::vector<double> host_values{0, kNaN};
  const auto values = Buffer<double>::view_of(*device_, host_values);
  // Spreads one value over a table; a NaN in x asks for a cold start.
  const auto spread = [&](const Table& table, std::int32_t which) {
    const std::vector<std::int32_t> host_entries(table.width(), which);
    const Indices entries = Indices::view_of(*device_, host_entries);
    device_->run(
        {shape_.count, table.width(),
         batch::Gather{
             .out = table.vectors(), .in = {values.data(), 0}, .entries = entries.data(), .guard = guard}});
  };
  spread(fallback_, 0);
  spread(inputs_, 0);
  spread(start_x_, 1);
  warm_ = warm_ && guard.given();
}

}  // namespace proxflock::mpc
