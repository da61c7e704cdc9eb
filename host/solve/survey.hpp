// The two things that depend on the values of a whole batch. Both read a few instances, wherever they lie.
#pragma once

#include <vector>

#include "proxflock/options.hpp"
#include "proxflock/result.hpp"

namespace proxflock {

/// For each KKT index, its kernels::Role in the shared reduction; empty where the batch cannot use that. A
/// row is an equality where most of a sample of the instances make it one. Bounds on a device that must stay
/// `unseen` count as inequalities.
[[nodiscard]] std::vector<int> constraint_roles(const Batch& batch, const Shape& shape,
                                                const Options& options, bool unseen = false);

/// Whether P is given by its upper triangle alone: no instance mirrors an entry below the diagonal.
[[nodiscard]] bool gives_upper_triangle(const Batch& batch, const Shape& shape, const Options& options);

}  // namespace proxflock
