// The parts of the extension module. Each has one source file, and its types in proxflock/_core.pyi.
#pragma once

#include <nanobind/nanobind.h>

namespace proxflock::python {

namespace nb = nanobind;

void bind_devices(nb::module_& module);

void bind_solver(nb::module_& module);

void bind_gradients(nb::module_& module);

void bind_operation(nb::module_& module);

void bind_layer(nb::module_& module);

void bind_mpc(nb::module_& module);

void bind_nonlinear(nb::module_& module);

void bind_problem(nb::module_& module);

void bind_prox(nb::module_& module);

}  // namespace proxflock::python
