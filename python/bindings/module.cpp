#include <nanobind/nanobind.h>

#include "proxflock/solver.hpp"
#include "python/bindings/bindings.hpp"

namespace nb = nanobind;
namespace pf = proxflock;

NB_MODULE(_core, module) {
  // Solvers that are still alive at exit are no fault.
  nb::set_leak_warnings(false);
  module.attr("__version__") = PROXFLOCK_PYTHON_VERSION;

  const nb::exception<pf::DeviceError> device(module, "DeviceError", PyExc_RuntimeError);
  const nb::exception<pf::BusyError> busy(module, "BusyError", PyExc_RuntimeError);
  const nb::exception<pf::MemoryError> memory(module, "OutOfMemoryError", PyExc_MemoryError);

  pf::python::bind_devices(module);

  pf::python::bind_solver(module);

  pf::python::bind_gradients(module);
  pf::python::bind_operation(module);
  pf::python::bind_layer(module);

  pf::python::bind_mpc(module);
  pf::python::bind_nonlinear(module);

  pf::python::bind_problem(module);

  pf::python::bind_prox(module);
}
