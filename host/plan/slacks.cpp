#include "host/plan/slacks.hpp"

#include <algorithm>

#include "host/batch/arrays.hpp"
#include "host/plan/graph.hpp"

namespace proxflock {
namespace {

/// The rows of a column of A that are not folded, but no more than three.
std::vector<int> rows_of(const Pattern& pattern, const Traits& traits, int j) {
  std::vector<int> rows;
  for (int k = pattern.column_starts[j]; k < pattern.column_starts[j + 1] && rows.size() < 3; ++k) {
    if (!traits.is_folded(pattern.row_indices[k])) {
      rows.push_back(pattern.row_indices[k]);
    }
  }
  return rows;
}

}  // namespace

std::vector<int> possible_slacks(const Batch& batch, const Traits& traits, std::span<const int> lean) {
  const Pattern& A = batch.A.pattern;
  const auto n = static_cast<int>(lean.size());
  if (A.layout != Layout::csc || A.size() == 0 || batch.l1.given || std::ranges::count(lean, 0) == n) {
    return {};
  }
  std::vector<bool> coupled(n);
  for_entries(batch.P.pattern, [&](int i, int j, int /*k*/) {
    if (i != j) {
      coupled[i] = coupled[j] = true;
    }
  });
  const auto is_hard = [&](int i) { return (traits.of[n + i] & ~kEqual) == kBounded; };
  std::vector<int> found;
  for (int j = 0; j < n; ++j) {
    if (lean[j] != 0 && !coupled[j]) {
      const std::vector<int> rows = rows_of(A, traits, j);
      if ((rows.size() == 1 || (rows.size() == 2 && rows[0] != rows[1])) &&
          std::ranges::all_of(rows, is_hard)) {
        found.push_back(j);
      }
    }
  }
  return found;
}

void mark_slacks(const Batch& batch, std::span<const int> candidates, std::span<const double> diagonal,
                 Traits& traits) {
  const Pattern& A = batch.A.pattern;
  const auto n = static_cast<int>(A.columns);
  const OwnedLists slacks = gather_lists(static_cast<int>(A.rows), [&](auto emit) {
    for (const int j : candidates) {
      for (const int i : rows_of(A, traits, j)) {
        emit(i, j, 0);
      }
    }
  });
  const OwnedLists columns = gather_lists(static_cast<int>(A.rows), [&](auto emit) { for_entries(A, emit); });
  int marked = 0;
  for (const int j : candidates) {
    const std::vector<int> rows = rows_of(A, traits, j);
    const auto takes = [&](int i) {
      const bool equality = (traits.of[n + i] & kEqual) != 0;
      return slacks[i].size() <= 2 && diagonal[slacks[i].front()] == diagonal[slacks[i].back()] &&
             !(equality && (diagonal[j] != 0 || rows.size() > 1));
    };
    if (std::ranges::all_of(rows, takes) && std::ranges::equal(columns[rows.front()], columns[rows.back()]) &&
        ++marked < n) {
      traits.of[j] |= kSlack;
    }
  }
}

}  // namespace proxflock
