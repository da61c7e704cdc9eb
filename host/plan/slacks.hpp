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

/// Gives kSlack to those of the `candidates` whose rows can take them. A row takes two that are flat. An
/// inequality also takes one that is not, or two with the same entry on P's `diagonal`. A slack's two rows
/// must have one pattern, as the two sides of a limit do.
void mark_slacks(const Batch& batch, std::span<const int> candidates, std::span<const double> diagonal,
                 Traits& traits);

}  // namespace proxflock
