// The linear controller, and the tables of its scenarios.
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string_view.h>

#include <bit>
#include <utility>

#include "host/io/mpc_model.hpp"
#include "python/bindings/bindings.hpp"
#include "python/bindings/controllers.hpp"
#include "python/bindings/recipes.hpp"
#include "python/bindings/saved.hpp"

namespace proxflock::python {
namespace {

using mpc::Controller;

void construct(Controller* controller, const nb::dict& arrays, Index horizon, std::string_view form,
               const Options& options) {
  Named named(arrays, reinterpret_cast<std::uintptr_t>(options.stream));
  const mpc::Model model = named.model(horizon);
  without_gil([&] { new (controller) Controller(model, options, mpc::parse_form(form)); });
}

Controller restore(const nb::dict& arrays, const Options& options) {
  const mpc::StoredArrays saved = Named(arrays, 0).stored();
  return without_gil([&] { return Controller::restore(saved, options); });
}

nb::dict step(Controller& controller, const nb::dict& arrays, std::uintptr_t stream) {
  Named named(arrays, stream);
  const mpc::Data x0 = named["x0"];
  const mpc::Changes changes = named.changes();
  return to_dict(without_gil([&] { return controller.step(x0, changes); }));
}

nb::object step_into(Controller& controller, const nb::dict& arrays, const nb::tuple& out, bool wait,
                     std::uintptr_t stream) {
  Named named(arrays, stream);
  const mpc::Data x0 = named["x0"];
  const mpc::Changes changes = named.changes();
  const mpc::StepView view = named.step(out, controller.dimensions(), controller.shape(1));
  return to_python(without_gil([&] { return controller.step(x0, changes, view, wait); }));
}

nb::object gain(Controller& controller, const nb::tuple& step, std::uintptr_t stream) {
  Named named(nb::dict(), stream);
  const mpc::StepView view = named.step(step, controller.dimensions(), controller.shape(1));
  return to_numpy(without_gil([&] { return controller.gain(view); }));
}

nb::dict simulate(Controller& controller, const nb::dict& arrays, Index steps, std::uintptr_t stream) {
  Named named(arrays, stream);
  const mpc::Data x0 = named["x0"];
  const mpc::Simulation simulation = named.simulation(steps);
  return to_dict(without_gil([&] { return controller.simulate(x0, simulation); }));
}

nb::dict robust_step(Controller& controller, const nb::dict& arrays, std::string_view method,
                     double tolerance, int max_rounds, std::pair<double, double> risk,
                     std::uintptr_t stream) {
  Named named(arrays, stream);
  const mpc::Data x0 = named["x0"];
  const mpc::Robust robust{.probabilities = named["probabilities"],
                           .tree = named["tree"],
                           .method = mpc::parse_robust_method(method),
                           .tolerance = tolerance,
                           .max_rounds = max_rounds,
                           .changes = named.changes(),
                           .risk = {risk.first, risk.second}};
  mpc::Plan plan = without_gil([&] { return controller.robust_step(x0, robust); });
  nb::dict out = to_dict(std::move(plan.prediction));
  out["u"] = to_numpy(std::move(plan.u));
  out["cost"] = plan.cost;
  out["mean_cost"] = plan.mean_cost;
  out["status"] = static_cast<int>(plan.status);
  out["method"] = to_string(plan.method);
  out["rounds"] = plan.rounds;
  out["primal_residual"] = plan.primal_residual;
  out["dual_residual"] = plan.dual_residual;
  return out;
}

/// An array on a GPU, as flat doubles on the host.
nb::object download(const char* name, nb::handle array, std::uintptr_t stream) {
  Arguments arguments(std::bit_cast<void*>(stream));
  const Tensor tensor = arguments.tensor(name, array);
  return to_numpy(
      host_copy(tensor.span<const double>(), tensor.memory, {.stream = std::bit_cast<void*>(stream)}));
}

/// Returns (the arrays, the keys that the table changed, the scenarios' names, warnings). `names` are those
/// of the states, the inputs and the outputs.
nb::tuple apply_scenarios(const nb::dict& arrays, Index horizon,
                          const std::vector<std::vector<std::string>>& names, const nb::bytes& table,
                          const std::string& file, int decimal) {
  io::MpcModel model{.horizon = horizon,
                     .arrays = Named(arrays, 0).stored(),
                     .state_names = names.at(0),
                     .input_names = names.at(1),
                     .output_names = names.at(2)};
  std::vector<std::string> notes;
  const std::vector<std::string> changed =
      io::apply_scenarios(model, {table.c_str(), table.size()}, file, static_cast<io::Decimal>(decimal),
                          [&](const std::string& note) { notes.push_back(note); });
  return nb::make_tuple(to_dict(std::move(model.arrays)), changed, model.scenario_names, notes);
}

}  // namespace

void bind_mpc(nb::module_& module) {
  module.attr("VIOLATION_TOLERANCE") = mpc::kViolationTolerance;
  module.attr("MAX_TEXT_BYTES") = kMaxTextBytes;
  nb::list arrays;
  for (const mpc::ModelArray& array : mpc::model_arrays()) {
    arrays.append(array.name);
  }
  module.attr("MODEL_ARRAYS") = nb::tuple(arrays);
  module.def("download", &download);
  module.def("apply_scenarios", &apply_scenarios);
  module.def("sparse_recipes", &sparse_recipes);
  bind_controller<Controller>(module, "Controller")
      .def("__init__", &construct)
      .def_static("restore", &restore)
      .def("form", [](const Controller& controller) { return to_string(controller.form()); })
      .def("step", &step)
      .def("step_into", &step_into)
      .def("gain", &gain)
      .def("simulate", &simulate)
      .def("robust_step", &robust_step);
}

}  // namespace proxflock::python
