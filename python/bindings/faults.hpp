// What `Result.explain` needs to know of the data.
#pragma once

#include <nanobind/nanobind.h>

#include "proxflock/proxflock.hpp"

namespace proxflock::python {

/// None where no instance is infeasible or invalid. Otherwise the bad values and crossed bounds, as the bytes
/// of proxflock._explain.FAULT records. Call it right after the solve, since the caller is then free to
/// change the data. Arrays on a device are not searched.
nanobind::object find_faults(const Batch& batch, const ResultView& result);

/// One instance's (entries, rows, columns) of A, and l, u, lb and ub; or None where there is no such
/// instance. An array on a device reads as omitted.
nanobind::object constraints_of(const Batch& batch, const Shape& shape, Index instance);

}  // namespace proxflock::python
