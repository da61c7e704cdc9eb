#pragma once

#include "host/mpc/system.hpp"

namespace proxflock::mpc {

/// Resolves `Form::automatic`. Throws where the condensed form is wanted, and cannot represent the plant.
[[nodiscard]] Form choose_form(const System& system, Form wanted);

}  // namespace proxflock::mpc
