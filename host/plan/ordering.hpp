// Orders of elimination: each lists the KKT indices from first to last.
#pragma once

#include <span>
#include <vector>

#include "host/plan/presolve.hpp"

namespace proxflock {

/// Approximate minimum degree: little arithmetic.
[[nodiscard]] std::vector<int> minimum_degree_order(const KktGraph& graph);

/// First the variables that P does not couple, then minimum degree on what they leave. Their columns of A
/// need no copy, and update in large groups. Returns nothing where they alone take more than `budget`
/// multiply-adds. The variable of each of the `pairs` directly follows its row instead, which gives it a
/// pivot where P has none.
[[nodiscard]] std::vector<int> variables_first_order(const KktGraph& graph, double budget,
                                                     std::span<const Link> pairs = {});

/// Rounds of independent nodes of low degree: more arithmetic, and a short elimination tree. It forms the
/// fill explicitly, and returns nothing once that has taken more than `budget` operations. The `first`
/// nodes make a round of their own, and the `pairs` are as above.
[[nodiscard]] std::vector<int> independent_set_order(const KktGraph& graph, double budget,
                                                     std::span<const int> first = {},
                                                     std::span<const Link> pairs = {});

}  // namespace proxflock
