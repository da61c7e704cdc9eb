// The controller. Arrays come as {name: (array, staged)}, and go back flat, by name.
#include "proxflock/mpc.hpp"

#include <nanobind/nanobind.h>
#include <nanobind/stl/string_view.h>

#include <algorithm>
#include <bit>
#include <stdexcept>
#include <string>
#include <utility>

#include "python/bindings/arguments.hpp"
#include "python/bindings/bindings.hpp"

namespace proxflock::python {
namespace {

using namespace nb::literals;
using mpc::Controller;

/// Views the arrays of one call, and keeps them alive.
class Named {
 public:
  explicit Named(nb::dict arrays, void* stream = nullptr) : arrays_(std::move(arrays)), arguments_(stream) {}

  [[nodiscard]] Arguments& arguments() { return arguments_; }

  mpc::Data operator[](const char* name) { return get(name, false); }

  mpc::Data get(const char* name, bool anywhere) {
    if (!arrays_.contains(name)) {
      return {};
    }
    const nb::object pair = arrays_[name];
    const Tensor tensor = arguments_.tensor(name, pair[0]);
    if (tensor.memory != Memory::host && !anywhere) {
      throw std::invalid_argument(std::string(name) + ": expected an array on the host");
    }
    return {.values = tensor.span<const double>(),
            .shape = {tensor.shape.begin(), tensor.shape.begin() + tensor.axes},
            .staged = nb::cast<bool>(pair[1]),
            .precision = tensor.precision,
            .memory = tensor.memory};
  }

  mpc::Changes changes(bool anywhere = false) {
    Named& self = *this;
    return {
        .u_prev = get("u_prev", anywhere), .c = self["c"], .x_ref = self["x_ref"], .u_ref = self["u_ref"]};
  }

 private:
  nb::dict arrays_;
  Arguments arguments_;
};

template <class Enumeration>
nb::object to_codes(const std::vector<Enumeration>& values) {
  std::vector<std::int8_t> codes(values.size());
  std::ranges::transform(values, codes.begin(),
                         [](Enumeration value) { return static_cast<std::int8_t>(value); });
  return to_numpy(std::move(codes));
}

nb::dict to_dict(mpc::Prediction prediction) {
  nb::dict out;
  out["inputs"] = to_numpy(std::move(prediction.inputs));
  out["states"] = to_numpy(std::move(prediction.states));
  out["costs"] = to_numpy(std::move(prediction.cost));
  return out;
}

void construct(Controller* controller, const nb::dict& arrays, Index horizon, std::string_view form,
               const Options& options) {
  Named named(arrays);
  mpc::Model model{.horizon = horizon};
  for (const mpc::ModelArray& array : mpc::model_arrays()) {
    model.*array.member = named[std::string(array.name).c_str()];
  }
  without_gil([&] { new (controller) Controller(model, options, mpc::parse_form(form)); });
}

nb::dict step(Controller& controller, const nb::dict& arrays) {
  Named named(arrays);
  const mpc::Data x0 = named["x0"];
  const mpc::Changes changes = named.changes();
  mpc::Step step = without_gil([&] { return controller.step(x0, changes); });
  Result& result = step.result;
  nb::dict out = to_dict(std::move(step.prediction));
  out["u"] = to_numpy(std::move(step.u));
  out["shape"] =
      nb::make_tuple(result.shape.count, result.shape.variables, result.shape.rows, result.shape.batched);
  out["info"] = to_python(result.info);
  out["result"] = nb::make_tuple(
      to_numpy(std::move(result.x)), to_numpy(std::move(result.y)), to_numpy(std::move(result.z)),
      to_numpy(std::move(result.objective)), to_codes(result.status), to_numpy(std::move(result.iterations)),
      to_codes(result.method), to_numpy(std::move(result.primal_residual)),
      to_numpy(std::move(result.dual_residual)), to_numpy(std::move(result.duality_gap)));
  return out;
}

/// `out` is (scenarios, u, inputs, states, the result's arrays).
nb::object step_into(Controller& controller, const nb::dict& arrays, const nb::tuple& out, bool wait,
                     std::uintptr_t stream) {
  Named named(arrays, std::bit_cast<void*>(stream));
  const mpc::Data x0 = named.get("x0", true);
  const mpc::Changes changes = named.changes(true);
  const Shape shape = controller.shape(nb::cast<Index>(out[0]));
  const mpc::Dimensions size = controller.dimensions();
  mpc::StepView view{.result = named.arguments().result(nb::borrow<nb::tuple>(out[4]), shape)};
  const auto room = [&](const char* name, nb::handle array, Index length) {
    const Tensor tensor = named.arguments().output<double>(name, array, shape.count * length);
    if (tensor.memory != view.result.memory) {
      throw std::invalid_argument(std::string(name) +
                                  ": expected all of a step's arrays on the host, or all on the device");
    }
    return tensor.span<double>();
  };
  view.u = room("out.u", out[1], size.inputs);
  view.inputs = room("out.inputs", out[2], size.horizon * size.inputs);
  view.states = room("out.states", out[3], (size.horizon + 1) * size.states);
  return to_python(without_gil([&] { return controller.step(x0, changes, view, wait); }));
}

nb::dict simulate(Controller& controller, const nb::dict& arrays, Index steps) {
  Named named(arrays);
  const mpc::Data x0 = named["x0"];
  const mpc::Simulation simulation{
      .steps = steps,
      .disturbance = named["disturbance"],
      .plant = {.A = named["plant.A"], .B = named["plant.B"], .c = named["plant.c"]},
      .u_prev = named["u_prev"],
      .x_ref = named["x_ref"],
      .u_ref = named["u_ref"]};
  mpc::Run run = without_gil([&] { return controller.simulate(x0, simulation); });
  nb::dict out;
  out["batch"] = run.batched ? nb::tuple(nb::make_tuple(run.count)) : nb::tuple();
  out["info"] = to_python(run.info);
  out["status"] = to_codes(run.status);
  out["iterations"] = to_numpy(std::move(run.iterations));
  for (const auto& [name, values] : {std::pair{"x", &run.x},
                                     {"u", &run.u},
                                     {"primal_residual", &run.primal_residual},
                                     {"dual_residual", &run.dual_residual},
                                     {"duality_gap", &run.duality_gap},
                                     {"violation", &run.violation},
                                     {"violation_rate", &run.violation_rate},
                                     {"cost", &run.cost}}) {
    out[name] = to_numpy(std::move(*values));
  }
  return out;
}

nb::dict robust_step(Controller& controller, const nb::dict& arrays, std::string_view method,
                     double tolerance, int max_rounds) {
  Named named(arrays);
  const mpc::Data x0 = named["x0"];
  const mpc::Robust robust{.probabilities = named["probabilities"],
                           .tree = named["tree"],
                           .method = mpc::parse_robust_method(method),
                           .tolerance = tolerance,
                           .max_rounds = max_rounds,
                           .changes = named.changes()};
  mpc::Plan plan = without_gil([&] { return controller.robust_step(x0, robust); });
  nb::dict out = to_dict(std::move(plan.prediction));
  out["u"] = to_numpy(std::move(plan.u));
  out["cost"] = plan.cost;
  out["status"] = static_cast<int>(plan.status);
  out["method"] = to_string(plan.method);
  out["rounds"] = plan.rounds;
  out["primal_residual"] = plan.primal_residual;
  out["dual_residual"] = plan.dual_residual;
  return out;
}

void reset(Controller& controller, nb::handle mask) {
  if (mask.is_none()) {
    controller.reset();
    return;
  }
  const auto bytes = nb::cast<nb::bytes>(mask);
  controller.reset({static_cast<const std::uint8_t*>(bytes.data()), bytes.size()});
}

}  // namespace

void bind_mpc(nb::module_& module) {
  module.attr("VIOLATION_TOLERANCE") = mpc::kViolationTolerance;
  nb::class_<Controller>(module, "Controller")
      .def("__init__", &construct)
      .def("dimensions",
           [](const Controller& controller) {
             const mpc::Dimensions dimensions = controller.dimensions();
             return nb::make_tuple(dimensions.states, dimensions.inputs, dimensions.horizon);
           })
      .def("form", [](const Controller& controller) { return to_string(controller.form()); })
      .def("warnings",
           [](const Controller& controller) {
             nb::list all;
             for (const std::string& warning : controller.warnings()) {
               all.append(warning.c_str());
             }
             return all;
           })
      .def("shape",
           [](const Controller& controller) {
             const Shape shape = controller.shape(1);
             return nb::make_tuple(shape.variables, shape.rows);
           })
      .def("step", &step)
      .def("step_into", &step_into)
      .def("simulate", &simulate)
      .def("robust_step", &robust_step)
      .def("reset", &reset, "mask"_a.none());
}

}  // namespace proxflock::python
