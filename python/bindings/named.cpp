#include "python/bindings/named.hpp"

#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <bit>
#include <stdexcept>
#include <string>
#include <utility>

#include "host/mpc/system.hpp"

namespace proxflock::python {

Named::Named(nb::dict arrays, std::uintptr_t stream)
    : arrays_(std::move(arrays)), arguments_(std::bit_cast<void*>(stream)) {}

mpc::Data Named::operator[](const char* name) {
  if (!arrays_.contains(name)) {
    return {};
  }
  const nb::object pair = arrays_[name];
  const Tensor tensor = arguments_.tensor(name, pair[0]);
  return {.values = tensor.span<const double>(),
          .shape = {tensor.shape.begin(), tensor.shape.begin() + tensor.axes},
          .staged = nb::cast<bool>(pair[1]),
          .precision = tensor.precision,
          .memory = tensor.memory};
}

mpc::Model Named::model(Index horizon) {
  return mpc::model_of(horizon, [&](std::string_view name) { return (*this)[std::string(name).c_str()]; });
}

mpc::Changes Named::changes() {
  Named& self = *this;
  return {self["u_prev"], self["c"], self["x_ref"], self["u_ref"], self["x_cost"], self["u_cost"]};
}

mpc::Simulation Named::simulation(Index steps) {
  Named& named = *this;
  return {.steps = steps,
          .disturbance = named["disturbance"],
          .plant = {.A = named["plant.A"], .B = named["plant.B"], .c = named["plant.c"]},
          .u_prev = named["u_prev"],
          .x_ref = named["x_ref"],
          .u_ref = named["u_ref"]};
}

std::span<double> Named::room(const char* name, nb::handle array, Index size, Memory memory) {
  const Tensor tensor = arguments_.output<double>(name, array, size);
  if (tensor.memory != memory) {
    throw std::invalid_argument(std::string(name) +
                                ": expected all of a step's arrays on the host, or all on the device");
  }
  return tensor.span<double>();
}

mpc::StepView Named::step(const nb::tuple& out, const mpc::Dimensions& size, Shape shape) {
  const Index count = shape.count = nb::cast<Index>(out[0]);
  const ResultView result = arguments_.result(nb::borrow<nb::tuple>(out[4]), shape);
  return {room("out.u", out[1], count * size.inputs, result.memory),
          room("out.inputs", out[2], count * size.horizon * size.inputs, result.memory),
          room("out.states", out[3], count * (size.horizon + 1) * size.states, result.memory), result};
}

mpc::StoredArrays Named::stored() {
  mpc::StoredArrays all;
  for (const auto [key, pair] : arrays_) {
    const auto name = nb::cast<std::string>(key);
    const mpc::Data data = (*this)[name.c_str()];
    if (data.memory != Memory::host) {
      throw std::invalid_argument(name + ": expected an array on the host");
    }
    all[name] = {{data.values.begin(), data.values.end()}, data.shape, data.staged};
  }
  return all;
}

nb::dict to_dict(mpc::Prediction prediction) {
  nb::dict out;
  out["inputs"] = to_numpy(std::move(prediction.inputs));
  out["states"] = to_numpy(std::move(prediction.states));
  out["costs"] = to_numpy(std::move(prediction.cost));
  return out;
}

nb::dict to_dict(mpc::Step step) {
  Result& result = step.result;
  nb::dict out = to_dict(std::move(step.prediction));
  out["u"] = to_numpy(std::move(step.u));
  out["shape"] = to_python(result.shape);
  out["info"] = to_python(result.info);
  out["result"] = nb::make_tuple(
      to_numpy(std::move(result.x)), to_numpy(std::move(result.y)), to_numpy(std::move(result.z)),
      to_numpy(std::move(result.objective)), to_codes(result.status), to_numpy(std::move(result.iterations)),
      to_codes(result.method), to_numpy(std::move(result.primal_residual)),
      to_numpy(std::move(result.dual_residual)), to_numpy(std::move(result.duality_gap)));
  if (result.shape.cone_rows > 0) {
    out["w"] = to_numpy(std::move(result.w));
  }
  return out;
}

nb::dict to_dict(mpc::Run run) {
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

nb::dict to_dict(mpc::StoredArrays arrays) {
  nb::dict out;
  for (auto& [name, array] : arrays) {
    out[name.c_str()] = nb::make_tuple(to_numpy(std::move(array.values)), array.shape, array.staged);
  }
  return out;
}

}  // namespace proxflock::python
