#include "host/mpc/layout.hpp"

#include "host/mpc/cones.hpp"

namespace proxflock::mpc {
namespace {

bool needs_row(const System& system, const Row& row) {
  if (row.quantity == Quantity::dynamics) {
    return true;
  }
  const Limits& limits = system.limits_of(row.quantity);
  const auto uses = [&](const Field& field) { return field.is_used(row.stage, row.entry); };
  return (uses(limits.min) || uses(limits.max)) &&
         (row.quantity != Quantity::input || (uses(limits.linear) && uses(limits.quadratic)));
}

bool is_firm(const System& system, const Row& row) {
  if (row.quantity != Quantity::output) {
    return row.quantity != Quantity::state;
  }
  bool has_states = false;
  for (Index j = 0; j < system.states; ++j) {
    has_states = has_states || system.C.is_used(row.stage, (row.entry * system.states) + j);
  }
  return system.D.given && !has_states;
}

/// Appends the wanted rows of a quantity, stage by stage, and links each to its successor.
template <class Wanted>
void append_rows(Index horizon, Quantity quantity, Index size, const Wanted& wanted, std::vector<Row>& rows,
                 std::vector<std::int32_t>& later) {
  std::vector<std::int32_t> earlier(size, -1);
  for (Index stage = 0; stage < horizon; ++stage) {
    for (Index entry = 0; entry < size; ++entry) {
      const Row row{.quantity = quantity, .stage = stage, .entry = entry};
      const auto index = wanted(row) ? static_cast<std::int32_t>(rows.size()) : -1;
      if (earlier[entry] >= 0) {
        later[earlier[entry]] = index;
      }
      earlier[entry] = index;
      if (index >= 0) {
        rows.push_back(row);
        later.push_back(index);
      }
    }
  }
}

void add_rows(const System& system, Quantity quantity, bool firm, QpLayout& layout) {
  const Index size = quantity == Quantity::dynamics ? system.states : system.limits_of(quantity).min.size;
  const auto wanted = [&](const Row& row) { return needs_row(system, row) && is_firm(system, row) == firm; };
  append_rows(system.horizon, quantity, size, wanted, layout.rows, layout.later_row);
}

void add_cones(const System& system, const std::vector<ConeRole>& roles, ConeRole role, QpLayout& layout) {
  const Index size = system.cone_rows();
  const auto wanted = [&](const Row& row) { return roles[(row.stage * size) + row.entry] == role; };
  append_rows(system.horizon, Quantity::cone, size, wanted, layout.cone_rows, layout.later_cone_row);
  for (std::size_t head = 0, cone = 0; head < roles.size(); ++cone) {
    const auto rows = static_cast<std::int32_t>(system.cone_sizes.data()[cone % system.cone_sizes.size()]);
    if (roles[head] == role) {
      layout.cones.push_back(rows);
    }
    head += rows;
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
  Index offset = dimensions.states + dimensions.inputs;
  for (std::size_t k = 0; k < kSignals.size(); ++k) {
    const Field& field = signals.*kSignals.at(k).field;
    const Index stages = field.stages > 1 ? dimensions.horizon : 1;
    const Slot slot{.offset = offset, .size = field.size, .stages = field.given ? stages : 0};
    this->*kSignalSlots.at(k) = slot;
    offset += slot.width();
  }
}

QpLayout::QpLayout(const System& system, Form chosen)
    : form(chosen), planned(system.horizon * system.inputs) {
  add_variables(system.horizon, system.inputs, *this);
  if (form == Form::sparse) {
    add_variables(system.horizon, system.states, *this);
    add_rows(system, Quantity::dynamics, true, *this);
  }
  add_rows(system, Quantity::input, true, *this);
  add_rows(system, Quantity::rate, true, *this);
  add_rows(system, Quantity::output, true, *this);
  firm_rows = row_count();
  add_rows(system, Quantity::state, false, *this);
  add_rows(system, Quantity::output, false, *this);
  const std::vector<ConeRole> roles = cone_roles(system);
  add_cones(system, roles, ConeRole::firm, *this);
  firm_cones = std::ssize(cones);
  firm_cone_rows = cone_row_count();
  add_cones(system, roles, ConeRole::yielding, *this);
}

}  // namespace proxflock::mpc
