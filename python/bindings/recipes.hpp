// How a controller's QP follows from its arrays, for a framework to build that with operations of its own.
#pragma once

#include <nanobind/nanobind.h>

namespace proxflock::python {

/// The sparse form of a saved controller, at a step with these arrays in place of its own. They are as
/// `Named` takes them, and include x0. See proxflock/mpc/_tables.py, which reads the result.
nanobind::dict sparse_recipes(const nanobind::dict& saved, const nanobind::dict& arrays);

}  // namespace proxflock::python
