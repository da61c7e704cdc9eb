#pragma once

#include <vector>

#include "host/mpc/formulation.hpp"

namespace proxflock::mpc {

/// du[0]/dx0 of a step whose arrays are on the host, as (scenario, input, state).
[[nodiscard]] std::vector<double> feedback_gain(const Formulation& qp, const Step& step, Options options);

}  // namespace proxflock::mpc
