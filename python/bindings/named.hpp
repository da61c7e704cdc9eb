// A controller's arrays come as {name: (array, staged)}, and go back flat, by name.
#pragma once

#include <nanobind/nanobind.h>

#include <cstdint>

#include "proxflock/mpc.hpp"
#include "python/bindings/arguments.hpp"

namespace proxflock::python {

/// Views the arrays of one call, and keeps them alive.
class Named {
 public:
  /// See Arguments for the stream.
  Named(nb::dict arrays, std::uintptr_t stream);

  mpc::Data operator[](const char* name);
  mpc::Model model(Index horizon);
  mpc::Changes changes();
  mpc::Simulation simulation(Index steps);
  /// `out` is (scenarios, u, inputs, states, the result's arrays).
  mpc::StepView step(const nb::tuple& out, const mpc::Dimensions& size, Shape shape);
  /// One more array of a step, which must lie where the others do.
  std::span<double> room(const char* name, nb::handle array, Index size, Memory memory);
  /// A copy of them all. It throws for one on a GPU.
  mpc::StoredArrays stored();

 private:
  nb::dict arrays_;
  Arguments arguments_;
};

nb::dict to_dict(mpc::Prediction prediction);
nb::dict to_dict(mpc::Step step);
nb::dict to_dict(mpc::Run run);
/// {name: (values, shape, staged)}
nb::dict to_dict(mpc::StoredArrays arrays);

}  // namespace proxflock::python
