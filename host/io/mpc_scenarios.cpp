// Making a model's arrays vary by scenario: from a table, and by random draws.
#include <charconv>
#include <random>
#include <set>

#include "host/io/message.hpp"
#include "host/io/mpc_model.hpp"
#include "host/io/suggest.hpp"
#include "host/mpc/system.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock::io {
namespace {

using mpc::Field;
using mpc::Item;

/// The states, the inputs or the outputs.
struct Axis {
  Index size = 1;
  const std::vector<std::string>* names = nullptr;

  [[nodiscard]] std::string name(Index at) const {
    return names->empty() ? std::to_string(at) : (*names)[at];
  }

  /// By its exact name, by its name in any letter case, or by its number.
  [[nodiscard]] std::optional<Index> find(std::string_view text) const {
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
};

/// An array that may vary by scenario. A vector has no columns.
struct Target {
  std::string key;
  Item::Kind kind;
  Axis rows, columns;
};

/// Writes out arrays for every scenario, so that their entries can be set.
class Editor {
 public:
  explicit Editor(MpcModel& model) : model_(model), system_(mpc::read_system(model.model())) {
    const Axis x = axis("state_names", system_.states, model.state_names);
    const Axis u = axis("input_names", system_.inputs, model.input_names);
    const Axis y = axis("output_names", system_.outputs, model.output_names);
    const auto matrix = Item::Kind::matrix;
    const auto weight = Item::Kind::weight;
    const auto vector = Item::Kind::vector;
    // The plant starts from the model's matrices, so it comes after them.
    targets_ = {{"A", matrix, x, x},       {"B", matrix, x, u},       {"C", matrix, y, x},
                {"Q", weight, x, x},       {"Q_final", weight, x, x}, {"R", weight, u, u},
                {"R_rate", weight, u, u},  {"c", vector, x, {}},      {"x0", vector, x, {}},
                {"u_prev", vector, u, {}}, {"plant.A", matrix, x, x}, {"plant.B", matrix, x, u},
                {"plant.c", vector, x, {}}};
    for (const mpc::ModelArray& array : mpc::model_arrays()) {
      for (const auto& [prefix, rows] : {std::pair{"x_", x}, {"u_", u}, {"du_", u}, {"y_", y}}) {
        if (array.name.starts_with(prefix)) {
          targets_.push_back({std::string(array.name), vector, rows, {}});
        }
      }
    }
  }

  [[nodiscard]] const std::vector<Target>& targets() const { return targets_; }
  [[nodiscard]] const mpc::System& system() const { return system_; }

  /// The array as (count, stages, rows, columns), with the values that it had or stood for.
  MpcArray& spread(std::string_view key, Index count) {
    const Target& target = *std::ranges::find(targets_, key, &Target::key);
    const bool inherited = !model_.data(key).given() && key.starts_with("plant.");
    const mpc::Data data = model_.data(inherited ? key.substr(key.find('.') + 1) : key);
    if (!data.given() && (key == "C" || key == "Q_final" || key.find("_soft_") != std::string_view::npos)) {
      throw std::invalid_argument(
          fmt::format("{}: give this key a value in the model before a table changes it", key));
    }
    const double sign = key.ends_with("_min") ? -1 : 1;
    const double omitted = key.ends_with("_min") || key.ends_with("_max") ? sign * mpc::kInfinity : 0;
    const Field field = mpc::read_field(
        key, data, {target.kind, target.rows.size, target.columns.size, Item::kAnyStages, omitted});
    check_count(key, field.scenarios, count);
    MpcArray array{.shape = {count}, .staged = data.staged && !inherited};
    const Index stages = array.staged ? field.stages : 1;
    if (array.staged) {
      array.shape.push_back(stages);
    }
    array.shape.push_back(target.rows.size);
    if (target.kind != Item::Kind::vector) {
      array.shape.push_back(target.columns.size);
    }
    require_memory(static_cast<double>(count) * static_cast<double>(stages * field.size) * sizeof(double),
                   std::string(key) + " for every scenario");
    for (Index s = 0; s < count; ++s) {
      array.values.insert(array.values.end(), field.at(s, 0), field.at(s, 0) + (stages * field.size));
    }
    return model_.arrays[std::string(key)] = std::move(array);
  }

  static void check_count(std::string_view key, Index given, Index count) {
    if (given != kShared && given != count) {
      throw std::invalid_argument(fmt::format("{}: expected {} scenarios, got {}", key, count, given));
    }
  }

 private:
  static Axis axis(const std::string& key, Index size, const std::vector<std::string>& names) {
    if (!names.empty() && std::ssize(names) != size) {
      throw std::invalid_argument(fmt::format("{}: expected {} names, got {}", key, size, names.size()));
    }
    return {size, &names};
  }

  MpcModel& model_;
  mpc::System system_;
  std::vector<Target> targets_;
};

/// The entry that a table's column replaces. Without a target it is the scenario's probability.
struct Entry {
  const Target* target = nullptr;
  Index row = 0;
  Index column = 0;

  friend auto operator<=>(const Entry&, const Entry&) = default;
};

std::optional<Entry> find_entry(const std::vector<Target>& targets, std::string_view header) {
  if (lower_case(header) == "probability") {
    return Entry{};
  }
  std::vector<std::string_view> parts;
  for (std::size_t end = 0; end != std::string_view::npos;
       header.remove_prefix(std::min(end, header.size() - 1) + 1)) {
    end = header.find(':');
    parts.push_back(trim(header.substr(0, end)));
  }
  // The number of indices tells c from C.
  const auto target = std::ranges::find_if(targets, [&](const Target& one) {
    return lower_case(one.key) == lower_case(parts[0]) &&
           parts.size() == (one.kind == Item::Kind::vector ? 2U : 3U);
  });
  if (target == targets.end()) {
    return std::nullopt;
  }
  const auto row = target->rows.find(parts[1]);
  const auto column = parts.size() == 3 ? target->columns.find(parts[2]) : 0;
  if (!row || !column) {
    return std::nullopt;
  }
  const bool mirrored = target->kind == Item::Kind::weight && *row > *column;
  return Entry{&*target, mirrored ? *column : *row, mirrored ? *row : *column};
}

std::string hint(const std::vector<Target>& targets, const std::string& header) {
  constexpr Index kMostForEachArray = 10'000;
  std::vector<std::string> known{"probability"};
  for (const Target& target : targets) {
    for (Index k = 0; k < std::min(target.rows.size * target.columns.size, kMostForEachArray); ++k) {
      known.push_back(
          target.key + ':' + target.rows.name(k / target.columns.size) +
          (target.kind == Item::Kind::vector ? "" : ':' + target.columns.name(k % target.columns.size)));
    }
  }
  return suggestion(header, known);
}

void set_entry(MpcArray& array, const Entry& entry, const Table& table, Index column) {
  const Index width = entry.target->columns.size;
  const Index size = entry.target->rows.size * width;
  const Index stages = std::ssize(array.values) / (table.rows * size);
  for (Index k = 0; k < table.rows * stages; ++k) {
    if (const double value = table.at(k / stages, column); !std::isnan(value)) {
      array.values[(k * size) + (entry.row * width) + entry.column] = value;
      if (entry.target->kind == Item::Kind::weight) {
        array.values[(k * size) + (entry.column * width) + entry.row] = value;
      }
    }
  }
}

void set_probabilities(MpcModel& model, const Table& table, Index column) {
  MpcArray& array =
      model.arrays
          .try_emplace("probabilities", std::vector(table.rows, 1 / static_cast<double>(table.rows)),
                       std::vector{table.rows})
          .first->second;
  Editor::check_count("probabilities", std::ssize(array.values), table.rows);
  for (Index row = 0; row < table.rows; ++row) {
    array.values[row] = std::isnan(table.at(row, column)) ? array.values[row] : table.at(row, column);
  }
}

/// Keeps the first steps of an array whose steps are its axis `from_end`, counted from 1 at the last.
void cut(MpcModel& model, std::string_view key, std::size_t from_end, Index steps) {
  const auto found = model.arrays.find(key);
  if (found == model.arrays.end() || found->second.shape.size() < from_end ||
      (key != "disturbance" && !found->second.staged)) {
    return;
  }
  MpcArray& array = found->second;
  Index& length = array.shape[array.shape.size() - from_end];
  const Index size = array.shape.back() * (from_end == 3 ? array.shape[array.shape.size() - 2] : 1);
  Index next = 0;
  std::vector<double> kept;
  std::ranges::copy_if(array.values, std::back_inserter(kept),
                       [&](double) { return (next++ / size) % length < steps; });
  array.values = std::move(kept);
  length = std::min(length, steps);
}

/// Uniform draws that are the same on every platform, and in a scenario whatever the numbers of scenarios and
/// steps. Each array has a stream of its own.
void draw(MpcModel& model, const std::string& key, std::uint64_t stream, Index size, bool relative,
          MpcArray& array) {
  const Field widths = mpc::read_field(key, model.data(key), {.rows = size});
  const Index count = array.shape[0];
  Editor::check_count(key, widths.scenarios, count);
  if (std::ranges::any_of(widths.values, [](double width) { return width < 0; })) {
    throw std::invalid_argument(key + ": expected half-widths, which are not negative");
  }
  const Index length = std::ssize(array.values) / count;
  std::mt19937_64 seeds((stream << 32U) + model.monte_carlo->seed);
  for (Index s = 0; s < count; ++s) {
    std::mt19937_64 engine(seeds());
    std::vector<double> draws(size);
    for (Index k = 0; k < length; ++k) {
      if (!relative || k < size) {
        draws[k % size] =
            widths.at(s, 0)[k % size] * (std::ldexp(static_cast<double>(engine() >> 11U), -52) - 1);
      }
      double& value = array.values[(s * length) + k];
      value += relative ? value * draws[k % size] : draws[k % size];
    }
  }
}

MpcArray& spread_disturbance(MpcModel& model, Index count, Index states) {
  const Index steps = *model.steps;
  require_memory(static_cast<double>(count) * static_cast<double>(steps * states) * sizeof(double),
                 "the disturbance");
  const Field field =
      mpc::read_field("disturbance", model.data("disturbance"), {Item::Kind::matrix, steps, states});
  Editor::check_count("disturbance", field.scenarios, count);
  MpcArray array{.shape = {count, steps, states}};
  for (Index s = 0; s < count; ++s) {
    array.values.insert(array.values.end(), field.at(s, 0), field.at(s, 0) + field.size);
  }
  return model.arrays["disturbance"] = std::move(array);
}

void add_draws(MpcModel& model, Editor& editor) {
  mpc::Scenarios scenarios = editor.system().scenarios;
  const Index states = editor.system().states;
  scenarios.include("x0", mpc::check_shape("x0", model.data("x0"), {.rows = states}));
  scenarios.include("monte_carlo.scenarios", model.monte_carlo->scenarios.value_or(kShared));
  if (!scenarios.batched()) {
    throw std::invalid_argument(
        "monte_carlo.scenarios: this key is required where nothing else varies by scenario");
  }
  const Index count = scenarios.count();
  draw(model, "monte_carlo.x0", 0, states, false, editor.spread("x0", count));
  if (model.arrays.contains("monte_carlo.disturbance")) {
    draw(model, "monte_carlo.disturbance", 1, states, false, spread_disturbance(model, count, states));
  }
  if (model.arrays.contains("monte_carlo.bias")) {
    draw(model, "monte_carlo.bias", 2, states, false, editor.spread("plant.c", count));
  }
  if (model.arrays.contains("monte_carlo.gain")) {
    draw(model, "monte_carlo.gain", 3, editor.system().inputs, true, editor.spread("plant.B", count));
  }
}

}  // namespace

void apply_scenarios(MpcModel& model, const std::string& path, Decimal decimal, const WarningHandler& warn) {
  Editor editor(model);
  const std::vector<Target>& targets = editor.targets();
  Table table = read_table(
      path, {.is_column = [&](const std::string& header) { return find_entry(targets, header).has_value(); },
             .hint = [&](const std::string& header) { return hint(targets, header); },
             .decimal = decimal,
             .warn = warn});
  std::map<Entry, Index> columns;
  for (Index column = 0; column < std::ssize(table.columns); ++column) {
    if (const auto [other, added] = columns.try_emplace(*find_entry(targets, table.columns[column]), column);
        !added) {
      fail(path, table.header_line, "the columns {} and {} name the same entry",
           quote(table.columns[other->second]), quote(table.columns[column]));
    }
  }
  std::set<const Target*> spread;
  for (const auto& [entry, column] : columns) {
    if (entry.target == nullptr) {
      set_probabilities(model, table, column);
    } else {
      const std::string& key = entry.target->key;
      set_entry(spread.insert(entry.target).second ? editor.spread(key, table.rows) : model.arrays[key],
                entry, table, column);
    }
  }
  if (model.arrays.contains("x0")) {
    editor.spread("x0", table.rows);
  }
  model.scenario_names = std::move(table.labels);
  if (model.monte_carlo) {
    model.monte_carlo->scenarios = table.rows;
  }
}

void prepare_run(MpcModel& model, std::optional<Index> steps) {
  const std::vector<Index> series = model.data("disturbance").shape;
  model.steps = steps.value_or(model.steps.value_or(series.size() >= 2 ? series[series.size() - 2] : 1));
  cut(model, "disturbance", 2, *model.steps);
  cut(model, "plant.A", 3, *model.steps);
  cut(model, "plant.B", 3, *model.steps);
  cut(model, "plant.c", 2, *model.steps);
  Editor editor(model);
  // The library would call these by the names of the model's own references.
  mpc::check_shape("track.x_ref", model.data("track.x_ref"),
                   {.rows = editor.system().states, .stages = Item::kAnyStages});
  mpc::check_shape("track.u_ref", model.data("track.u_ref"),
                   {.rows = editor.system().inputs, .stages = Item::kAnyStages});
  if (model.monte_carlo) {
    add_draws(model, editor);
  }
}

}  // namespace proxflock::io
