// A model's second-order cones: their sizes, and which of them a QP needs.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "host/mpc/system.hpp"

namespace proxflock::mpc {

/// |v[1:]|
[[nodiscard]] double tail_norm(std::span<const double> v);

/// Sizes that came as an array on the host.
[[nodiscard]] std::vector<std::int32_t> read_cone_sizes(const Data& sizes);

/// Checks the sizes against the arrays' shapes, gives them to the system, and drops the arrays of its earlier
/// cones that do not stay. The given arrays are still to be read.
void replace_cones(const Cones& cones, System& system);

enum class ConeRole : std::uint8_t {
  absent,  ///< It holds whatever the plan is, as a terminal set does before the last stage.
  firm,    ///< It has no states, and is never relaxed.
  yielding,
};

/// By stage, and by row of the system's cones.
[[nodiscard]] std::vector<ConeRole> cone_roles(const System& system);

}  // namespace proxflock::mpc
