#include "host/mpc/layout.hpp"

namespace proxflock::mpc {
namespace {

bool needs_row(const System& system, const Row& row) {
  if (row.quantity == Quantity::dynamics) {
    return true;
  }
  const Limits& limits = system.limits_of(row.quantity);
  const bool varies =
      limits.min.varies() || limits.max.varies() || limits.linear.varies() || limits.quadratic.varies();
  for (Index s = 0; s < (varies ? system.scenarios.count() : 1); ++s) {
    const bool bounded = limits.min.at(s, row.stage)[row.entry] != -kInfinity ||
                         limits.max.at(s, row.stage)[row.entry] != kInfinity;
    if (bounded && (row.quantity != Quantity::input || !limits.hard_at(s, row.stage, row.entry))) {
      return true;
    }
  }
  return false;
}

void add_rows(const System& system, Quantity quantity, QpLayout& layout) {
  const Index size = quantity == Quantity::dynamics ? system.states : system.limits_of(quantity).min.size;
  std::vector<std::int32_t> earlier(size, -1);
  for (Index stage = 0; stage < system.horizon; ++stage) {
    for (Index entry = 0; entry < size; ++entry) {
      const Row row{.quantity = quantity, .stage = stage, .entry = entry};
      const auto index = needs_row(system, row) ? static_cast<std::int32_t>(layout.rows.size()) : -1;
      if (earlier[entry] >= 0) {
        layout.later_row[earlier[entry]] = index;
      }
      earlier[entry] = index;
      if (index >= 0) {
        layout.rows.push_back(row);
        layout.later_row.push_back(index);
      }
    }
  }
}

void add_variables(Index horizon, Index size, QpLayout& layout) {
  for (Index k = 0; k < horizon * size; ++k) {
    const Index step = k < (horizon - 1) * size ? size : 0;
    layout.later_variable.push_back(static_cast<std::int32_t>(layout.variables + k + step));
  }
  layout.variables += horizon * size;
}

}  // namespace

Parameters::Parameters(const Dimensions& dimensions, const Signals& signals)
    : state{.size = dimensions.states, .stages = 1},
      u_prev{.offset = dimensions.states, .size = dimensions.inputs, .stages = 1} {
  const auto after = [&](const Slot& before, const Field& field) {
    const Index stages = field.stages > 1 ? dimensions.horizon : 1;
    return Slot{
        .offset = before.offset + before.width(), .size = field.size, .stages = field.given ? stages : 0};
  };
  c = after(u_prev, signals.c);
  x_ref = after(c, signals.x_ref);
  u_ref = after(x_ref, signals.u_ref);
}

QpLayout::QpLayout(const System& system, Form chosen)
    : form(chosen), planned(system.horizon * system.inputs) {
  add_variables(system.horizon, system.inputs, *this);
  if (form == Form::sparse) {
    add_variables(system.horizon, system.states, *this);
    add_rows(system, Quantity::dynamics, *this);
  }
  add_rows(system, Quantity::input, *this);
  add_rows(system, Quantity::rate, *this);
  firm_rows = row_count();
  add_rows(system, Quantity::state, *this);
  add_rows(system, Quantity::output, *this);
}

}  // namespace proxflock::mpc
