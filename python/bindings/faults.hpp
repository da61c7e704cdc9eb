// Finds the bad value behind a status, for `Result.explain`. It runs right after a solve, because the caller
// is then free to change the data.
#pragma once

#include <nanobind/nanobind.h>

#include "proxflock/proxflock.hpp"

namespace proxflock::python {

/// The records of proxflock._explain.FAULT as bytes, in the order of the instances. Arrays on a device are
/// not searched.
nanobind::bytes find_faults(const Batch& batch, const ResultView& result);

}  // namespace proxflock::python
