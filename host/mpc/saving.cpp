#include "host/mpc/saving.hpp"

#include <utility>

namespace proxflock::mpc {
namespace {

constexpr auto kMemories = std::to_array<std::pair<const char*, std::vector<double> Memories::*>>({
    {"memory.x", &Memories::x},
    {"memory.y", &Memories::y},
    {"memory.z", &Memories::z},
    {"memory.fallback", &Memories::fallback},
    {"memory.inputs", &Memories::inputs},
});

}  // namespace

Index saved_count(const char* name, double value, Index most) {
  if (!(value >= 0 && value <= static_cast<double>(most))) {
    refuse(name, "this saved controller is damaged");
  }
  return static_cast<Index>(value);
}

StoredData flat(std::vector<double> values) {
  const Index size = std::ssize(values);
  return {std::move(values), {size}};
}

const std::vector<double>& saved_values(const StoredArrays& saved, const std::string& name, Index size) {
  const auto found = saved.find(name);
  if (found == saved.end() || (size >= 0 && std::ssize(found->second.values) != size)) {
    refuse(name, "this saved controller is damaged");
  }
  return found->second.values;
}

StoredArrays save_model(System system, const Signals& signals) {
  StoredArrays saved{
      {"precision", flat({system.precision})},
      {"dimensions", flat({static_cast<double>(system.states), static_cast<double>(system.inputs),
                           static_cast<double>(system.horizon)})}};
  for (const SystemField& own : fields_of(system)) {
    if (own.field->given) {
      saved[own.name] = store(*own.field, own.item);
      saved["used." + own.name] = flat({own.field->used.begin(), own.field->used.end()});
    }
  }
  if (system.has_cones()) {
    saved[std::string(kConeSizes)] = flat({system.cone_sizes.begin(), system.cone_sizes.end()});
  }
  for (const Signal& signal : kSignals) {
    if (const Field& field = signals.*signal.field; field.given) {
      saved[std::string(signal.name)] = store(field, {.rows = field.size});
    }
  }
  return saved;
}

Revision restore_model(const StoredArrays& saved, const Options& options) {
  const std::vector<double>& sizes = saved_values(saved, "dimensions", 3);
  const Model model = model_of(0, [&](std::string_view name) {
    const auto found = saved.find(name);
    return found != saved.end() ? found->second.view() : Data{};
  });
  const System empty{Dimensions{.states = saved_count("dimensions", sizes[0]),
                                .inputs = saved_count("dimensions", sizes[1]),
                                .horizon = saved_count("dimensions", sizes[2])}};
  check_horizon(empty.horizon);
  Revision restored = revise(empty, {}, options, model);
  System& system = restored.system;
  system.precision = saved_values(saved, "precision", 1)[0];
  for (const SystemField& own : fields_of(system)) {
    if (std::vector<std::uint8_t>& used = own.field->used; own.field->given) {
      std::ranges::transform(
          used, saved_values(saved, "used." + own.name, std::ssize(used)), used.begin(),
          [](std::uint8_t now, double before) { return before == Field::kUsed ? Field::kUsed : now; });
    }
  }
  return restored;
}

StoredArrays save_engine(Engine& engine) {
  StoredArrays saved = save_model(engine.system(), engine.signals());
  saved["forms"] =
      flat({static_cast<double>(engine.wanted_form()), static_cast<double>(engine.layout().form)});
  if (const Loop* loop = engine.loop()) {
    Memories memories = loop->memories();
    saved["memory.count"] = flat({static_cast<double>(memories.count)});
    for (const auto& [name, member] : kMemories) {
      saved[name] = flat(std::move(memories.*member));
    }
    if (!memories.w.empty()) {
      saved["memory.w"] = flat(std::move(memories.w));
    }
  }
  return saved;
}

std::unique_ptr<Engine> restore_engine(const StoredArrays& saved, const Options& options) {
  check_options(options);
  const auto form = [&](std::size_t k) {
    return static_cast<Form>(
        saved_count("forms", saved_values(saved, "forms", 2)[k], static_cast<Index>(Form::condensed)));
  };
  auto engine = std::make_unique<Engine>(restore_model(saved, options), form(0), form(1));
  if (saved.contains("memory.count")) {
    Memories memories{.count = saved_count("memory.count", saved_values(saved, "memory.count", 1)[0])};
    for (const auto& [name, member] : kMemories) {
      memories.*member = saved_values(saved, name);
    }
    if (saved.contains("memory.w")) {
      memories.w = saved_values(saved, "memory.w");
    }
    engine->recall(memories);
  }
  return engine;
}

}  // namespace proxflock::mpc
