// What depends on the values of a whole batch. These read a few instances, wherever they lie.
#pragma once

#include "host/plan/traits.hpp"
#include "proxflock/options.hpp"
#include "proxflock/result.hpp"

namespace proxflock {

/// Arrays on a device that must stay `unseen` are taken to be inequalities, and of any weight.
[[nodiscard]] Traits survey(const Batch& batch, const Shape& shape, const Options& options,
                            bool unseen = false);

/// Whether a batch needs a new survey after these changes. The equalities among bounds that vary stay those
/// of the set-up.
[[nodiscard]] bool outdates(const Batch& changes, const Traits& traits, const Batch& batch,
                            const Shape& shape, const Options& options);

}  // namespace proxflock
