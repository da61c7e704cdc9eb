// Where an instance waits for the others on a GPU's multiprocessor. See cuda/convoy.hpp for why.
#pragma once

#include <cstdint>

#include "kernels/core/target.hpp"

namespace proxflock::kernels {

/// A step has three legs: the factorisation or what leads to a search; the solves or the search; and the
/// verdict. From one instance to the next there are three too: storing, loading and starting.
enum class Leg : std::uint8_t { first, second, third };
inline constexpr int kLegs = 3;

inline namespace PROXFLOCK_TARGET {

/// It is collective, and changes no result.
template <class Team>
PROXFLOCK_INLINE void begin_leg(const Team& /*team*/, [[maybe_unused]] Leg leg) {
  if constexpr (Team::kWarps) {
    Team::begin_leg(leg);
  }
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
