// The MPC problem as a batch of parametric QPs:
//
//     minimise    1/2 v'Pv + (cost_slope theta)'v
//     subject to  l <= Av - row_slope theta <= u,   lb <= v <= ub,   Gv + h + cone_slope theta in the cones
#pragma once

#include <cstdint>
#include <memory>
#include <span>

#include "host/mpc/structure.hpp"

namespace proxflock::mpc {

/// See Structure::matrices. Its values are shared, or by scenario.
struct Compressed {
  std::span<const std::int32_t> starts{}, indices{};
  Field values{};
};

struct Formulation {
  System system;
  std::shared_ptr<const Structure> structure;
  const QpLayout& layout = structure->layout;
  const Parameters& parameters = structure->parameters;
  Compressed P{}, A{}, cost_slope{}, row_slope{}, G{}, cone_slope{};
  Field l{}, u{}, lb{}, ub{};
  Field h{};  ///< Given only where there are cones.
  /// By variable, the hard bounds on the inputs' rates. Given only where there are any.
  Field fall{}, rise{};
  Field soft_linear{}, soft_quadratic{};  ///< Given only where some bound is soft.

  /// It takes over what it can of `before`, which may be null. What varies by scenario is made on the device,
  /// but the host's threads condense.
  Formulation(const System& given, Form form, const Parameters& theta, const Formulation* before,
              Device& device, int threads);

  /// Whether a scenario's state, disturbance or references have taken a finite bound past what counts as
  /// finite. `lower` and `upper` are `l` and `u` at its parameters.
  [[nodiscard]] bool has_overflowed(const Field& lower, const Field& upper, Index scenario) const;

  /// Values of P, which are no more precise than the weights.
  [[nodiscard]] Array rounded(Array values) const {
    values.precision = system.precision;
    return values;
  }
};

}  // namespace proxflock::mpc
