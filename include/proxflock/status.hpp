// The enumerations that a result holds for each instance.
#pragma once

#include <cstdint>
#include <string_view>

namespace proxflock {

/// Zero is no status, so that zeroed memory never reads as solved.
enum class Status : std::int8_t {
  solved = 1,
  infeasible = 2,  ///< y and z are a Farkas certificate; x is NaN.
  unbounded = 3,   ///< x is feasible, and z holds the ray.
  relaxed = 4,     ///< Infeasible; x is the optimum among the points of least row violation.
  iteration_limit = 5,
  time_limit = 6,
  numerical_error = 7,
  nonconvex = 8,
  invalid_data = 9,
  feasible = 10,       ///< From `find_feasible`: x is feasible and costs at most the level.
  level_too_low = 11,  ///< From `find_feasible`: x is feasible, and no feasible point is cheap enough.
};

/// In a result, `automatic` marks an instance that was settled before any method ran.
enum class Method : std::int8_t { automatic = 0, interior = 1, newton = 2, pvm = 3 };

/// Lower case, as in "iteration_limit".
[[nodiscard]] std::string_view to_string(Status status);
/// "auto", "interior", "newton" or "pvm".
[[nodiscard]] std::string_view to_string(Method method);

}  // namespace proxflock
