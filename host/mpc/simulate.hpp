#pragma once

#include <functional>
#include <memory>

#include "host/mpc/formulation.hpp"

namespace proxflock::mpc {

/// Gives the formulation that has these parameters.
using Formulate = std::function<std::shared_ptr<const Formulation>(const Parameters&)>;

/// Runs the closed loop. Between its first step and its last, no array of the batch leaves the device.
[[nodiscard]] Run simulate(const System& system, const Signals& signals, const Formulate& formulate,
                           const Options& options, const Data& x0, const Simulation& simulation);

}  // namespace proxflock::mpc
