// Which variables stand for soft rows and l1 terms, by the pattern.
#pragma once

#include <span>
#include <vector>

#include "host/plan/traits.hpp"

namespace proxflock {

/// The variables with one bound, where `lean` is not zero, that P does not couple, and that lie in one hard
/// row or in two.
[[nodiscard]] std::vector<int> possible_slacks(const Batch& batch, const Traits& traits,
                                               std::span<const int> lean);

/// Gives kSlack to those of the `candidates` whose rows can take them. A row takes two that are flat, or as
/// an inequality one that is not. A slack's two rows must have one pattern, as the two sides of a limit do.
void mark_slacks(const Batch& batch, std::span<const int> candidates, Traits& traits);

}  // namespace proxflock
