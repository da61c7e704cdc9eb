#include "host/mpc/loop.hpp"

#include <map>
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

/// The place of each row among those `before`, or -1.
std::vector<std::int32_t> places_among(const std::vector<Row>& before, const std::vector<Row>& rows) {
  std::map<Row, std::int32_t> known;
  for (const Row& row : before) {
    known.emplace(row, static_cast<std::int32_t>(known.size()));
  }
  std::vector<std::int32_t> places(rows.size());
  std::ranges::transform(rows, places.begin(),
                         [&](const Row& row) { return known.contains(row) ? known.at(row) : -1; });
  return places;
}

Start start_of(const Table& x, const Table& y, const Table& z, const Table& w) {
  return {.x = x.array(), .y = y.array(), .z = z.array(), .w = w.width() > 0 ? w.array() : Array{}};
}

}  // namespace

std::vector<std::uint8_t> mask_of(std::span<const Index> indices, Index count) {
  std::vector<std::uint8_t> mask(count);
  for (const Index s : indices) {
    if (s < -count || s >= count) {
      refuse("mask",
             "expected indices of the " + std::to_string(count) + " scenarios, got " + std::to_string(s));
    }
    mask[s < 0 ? s + count : s] = 1;
  }
  return mask;
}

Answers::Answers(Device& device, const Shape& shape)
    : x(device, shape.count, shape.variables),
      y(device, shape.count, shape.rows),
      z(device, shape.count, shape.variables),
      w(device, shape.count, shape.cone_rows),
      objective(device, shape.count),
      primal_residual(device, shape.count),
      dual_residual(device, shape.count),
      duality_gap(device, shape.count),
      status(device, shape.count),
      iterations(device, shape.count),
      method(device, shape.count),
      memory(device.memory()) {}

Answers::Answers(Device& device, const Shape& shape, const ResultView& view)
    : x(device, view.x, shape.count, shape.variables),
      y(device, view.y, shape.count, shape.rows),
      z(device, view.z, shape.count, shape.variables),
      w(device, view.w, shape.count, shape.cone_rows),
      objective(device, view.objective),
      primal_residual(device, view.primal_residual),
      dual_residual(device, view.dual_residual),
      duality_gap(device, view.duality_gap),
      status(device, view.status),
      iterations(device, view.iterations),
      method(device, view.method),
      memory(device.memory()) {}

Start Answers::start() const { return start_of(x, y, z, w); }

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

Loop::Rooms::Rooms(Device& device, const QpLayout& layout, const Shape& shape)
    : answers(device, shape),
      start_x(device, shape.count, shape.variables),
      start_y(device, shape.count, shape.rows),
      start_z(device, shape.count, shape.variables),
      start_w(device, shape.count, shape.cone_rows),
      later_variable(Indices::copy_of(device, layout.later_variable)),
      later_row(Indices::copy_of(device, layout.later_row)),
      later_cone_row(Indices::copy_of(device, layout.later_cone_row)) {}

Loop::Loop(std::shared_ptr<const Formulation> formulation, Options options, Index count)
    : device_(open_device(options, count)),
      options_(std::move(options)),
      shape_{.count = count, .batched = true},
      plan_(*device_, count, formulation->layout.planned),
      inputs_(*device_, count, formulation->system.inputs),
      guard_(*device_, count, 1),
      fallback_(*device_, count, formulation->layout.planned),
      later_input_(Indices::copy_of(*device_, later_inputs(formulation->system))) {
  options_.device = device_->name();
  options_.on_infeasible = OnInfeasible::relax;
  options_.keep_previous = false;
  if (count > 0) {
    rescue_.emplace(*device_, count);
  }
  reformulate(std::move(formulation));
  forget();
}

void Loop::reformulate(std::shared_ptr<const Formulation> formulation) {
  auto problem = std::make_unique<DeviceProblem>(*device_, std::move(formulation), shape_.count);
  if (!problem_ || problem_->formulation().structure != problem->formulation().structure) {
    const QpLayout& layout = problem->formulation().layout;
    const Shape shape = layout.shape(shape_.count);
    auto rooms = std::make_unique<Rooms>(*device_, layout, shape);
    if (warm_) {
      carry_start(layout, *rooms);
    }
    solver_.reset();
    rooms_ = std::move(rooms);
    shape_ = shape;
    options_.firm_rows = layout.firm_rows;
    options_.firm_cones = layout.firm_cones;
  }
  problem_ = std::move(problem);
}

void Loop::carry_start(const QpLayout& layout, const Rooms& to) const {
  std::vector<std::int32_t> variables(layout.variables, -1);
  std::iota(variables.begin(), variables.begin() + std::min(layout.variables, shape_.variables), 0);
  const QpLayout& before = problem_->formulation().layout;
  const std::vector<std::int32_t> rows = places_among(before.rows, layout.rows);
  const std::vector<std::int32_t> cone_rows = places_among(before.cone_rows, layout.cone_rows);
  gather(to.start_x, rooms_->start_x, Indices::view_of(*device_, variables));
  gather(to.start_y, rooms_->start_y, Indices::view_of(*device_, rows));
  gather(to.start_z, rooms_->start_z, Indices::view_of(*device_, variables));
  gather(to.start_w, rooms_->start_w, Indices::view_of(*device_, cone_rows));
}

Start Loop::start() const {
  return warm_ ? start_of(rooms_->start_x, rooms_->start_y, rooms_->start_z, rooms_->start_w) : Start{};
}

Memories Loop::memories() const {
  const auto of = [&](const Table& start) { return warm_ ? start.download() : std::vector<double>{}; };
  return {shape_.count,        of(rooms_->start_x),  of(rooms_->start_y), of(rooms_->start_z),
          of(rooms_->start_w), fallback_.download(), inputs_.download()};
}

void Loop::recall(const Memories& memories) {
  const auto take = [](const Table& table, const std::vector<double>& values) {
    const bool fits = values.size() == table.span().size();
    if (fits) {
      table.upload(values);
    }
    return fits;
  };
  if (!take(fallback_, memories.fallback) || !take(inputs_, memories.inputs)) {
    refuse("memory", "the plans do not fit the model");
  }
  warm_ = take(rooms_->start_y, memories.y) && take(rooms_->start_z, memories.z) &&
          take(rooms_->start_w, memories.w) && take(rooms_->start_x, memories.x);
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
      solver_->solve(Start{}, answers().view());
    }
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): another failure is being reported.
  }
  solver_.reset();
}

Info Loop::solve(const Start& from, const ResultView& out, bool wait) {
  if (shape_.count == 0) {
    return {.device = options_.device};
  }
  if (solver_) {
    solver_->update(problem_->arrays(solved_.get()));
  } else {
    solver_.emplace(problem_->arrays(), options_);
  }
  solved_ = problem_->shared_formulation();
  if (solver_->options().wait != wait) {
    Options changed = options_;
    changed.wait = wait;
    solver_->set_options(changed);
  }
  Info info = solver_->solve(from, out);
  info.device_reason = device_->reason();
  if (wait) {
    rescue_->apply(*problem_, options_, out);
  }
  return info;
}

void Loop::gather(const Table& out, const Table& in, const Indices& entries) const {
  if (out.width() > 0) {
    device_->run({shape_.count, out.width(),
                  batch::Gather{.out = out.vectors(), .in = in.vectors(), .entries = entries.data()}});
  }
}

void Loop::take_plan(const Answers& answers) const {
  const Index count = shape_.count;
  const batch::Vectors x = answers.x.vectors();
  const Limits& limits = problem_->formulation().system.limits_of(Quantity::input);
  const batch::Vectors plan = plan_.vectors();
  device_->run({count, plan_.width(), copy(plan, fallback_.vectors())});
  device_->run(
      {count, inputs_.width(), batch::Clip{plan, plan, limits.min.on(*device_), limits.max.on(*device_)}});
  // There is no point where x is NaN, or where a time limit left the residual infinite: 0 * inf is NaN too.
  const batch::Vectors guard = guard_.vectors();
  device_->run({count, 1, batch::Combine{.out = guard, .a = x, .b = {answers.primal_residual.data(), 1}}});
  device_->run({count, plan_.width(), batch::Gather{.out = plan, .in = x, .guard = guard}});
  // A solution may pass a bound by the tolerance, and an unfinished iterate by more.
  problem_->keep_hard_bounds(plan);
}

void Loop::advance(const Answers& answers) {
  device_->run({shape_.count, inputs_.width(), copy(inputs_.vectors(), plan_.vectors())});
  gather(fallback_, plan_, later_input_);
  gather(rooms_->start_x, answers.x, rooms_->later_variable);
  gather(rooms_->start_y, answers.y, rooms_->later_row);
  gather(rooms_->start_z, answers.z, rooms_->later_variable);
  gather(rooms_->start_w, answers.w, rooms_->later_cone_row);
  warm_ = true;
}

void Loop::forecast(const Answers& answers) {
  const Formulation& qp = problem_->formulation();
  const Dimensions& size = qp.system;
  if (states_.width() == 0) {
    costs_ = Table(*device_, shape_.count, 1);
    states_ = Table(*device_, shape_.count, (size.horizon + 1) * size.states);
  }
  const auto in_theta = [&](Slot Parameters::* slot) { return problem_->staged(qp.parameters.*slot); };
  device_->run({shape_.count, 1,
                batch::Forecast{.model = problem_->model(),
                                .x0 = in_theta(&Parameters::state),
                                .u_prev = in_theta(&Parameters::u_prev),
                                .c = in_theta(&Parameters::c),
                                .targets = {in_theta(&Parameters::x_ref), in_theta(&Parameters::u_ref),
                                            in_theta(&Parameters::x_cost), in_theta(&Parameters::u_cost)},
                                .inputs = plan_.data(),
                                .variables = qp.layout.form == Form::sparse ? answers.x.data() : nullptr,
                                .status = reinterpret_cast<const std::int8_t*>(answers.status.data()),
                                .states = states_.data(),
                                .cost = costs_.data(),
                                .objective = answers.objective.data(),
                                .primal_residual = answers.primal_residual.data()},
                states_.width() * size.states});
}

void Loop::forget(std::span<const std::uint8_t> mask) {
  if (std::ssize(mask) != shape_.count) {
    refuse("mask", "expected an entry for each of " + std::to_string(shape_.count) + " scenarios, got " +
                       std::to_string(mask.size()));
  }
  std::vector<double> guard(mask.size());
  std::ranges::transform(mask, guard.begin(), [](std::uint8_t forgets) { return forgets != 0 ? 0 : kNaN; });
  guard_.upload(guard);
  forget(guard_.vectors());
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
  spread(rooms_->start_x, 1);
  warm_ = warm_ && guard.given();
}

}  // namespace proxflock::mpc
