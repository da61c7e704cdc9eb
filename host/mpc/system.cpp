#include "host/mpc/system.hpp"

#include <span>
#include <stdexcept>

#include "host/mpc/weights.hpp"
#include "kernels/core/real.hpp"

namespace proxflock::mpc {
namespace {

/// A bound of this magnitude is no bound, as in the solver.
using kernels::kNoBound;
/// Far above any use, and low enough that no product of dimensions overflows.
constexpr Index kMaxHorizon = 100'000;

constexpr auto kArrays = std::to_array<ModelArray>({
    {"A", &Model::A},
    {"B", &Model::B},
    {"Q", &Model::Q},
    {"R", &Model::R},
    {"c", &Model::c},
    {"Q_final", &Model::Q_final},
    {"R_rate", &Model::R_rate},
    {"x_ref", &Model::x_ref},
    {"u_ref", &Model::u_ref},
    {"C", &Model::C},
    {"u_min", &Model::u_min},
    {"u_max", &Model::u_max},
    {"u_soft_linear", &Model::u_soft_linear},
    {"u_soft_quadratic", &Model::u_soft_quadratic},
    {"du_min", &Model::du_min},
    {"du_max", &Model::du_max},
    {"du_soft_linear", &Model::du_soft_linear},
    {"du_soft_quadratic", &Model::du_soft_quadratic},
    {"x_min", &Model::x_min},
    {"x_max", &Model::x_max},
    {"x_soft_linear", &Model::x_soft_linear},
    {"x_soft_quadratic", &Model::x_soft_quadratic},
    {"y_min", &Model::y_min},
    {"y_max", &Model::y_max},
    {"y_soft_linear", &Model::y_soft_linear},
    {"y_soft_quadratic", &Model::y_soft_quadratic},
});

[[noreturn]] void refuse(std::string_view name, const std::string& complaint) {
  throw std::invalid_argument(std::string(name) + ": " + complaint);
}

std::string describe(std::span<const Index> shape) {
  std::string text;
  for (const Index length : shape) {
    text += (text.empty() ? "" : ", ") + std::to_string(length);
  }
  return "(" + text + (shape.size() == 1 ? ",)" : ")");
}

std::vector<Index> full_shape(const Item& item) {
  return item.kind == Item::Kind::vector ? std::vector{item.rows} : std::vector{item.rows, item.columns};
}

[[noreturn]] void refuse_shape(std::string_view name, const Data& data, const Item& item) {
  std::string expected = describe(full_shape(item));
  if (data.staged) {
    const std::string stages = item.stages == Item::kAnyStages ? "1 or more" : std::to_string(item.stages);
    expected = stages + " stages of " + expected;
  }
  refuse(name, "expected " + expected +
                   ", with one more leading axis if it varies by scenario; got the shape " +
                   describe(data.shape));
}

/// The axes of an array, told apart by its rank.
struct Axes {
  Index scenarios = kShared;
  Index stages = 1;
  std::span<const Index> item{};
};

void check_size(std::string_view name, const Data& data) {
  double entries = 1;  // A product of hostile lengths would overflow an integer.
  for (const Index length : data.shape) {
    entries *= length < 0 ? kNaN : static_cast<double>(length);
  }
  if (entries != static_cast<double>(data.constant ? 1 : data.values.size())) {
    refuse(name, "its " + std::to_string(data.values.size()) + " values do not fill the shape " +
                     describe(data.shape));
  }
}

Axes axes_of(std::string_view name, const Data& data, const Item& item) {
  check_size(name, data);
  if (data.staged && item.stages == Item::kUnstaged) {
    refuse(name, "it cannot vary by stage");
  }
  const std::vector<Index> full = full_shape(item);
  Axes axes{.item = data.shape};
  if (axes.item.size() > full.size() + (data.staged ? 1 : 0)) {
    axes.scenarios = axes.item.front();
    axes.item = axes.item.subspan(1);
  }
  if (data.staged) {
    if (axes.item.empty() || axes.item.front() < 1 ||
        (item.stages != Item::kAnyStages && axes.item.front() != item.stages)) {
      refuse_shape(name, data, item);
    }
    axes.stages = axes.item.front();
    axes.item = axes.item.subspan(1);
  }
  const bool shorthand = item.kind != Item::Kind::matrix &&
                         (axes.item.empty() || (axes.item.size() == 1 && axes.item.front() == item.rows));
  if (!shorthand && !std::ranges::equal(axes.item, full)) {
    refuse_shape(name, data, item);
  }
  return axes;
}

/// Writes out one item from its form of the given rank.
void expand_item(const double* from, std::size_t rank, const Item& item, double* to) {
  for (Index i = 0; i < item.rows; ++i) {
    for (Index j = 0; j < item.columns; ++j) {
      const Index entry = (i * item.columns) + j;
      if (item.kind != Item::Kind::weight) {
        to[entry] = from[rank == 0 ? 0 : entry];
      } else if (rank == 2) {
        to[entry] = (from[entry] + from[(j * item.columns) + i]) / 2;
      } else if (i == j) {
        to[entry] = from[rank == 0 ? 0 : i];
      }
    }
  }
}

/// The length of a matrix's last axis, or of the one before.
Index matrix_length(std::string_view name, const Data& data, std::size_t from_end, const std::string& axes) {
  if (data.shape.size() < 2 || data.shape[data.shape.size() - from_end] < 1) {
    refuse(name, "expected a matrix of " + axes + ", got the shape " + describe(data.shape));
  }
  return data.shape[data.shape.size() - from_end];
}

Dimensions dimensions_of(const Model& model) {
  for (const ModelArray& required : std::span(kArrays).first(4)) {
    if (!(model.*required.member).given()) {
      refuse(required.name, "it is required");
    }
  }
  if (model.horizon < 1 || model.horizon > kMaxHorizon) {
    refuse("horizon",
           "expected 1 to " + std::to_string(kMaxHorizon) + ", got " + std::to_string(model.horizon));
  }
  if (!model.C.given() && (model.y_min.given() || model.y_max.given())) {
    refuse(model.y_min.given() ? "y_min" : "y_max", "it needs C, the matrix of the outputs y = C x");
  }
  return {.states = matrix_length("A", model.A, 1, "(states, states)"),
          .inputs = matrix_length("B", model.B, 1, "(states, inputs)"),
          .outputs = model.C.given() ? matrix_length("C", model.C, 2, "(outputs, states)") : 0,
          .horizon = model.horizon};
}

const Data& data_of(const Model& model, std::string_view name) {
  return model.*std::ranges::find(kArrays, name, &ModelArray::name)->member;
}

Field read_into(System& system, const Model& model, std::string_view name, const Item& item) {
  Field field = read_field(name, data_of(model, name), item);
  system.scenarios.include(name, field.scenarios);
  return field;
}

Limits read_limits(System& system, const Model& model, const std::string& prefix, Index size) {
  const auto read = [&](const char* suffix, double omitted) {
    return read_into(system, model, prefix + suffix,
                     {.rows = size, .stages = model.horizon, .omitted = omitted});
  };
  Limits limits{.min = read("_min", -kInfinity),
                .max = read("_max", kInfinity),
                .linear = read("_soft_linear", 0),
                .quadratic = read("_soft_quadratic", 0)};
  if (!limits.soft()) {
    std::ranges::fill(limits.linear.values, kInfinity);
  } else if (!limits.bounded()) {
    refuse(prefix + "_soft", "it needs " + prefix + "_min or " + prefix + "_max");
  }
  std::ranges::replace_if(limits.min.values, [](double bound) { return bound <= -kNoBound; }, -kInfinity);
  std::ranges::replace_if(limits.max.values, [](double bound) { return bound >= kNoBound; }, kInfinity);
  return limits;
}

}  // namespace

std::span<const ModelArray> model_arrays() { return kArrays; }

void Scenarios::include(std::string_view name, Index count) {
  if (count == kShared) {
    return;
  }
  if (!batched()) {
    count_ = count;
    source_ = name;
  } else if (count != count_) {
    refuse(name, "expected " + std::to_string(count_) + " scenarios, as in " + source_ + ", got " +
                     std::to_string(count));
  }
}

Index check_shape(std::string_view name, const Data& data, const Item& item) {
  return data.given() ? axes_of(name, data, item).scenarios : kShared;
}

Field read_field(std::string_view name, const Data& data, const Item& item) {
  if (data.memory != Memory::host) {
    refuse(name, "expected an array on the host");
  }
  Field field{.size = item.rows * item.columns, .given = data.given()};
  if (!field.given) {
    field.values.assign(field.size, item.omitted);
    return field;
  }
  const Axes axes = axes_of(name, data, item);
  field.scenarios = axes.scenarios;
  field.stages = axes.stages;
  const Index items = (field.varies() ? field.scenarios : 1) * field.stages;
  field.values.resize(items * field.size);
  const std::span<const double> values = data.constant ? std::span(&*data.constant, 1) : data.values;
  for (Index k = 0; k < items; ++k) {
    expand_item(&values[k * (std::ssize(values) / items)], axes.item.size(), item,
                field.values.data() + (k * field.size));
  }
  return field;
}

System read_system(const Model& model) {
  System system{dimensions_of(model)};
  const auto matrix = [&](std::string_view name, Index rows, Index columns) {
    return read_into(system, model, name, {Item::Kind::matrix, rows, columns, model.horizon});
  };
  const auto weight = [&](std::string_view name, Index size, Index stages) {
    Field field = read_into(system, model, name, {Item::Kind::weight, size, size, stages});
    const Data& given = data_of(model, name);
    if (auto warning = check_weight(name, given, field, size)) {
      system.warnings.push_back(*std::move(warning));
    }
    system.precision = std::max(system.precision, given.precision);
    return field;
  };
  system.A = matrix("A", system.states, system.states);
  system.B = matrix("B", system.states, system.inputs);
  system.C = matrix("C", system.outputs, system.states);
  system.Q = weight("Q", system.states, model.horizon);
  system.Q_final = weight("Q_final", system.states, Item::kUnstaged);
  system.R = weight("R", system.inputs, model.horizon);
  system.R_rate = weight("R_rate", system.inputs, model.horizon);
  system.limits = {
      read_limits(system, model, "u", system.inputs), read_limits(system, model, "du", system.inputs),
      read_limits(system, model, "x", system.states), read_limits(system, model, "y", system.outputs)};
  return system;
}

Signals Signals::changed(const Changes& changes, const Dimensions& dimensions, Index stages) const {
  const auto read = [&](std::string_view name, const Data& data, const Field& before, Index size) {
    return data.given() || !before.given ? read_field(name, data, {.rows = size, .stages = stages}) : before;
  };
  return {.c = read("c", changes.c, c, dimensions.states),
          .x_ref = read("x_ref", changes.x_ref, x_ref, dimensions.states),
          .u_ref = read("u_ref", changes.u_ref, u_ref, dimensions.inputs)};
}

void Signals::count_into(Scenarios& scenarios) const {
  scenarios.include("c", c.scenarios);
  scenarios.include("x_ref", x_ref.scenarios);
  scenarios.include("u_ref", u_ref.scenarios);
}

void count_situation(const Dimensions& dimensions, const Data& x0, const Data& u_prev, Scenarios& scenarios) {
  if (!x0.given()) {
    refuse("x0", "it is required");
  }
  scenarios.include("x0", check_shape("x0", x0, {.rows = dimensions.states}));
  scenarios.include("u_prev", check_shape("u_prev", u_prev, {.rows = dimensions.inputs}));
}

Situation read_situation(const Dimensions& dimensions, const Data& x0, const Data& u_prev,
                         Scenarios& scenarios) {
  count_situation(dimensions, x0, u_prev, scenarios);
  return {.x0 = read_field("x0", x0, {.rows = dimensions.states}),
          .u_prev = read_field("u_prev", u_prev, {.rows = dimensions.inputs})};
}

}  // namespace proxflock::mpc
