#include "host/mpc/system.hpp"

#include <span>

#include "host/mpc/cones.hpp"
#include "host/mpc/weights.hpp"

namespace proxflock::mpc {
namespace {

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
    {"D", &Model::D},
    {"x_cost", &Model::x_cost},
    {"u_cost", &Model::u_cost},
});

/// By Quantity.
constexpr std::array kPrefixes{"u", "du", "x", "y"};

/// The length of a matrix's last axis, or of the one before.
Index matrix_length(std::string_view name, const Data& data, std::size_t from_end, const std::string& axes) {
  if (data.shape.size() < 2 || data.shape[data.shape.size() - from_end] < 1) {
    refuse(name, "expected a matrix of " + axes + ", got the shape " + describe(data.shape));
  }
  return data.shape[data.shape.size() - from_end];
}

const Data& data_of(const Model& model, std::string_view name) {
  static const Data omitted;
  if (const auto* array = std::ranges::find(kConeArrays, name, &ConeArray::name);
      array != kConeArrays.end()) {
    return model.cones ? (*model.cones).*array->member : omitted;
  }
  return model.*std::ranges::find(kArrays, name, &ModelArray::name)->member;
}

/// For a system that has none yet.
Index outputs_of(const Model& model) {
  if (model.C.given()) {
    return matrix_length("C", model.C, 2, "(outputs, states)");
  }
  if (!model.D.given() && (model.y_min.given() || model.y_max.given())) {
    refuse(model.y_min.given() ? "y_min" : "y_max",
           "it needs C or D, the matrices of the outputs y = C x + D u");
  }
  return model.D.given() ? matrix_length("D", model.D, 2, "(outputs, inputs)") : 0;
}

}  // namespace

std::span<const ModelArray> model_arrays() { return kArrays; }

Model model_of(Index horizon, const std::function<Data(std::string_view)>& named) {
  Model model{.horizon = horizon};
  for (const ModelArray& array : kArrays) {
    model.*array.member = named(array.name);
  }
  Cones cones;
  for (const ConeArray& array : kConeArrays) {
    cones.*array.member = named(array.name);
  }
  if (const Data sizes = named(kConeSizes);
      sizes.given() || cones.C.given() || cones.D.given() || cones.h.given()) {
    cones.sizes = read_cone_sizes(sizes);
    model.cones = std::move(cones);
  }
  return model;
}

void check_horizon(Index horizon) {
  if (horizon < 1 || horizon > kMaxHorizon) {
    refuse("horizon", "expected 1 to " + std::to_string(kMaxHorizon) + ", got " + std::to_string(horizon));
  }
}

Dimensions dimensions_of(const Model& model) {
  for (const ModelArray& required : std::span(kArrays).first(4)) {
    if (!(model.*required.member).given()) {
      refuse(required.name, "it is required");
    }
  }
  check_horizon(model.horizon);
  return {.states = matrix_length("A", model.A, 1, "(states, states)"),
          .inputs = matrix_length("B", model.B, 1, "(states, inputs)"),
          .horizon = model.horizon};
}

std::vector<SystemField> fields_of(System& system) {
  const auto [n, m, outputs, horizon] = static_cast<const Dimensions&>(system);
  const auto matrix = Item::Kind::matrix;
  const auto weight = Item::Kind::weight;
  std::vector<SystemField> all{
      {"A", &system.A, {matrix, n, n, horizon}},       {"B", &system.B, {matrix, n, m, horizon}},
      {"C", &system.C, {matrix, outputs, n, horizon}}, {"D", &system.D, {matrix, outputs, m, horizon}},
      {"Q", &system.Q, {weight, n, n, horizon}},       {"Q_final", &system.Q_final, {weight, n, n}},
      {"R", &system.R, {weight, m, m, horizon}},       {"R_rate", &system.R_rate, {weight, m, m, horizon}}};
  const std::array sizes{m, m, n, outputs};
  for (std::size_t k = 0; k < sizes.size(); ++k) {
    Limits& limits = system.limits.at(k);
    const auto add = [&](const char* suffix, Field& field, double omitted, double side) {
      all.push_back({std::string(kPrefixes.at(k)) + suffix,
                     &field,
                     {.rows = sizes.at(k), .stages = system.horizon, .omitted = omitted, .side = side},
                     side < 0 ? -kInfinity : kInfinity});
    };
    add("_min", limits.min, -kInfinity, -1);
    add("_max", limits.max, kInfinity, 1);
    add("_soft_linear", limits.linear, limits.soft() ? 0 : kInfinity, 0);
    add("_soft_quadratic", limits.quadratic, 0, 0);
  }
  if (const Index rows = system.cone_rows(); rows > 0) {
    all.insert(all.end(), {{"cones.C", &system.cone_C, {matrix, rows, n, horizon}},
                           {"cones.D", &system.cone_D, {matrix, rows, m, horizon}},
                           {"cones.h", &system.cone_h, {.rows = rows, .stages = horizon}}});
  }
  return all;
}

System System::changed(const Model& model, const Options& options) const {
  System next = *this;
  next.warnings.clear();
  next.outputs = outputs > 0 ? outputs : outputs_of(model);
  if (model.cones) {
    replace_cones(*model.cones, next);
  }
  const auto read = [&](const SystemField& own, const Data& data) {
    Field field = read_field(own.name, data, own.item, options);
    find_used(field, *own.field, own.unused, options);
    *own.field = std::move(field);
  };
  for (const SystemField& own : fields_of(next)) {
    const Data& data = data_of(model, own.name);
    if (data.given()) {
      read(own, data);
    }
    if (data.given() && own.item.kind == Item::Kind::weight) {
      next.precision = std::max(next.precision, data.precision);
      if (auto warning = check_weight(own.name, data, *own.field, own.item.rows)) {
        next.warnings.push_back(*std::move(warning));
      }
    }
  }
  // What an omitted array stands for depends on the given ones.
  next.scenarios = {};
  for (const SystemField& own : fields_of(next)) {
    const Field& field = *own.field;
    next.scenarios.include(own.name, field.scenarios);
    if (!field.given && (field.size != own.item.rows * own.item.columns ||
                         (field.size > 0 && field.values[0] != own.item.omitted))) {
      read(own, {});
    }
  }
  for (std::size_t k = 0; k < kPrefixes.size(); ++k) {
    if (const std::string prefix = kPrefixes.at(k);
        next.limits.at(k).soft() && !next.limits.at(k).bounded()) {
      refuse(prefix + "_soft", "it needs " + prefix + "_min or " + prefix + "_max");
    }
  }
  return next;
}

std::array<const Field*, System::kFieldCount> System::fields() const {
  std::array<const Field*, kFieldCount> all{};
  auto* next =
      std::ranges::transform(kMatrices, all.begin(), [&](auto field) { return &(this->*field); }).out;
  for (const Limits& own : limits) {
    next = std::ranges::transform(kLimitFields, next, [&](auto field) { return &(own.*field); }).out;
  }
  *next = &cone_h;
  return all;
}

bool System::is_like(const System& other) const {
  const auto alike = [](const Field* a, const Field* b) {
    return a->given == b->given && a->scenarios == b->scenarios && a->used == b->used;
  };
  return std::ranges::equal(fields(), other.fields(), alike) &&
         std::ranges::equal(cone_sizes, other.cone_sizes) && cone_roles(*this) == cone_roles(other);
}

Signals Signals::changed(const Changes& changes, const Dimensions& dimensions, Index stages,
                         const Options& options) const {
  Signals next = *this;
  for (const Signal& signal : kSignals) {
    if (const Data& data = changes.*signal.change; data.given() || (next.*signal.field).size == 0) {
      next.*signal.field =
          read_field(signal.name, data, {.rows = dimensions.*signal.size, .stages = stages}, options);
    }
  }
  return next;
}

void Signals::count_into(Scenarios& scenarios) const {
  for (const Signal& signal : kSignals) {
    scenarios.include(signal.name, (this->*signal.field).scenarios);
  }
}

Changes changes_of(const Model& model) {
  Changes changes;
  for (const Signal& signal : kSignals) {
    changes.*signal.change = data_of(model, signal.name);
  }
  return changes;
}

void count_situation(const Dimensions& dimensions, const Data& x0, const Data& u_prev, Scenarios& scenarios) {
  if (!x0.given()) {
    refuse("x0", "it is required");
  }
  scenarios.include("x0", check_shape("x0", x0, {.rows = dimensions.states}));
  scenarios.include("u_prev", check_shape("u_prev", u_prev, {.rows = dimensions.inputs}));
}

}  // namespace proxflock::mpc
