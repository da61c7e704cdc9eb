// What the linear and the nonlinear controller have in common.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "python/bindings/named.hpp"

namespace proxflock::python {

template <class Controller>
nb::class_<Controller> bind_controller(nb::module_& module, const char* name) {
  nb::class_<Controller> type(module, name);
  type.def("dimensions",
           [](const Controller& controller) {
             const mpc::Dimensions size = controller.dimensions();
             return nb::make_tuple(size.states, size.inputs, size.horizon);
           })
      .def("warnings",
           [](const Controller& controller) {
             return std::vector(controller.warnings().begin(), controller.warnings().end());
           })
      .def("shape",
           [](const Controller& controller) {
             const Shape shape = controller.shape(1);
             return nb::make_tuple(shape.variables, shape.rows, shape.cone_rows);
           })
      .def("update",
           [](Controller& controller, const nb::dict& arrays, std::uintptr_t stream) {
             Named named(arrays, stream);
             const mpc::Model changes = named.model(0);
             without_gil([&] { controller.update(changes); });
           })
      .def("save",
           [](const Controller& controller) {
             return to_dict(without_gil([&] { return controller.save(); }));
           })
      .def("reset", [](Controller& controller) { controller.reset(); })
      .def("reset_mask",
           [](Controller& controller, const nb::bytes& mask) {
             controller.reset({static_cast<const std::uint8_t*>(mask.data()), mask.size()});
           })
      .def("reset_indices", [](Controller& controller, const std::vector<Index>& indices) {
        controller.reset_indices(indices);
      });
  return type;
}

}  // namespace proxflock::python
