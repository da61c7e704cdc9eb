#include "python/bindings/recipes.hpp"

#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include <array>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "host/mpc/saving.hpp"
#include "python/bindings/named.hpp"

namespace proxflock::python {
namespace {

/// As in Structure::matrices.
constexpr std::array kMatrixNames{"P", "A", "cost_slope", "row_slope", "G", "cone_slope"};
/// As in kLimitFields.
constexpr std::array kLimitNames{"min", "max", "linear", "quadratic"};

/// (values, scenarios or -1, stages, entries of an item, whether that is a weight)
nb::tuple to_tuple(const mpc::Field& field, bool weight) {
  return nb::make_tuple(to_numpy(std::vector(field.values.begin(), field.values.end())), field.scenarios,
                        field.stages, field.size, weight);
}

/// {name: (size, {the field's name, or "" for constants: (entry, factor, place) of each term, flat})}
nb::dict recipes_of(const mpc::Structure& structure, mpc::System& system) {
  std::map<const mpc::Field*, std::string> names{{nullptr, ""}};
  for (const mpc::SystemField& own : fields_of(system)) {
    names[own.field] = own.name;
  }
  nb::dict all;
  const auto add = [&](const std::string& name, const mpc::Recipe& recipe) {
    std::map<std::string, std::vector<double>> by_field;
    for (const auto& [entry, factor, field, place] : recipe.terms(system)) {
      std::vector<double>& terms = by_field[names.at(field)];
      terms.insert(terms.end(), {static_cast<double>(entry), factor, static_cast<double>(place)});
    }
    nb::dict terms;
    for (auto& [field, values] : by_field) {
      terms[field.c_str()] = to_numpy(std::move(values));
    }
    all[name.c_str()] = nb::make_tuple(recipe.size(), terms);
  };
  for (std::size_t k = 0; k < kMatrixNames.size(); ++k) {
    add(kMatrixNames.at(k), structure.matrices.at(k).recipe);
  }
  for (std::size_t k = 0; k < kLimitNames.size(); ++k) {
    add(std::string("input_") + kLimitNames.at(k), structure.inputs.at(k));
    add(std::string("rate_") + kLimitNames.at(k), structure.rates.at(k));
  }
  add("l", structure.l);
  add("u", structure.u);
  add("h", structure.h);
  add("soft_linear", structure.soft_linear);
  add("soft_quadratic", structure.soft_quadratic);
  return all;
}

}  // namespace

nb::dict sparse_recipes(const nb::dict& saved, const nb::dict& arrays) {
  const Options host{.device = "cpu", .threads = 1};
  const mpc::Revision own = mpc::restore_model(Named(saved, 0).stored(), host);
  Named named(arrays, 0);
  auto [system, signals, options] = mpc::revise(own.system, own.signals, host, named.model(0));
  mpc::Scenarios scenarios = system.scenarios;
  mpc::count_situation(system, named["x0"], named["u_prev"], scenarios);
  signals.count_into(scenarios);
  const mpc::Structure structure(system, mpc::Form::sparse, mpc::Parameters(system, signals));
  const mpc::Parameters& theta = structure.parameters;

  nb::dict fields;
  for (const mpc::SystemField& field : fields_of(system)) {
    fields[field.name.c_str()] = to_tuple(*field.field, field.item.kind == mpc::Item::Kind::weight);
  }
  nb::dict slots;  // {name: (offset, width)}
  slots["x0"] = nb::make_tuple(theta.state.offset, theta.state.width());
  slots["u_prev"] = nb::make_tuple(theta.u_prev.offset, theta.u_prev.width());
  for (std::size_t k = 0; k < mpc::kSignals.size(); ++k) {
    const mpc::Signal& signal = mpc::kSignals.at(k);
    const mpc::Slot& slot = theta.*mpc::kSignalSlots.at(k);
    fields[nb::cast(signal.name)] = to_tuple(signals.*signal.field, false);
    slots[nb::cast(signal.name)] = nb::make_tuple(slot.offset, slot.width());
  }
  nb::dict patterns;
  for (std::size_t k = 0; k < kMatrixNames.size(); ++k) {
    const mpc::Sparsity& matrix = structure.matrices.at(k);
    patterns[kMatrixNames.at(k)] = nb::make_tuple(to_numpy(matrix.starts), to_numpy(matrix.indices));
  }
  const mpc::QpLayout& layout = structure.layout;
  nb::dict out;
  out["batch"] = scenarios.batched() ? nb::tuple(nb::make_tuple(scenarios.count())) : nb::tuple();
  out["fields"] = fields;
  out["slots"] = slots;
  out["patterns"] = patterns;
  out["recipes"] = recipes_of(structure, system);
  out["later"] = nb::make_tuple(to_numpy(layout.later_variable), to_numpy(layout.later_row),
                                to_numpy(layout.later_cone_row));
  out["cones"] = layout.cones;
  out["firm"] = nb::make_tuple(layout.firm_rows, layout.firm_cones);
  return out;
}

}  // namespace proxflock::python
