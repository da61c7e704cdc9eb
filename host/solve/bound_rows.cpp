#include "host/solve/bound_rows.hpp"

#include <algorithm>
#include <cmath>

#include "host/batch/arrays.hpp"

namespace proxflock {

std::vector<int> rows_that_are_bounds(const Batch& batch, const Shape& shape, const Options& options) {
  const Array& A = batch.A.values;
  if (!A.given || A.constant || A.slope || A.memory == Memory::device || shape.count == 0 ||
      has_terms(batch) || options.on_infeasible == OnInfeasible::relax) {
    return {};
  }
  std::vector<int> folded(shape.rows);
  std::vector<int> nonzeros(shape.rows);
  for_entries(batch.A.pattern, [&](int i, int j, int k) {
    if (A.data[k] != 0) {
      folded[i] = nonzeros[i]++ == 0 && std::abs(A.data[k]) == 1 ? static_cast<int>(A.data[k]) * (j + 1) : 0;
    }
  });
  const auto is_empty = [&] { return std::ranges::count(folded, 0) == shape.rows; };
  if (A.count != kShared && !is_empty()) {
    std::vector<std::pair<int, int>> entries;
    for_entries(batch.A.pattern, [&](int i, int /*j*/, int k) {
      if (folded[i] != 0) {
        entries.emplace_back(i, k);
      }
    });
    for (Index instance = 1; instance < shape.count && !entries.empty(); ++instance) {
      const double* values = A.data + (instance * A.length);
      bool differs = false;
      for (const auto& [i, k] : entries) {
        if (values[k] != A.data[k]) {
          folded[i] = 0;
          differs = true;
        }
      }
      if (differs) {
        std::erase_if(entries, [&](const auto& entry) { return folded[entry.first] == 0; });
      }
    }
  }
  return is_empty() ? std::vector<int>{} : folded;
}

}  // namespace proxflock
