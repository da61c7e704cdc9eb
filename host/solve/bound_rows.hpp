// The rows that are bounds on one variable.
#pragma once

#include <vector>

#include "proxflock/options.hpp"
#include "proxflock/result.hpp"

namespace proxflock {

/// Traits::folded. It reads those rows in every instance, and so finds none where A is not on the host. There
/// are none either where a row may give way, or an l1 term may fix a variable.
[[nodiscard]] std::vector<int> rows_that_are_bounds(const Batch& batch, const Shape& shape,
                                                    const Options& options);

}  // namespace proxflock
