// Hands a loop's step to the caller.
#pragma once

#include <vector>

#include "host/batch/outputs.hpp"
#include "host/mpc/arguments.hpp"
#include "host/mpc/loop.hpp"

namespace proxflock::mpc {

/// Those of a view's arrays that show its device.
[[nodiscard]] std::vector<OnGpu> on_gpu(const StepView& out);
/// Checks that the view has room for a step of that shape, and that no two of its arrays overlap.
Outputs check_room(const StepView& out, const Dimensions& size, const Shape& shape);
void check_room(std::string_view name, std::span<const double> array, Index size);

/// After `Loop::advance` and `Loop::forecast`.
void deliver(const Loop& loop, const Answers& answers, const StepView& out);
[[nodiscard]] Step download(const Loop& loop, const Answers& answers, Info info, bool batched);
/// A copy on the host of a checked view.
[[nodiscard]] Step download(const StepView& view, const Shape& shape, const Options& options);

}  // namespace proxflock::mpc
