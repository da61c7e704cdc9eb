// Readies a model for a run: cuts its series to the steps, and adds its random draws.
#include <random>

#include "host/io/mpc_editor.hpp"
#include "host/mpc/setting.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock::io {
namespace {

using mpc::Field;
using mpc::Item;

/// Keeps the first steps of an array whose steps are its axis `from_end`, counted from 1 at the last.
void cut(MpcModel& model, std::string_view key, std::size_t from_end, Index steps) {
  const auto found = model.arrays.find(key);
  if (found == model.arrays.end() || found->second.shape.size() < from_end ||
      (key != "disturbance" && !found->second.staged)) {
    return;
  }
  mpc::StoredData& array = found->second;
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
          mpc::StoredData& array) {
  const Field widths = mpc::read_field(key, model.data(key), {.rows = size});
  const Index count = array.shape[0];
  check_count(key, widths.scenarios, count);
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

mpc::StoredData& spread_disturbance(MpcModel& model, Index count, Index states) {
  const Index steps = *model.steps;
  require_memory(static_cast<double>(count) * static_cast<double>(steps * states) * sizeof(double),
                 "the disturbance");
  const Field field =
      mpc::read_field("disturbance", model.data("disturbance"), {Item::Kind::matrix, steps, states});
  check_count("disturbance", field.scenarios, count);
  mpc::StoredData array{.shape = {count, steps, states}};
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
  mpc::require_run_memory(count, *model.steps, editor.system());  // Drawing takes seconds for a million.
  mpc::StoredData& x0 = editor.spread("x0", count);
  if (model.arrays.contains("monte_carlo.x0")) {
    draw(model, "monte_carlo.x0", 0, states, false, x0);
  }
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
