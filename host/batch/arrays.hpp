// The arrays of a batch, as a list.
#pragma once

#include <array>
#include <string_view>

#include "proxflock/result.hpp"
#include "proxflock/views.hpp"

namespace proxflock {

inline constexpr int kArrayCount = 14;

/// In the order of Batch, and of kernels::Inputs.
inline constexpr std::array<std::string_view, kArrayCount> kArrayNames{
    "P",     "q",    "A", "l", "u", "lb", "ub", "c", "l1", "l1_center", "soft_linear", "soft_quadratic",
    "level", "theta"};

template <class SomeBatch>
[[nodiscard]] auto arrays_of(SomeBatch& batch) {
  return std::array{&batch.P.values, &batch.q,         &batch.A.values,    &batch.l,
                    &batch.u,        &batch.lb,        &batch.ub,          &batch.c,
                    &batch.l1,       &batch.l1_center, &batch.soft_linear, &batch.soft_quadratic,
                    &batch.level,    &batch.theta};
}

/// The entries that each array has in one instance.
[[nodiscard]] inline std::array<Index, kArrayCount> lengths_of(const Batch& batch, const Shape& shape) {
  const Index n = shape.variables;
  const Index m = shape.rows;
  return {batch.P.pattern.size(), n, batch.A.pattern.size(), m, m, n, n, 1, n, n, m, m, 1,
          batch.theta.length};
}

/// Whether every instance has the same values.
[[nodiscard]] inline bool is_shared(const Array& array) { return array.count == kShared && !array.slope; }

/// visit(row, column, k) for each stored entry k of a pattern, in the order of storage.
template <class Visit>
void for_entries(const Pattern& pattern, Visit visit) {
  const auto rows = static_cast<int>(pattern.rows);
  const auto columns = static_cast<int>(pattern.columns);
  int k = 0;
  if (pattern.layout == Layout::row_major) {
    for (int i = 0; i < rows; ++i) {
      for (int j = 0; j < columns; ++j) {
        visit(i, j, k++);
      }
    }
    return;
  }
  for (int j = 0; j < columns && pattern.size() > 0; ++j) {
    if (pattern.layout == Layout::csc) {
      for (; k < pattern.column_starts[j + 1]; ++k) {
        visit(pattern.row_indices[k], j, k);
      }
    } else {
      for (int i = 0; i < rows; ++i) {
        visit(i, j, k++);
      }
    }
  }
}

}  // namespace proxflock
