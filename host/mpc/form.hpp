#pragma once

#include "host/mpc/system.hpp"

namespace proxflock::mpc {

/// The form that is wanted, or for `automatic` the cheaper of those that are accurate.
[[nodiscard]] Form choose_form(const System& system, Form wanted);
/// The form after an update from `before`, which had the form `now`. `automatic` leaves the condensed form
/// for good where that would be inaccurate, or would condense each scenario anew: the solver does that
/// faster. So it does where there are cones.
[[nodiscard]] Form revise_form(const System& system, const System& before, Form wanted, Form now);

}  // namespace proxflock::mpc
