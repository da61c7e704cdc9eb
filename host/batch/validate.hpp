// Checks of shapes, patterns and options. Each throws std::invalid_argument, naming the argument.
// `shape_of`, in the public API, checks the batch itself.
#pragma once

#include "proxflock/solver.hpp"

namespace proxflock {

/// `shape_of` for a batch whose patterns have been checked before.
[[nodiscard]] Shape shape_of_known_patterns(const Batch& batch);

void validate(const Options& options, const Batch& batch, const Shape& shape);
void validate(const Start& start, const Shape& shape);
void validate(const ResultView& out, const Shape& shape);
/// Refuses l1 and soft terms on behalf of `who`.
void require_smooth(const Batch& batch, std::string_view who, std::string_view advice);

}  // namespace proxflock
