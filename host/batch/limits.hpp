// The stated limits. One instance is indexed by 32-bit integers, and a batch by 64-bit ones.
#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

#include "proxflock/views.hpp"

namespace proxflock {

inline constexpr Index kMostDimension = 20'000'000;     ///< Variables, and rows.
inline constexpr Index kMostNonzeros = 250'000'000;     ///< Stored entries of P, and of A.
inline constexpr Index kMostFill = 1'000'000'000;       ///< Entries of the factor.
inline constexpr Index kMostWorkspace = 2'000'000'000;  ///< Doubles for one instance.
inline constexpr Index kMostInstances = Index{1} << 40;

/// Throws std::invalid_argument where `needed` is past `limit`.
inline void require_within(Index needed, Index limit, std::string_view what) {
  if (needed > limit) {
    throw std::invalid_argument(std::string(what) + ": " + std::to_string(needed) + " is past the limit of " +
                                std::to_string(limit));
  }
}

}  // namespace proxflock
