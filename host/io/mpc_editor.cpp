#include "host/io/mpc_editor.hpp"

#include <charconv>

#include "host/io/text.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock::io {
namespace {

using mpc::Field;
using mpc::Item;

Axis axis(const std::string& key, Index size, const std::vector<std::string>& names) {
  if (!names.empty() && std::ssize(names) != size) {
    throw std::invalid_argument(joined(key, ": expected ", size, " names, got ", names.size()));
  }
  return {size, &names};
}

}  // namespace

std::optional<Index> Axis::find(std::string_view text) const {
  auto found = std::ranges::find(*names, text);
  if (found == names->end()) {
    found = std::ranges::find(*names, lower_case(text), lower_case);
  }
  if (found != names->end()) {
    return found - names->begin();
  }
  Index at = -1;  // A failed conversion leaves it.
  const bool whole = std::from_chars(text.begin(), text.end(), at).ptr == text.end();
  return whole && at >= 0 && at < size ? std::optional(at) : std::nullopt;
}

Editor::Editor(MpcModel& model)
    : model_(model), system_(mpc::System{mpc::dimensions_of(model.model())}.changed(model.model(), {})) {
  const Axis x = axis("state_names", system_.states, model.state_names);
  const Axis u = axis("input_names", system_.inputs, model.input_names);
  const Axis y = axis("output_names", system_.outputs, model.output_names);
  static const std::vector<std::string> unnamed;
  const Axis cones{system_.cone_rows(), &unnamed};
  const auto matrix = Item::Kind::matrix;
  const auto weight = Item::Kind::weight;
  const auto vector = Item::Kind::vector;
  // The plant starts from the model's matrices, so it comes after them.
  targets_ = {{"A", matrix, x, x},
              {"B", matrix, x, u},
              {"C", matrix, y, x},
              {"D", matrix, y, u},
              {"Q", weight, x, x},
              {"Q_final", weight, x, x, false},
              {"R", weight, u, u},
              {"R_rate", weight, u, u},
              {"c", vector, x, {}},
              {"cones.C", matrix, cones, x},
              {"cones.D", matrix, cones, u},
              {"cones.h", vector, cones, {}},
              {"x0", vector, x, {}, false},
              {"u_prev", vector, u, {}, false},
              {"plant.A", matrix, x, x, false},
              {"plant.B", matrix, x, u, false},
              {"plant.c", vector, x, {}, false}};
  for (const mpc::ModelArray& array : mpc::model_arrays()) {
    for (const auto& [prefix, rows] : {std::pair{"x_", x}, {"u_", u}, {"du_", u}, {"y_", y}}) {
      if (array.name.starts_with(prefix)) {
        targets_.push_back({std::string(array.name), vector, rows, {}});
      }
    }
  }
}

mpc::StoredData& Editor::spread(std::string_view key, Index count, bool staged) {
  const Target& target = *std::ranges::find(targets_, key, &Target::key);
  const bool inherited = !model_.data(key).given() && key.starts_with("plant.");
  const mpc::Data data = model_.data(inherited ? key.substr(key.find('.') + 1) : key);
  if (!data.given() && (key == "C" || key == "D" || key == "Q_final" || key == "cones.C" ||
                        key == "cones.D" || key.find("_soft_") != std::string_view::npos)) {
    throw std::invalid_argument(
        joined(key, ": give this key a value in the model before a table changes it"));
  }
  const double sign = key.ends_with("_min") ? -1 : 1;
  const double omitted = key.ends_with("_min") || key.ends_with("_max") ? sign * mpc::kInfinity : 0;
  const Field field = mpc::read_field(
      key, data, {target.kind, target.rows.size, target.columns.size, Item::kAnyStages, omitted});
  count = count == kShared ? field.scenarios : count;
  check_count(key, field.scenarios, count);
  mpc::StoredData array{.shape = std::vector<Index>(count == kShared ? 0 : 1, count),
                        .staged = staged || (data.staged && !inherited)};
  count = count == kShared ? 1 : count;
  mpc::check_shape(key, staged ? data : mpc::Data{},
                   {target.kind, target.rows.size, target.columns.size, model_.horizon});
  const Index stages = staged ? model_.horizon : (array.staged ? field.stages : 1);
  if (array.staged) {
    array.shape.push_back(stages);
  }
  array.shape.push_back(target.rows.size);
  if (target.kind != Item::Kind::vector) {
    array.shape.push_back(target.columns.size);
  }
  require_memory(static_cast<double>(count) * static_cast<double>(stages * field.size) * sizeof(double),
                 std::string(key) + " for every scenario");
  for (Index k = 0; k < count * stages; ++k) {
    const double* item = field.at(k / stages, k % stages);
    array.values.insert(array.values.end(), item, item + field.size);
  }
  return model_.arrays[std::string(key)] = std::move(array);
}

void check_count(std::string_view key, Index given, Index count) {
  if (given != kShared && given != count) {
    throw std::invalid_argument(joined(key, ": expected ", count, " scenarios, got ", given));
  }
}

}  // namespace proxflock::io
