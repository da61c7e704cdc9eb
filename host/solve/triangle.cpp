#include "host/solve/triangle.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "host/batch/arrays.hpp"
#include "host/solve/sample.hpp"

namespace proxflock {
namespace {

/// The most values that one copy brings from a device.
constexpr Index kCopiedValues = 1 << 20;

/// With duplicates summed.
double entry_of(const Pattern& pattern, std::span<const double> values, Index i, Index j) {
  if (pattern.layout != Layout::csc) {
    return values[pattern.layout == Layout::row_major ? (i * pattern.columns) + j : (j * pattern.rows) + i];
  }
  double sum = 0;
  for (int k = pattern.column_starts[j]; k < pattern.column_starts[j + 1]; ++k) {
    sum += pattern.row_indices[k] == i ? values[k] : 0;
  }
  return sum;
}

/// One instance's P has a nonzero entry below the diagonal that agrees with its mirror.
bool mirrors_an_entry(const Pattern& pattern, std::span<const double> values) {
  constexpr double kAgreement = 1e-3;
  bool found = false;
  for_entries(pattern, [&](int i, int j, int k) {
    if (!found && i > j && values[k] != 0) {
      const double below = entry_of(pattern, values, i, j);
      found = std::abs(entry_of(pattern, values, j, i) - below) < kAgreement * std::abs(below);
    }
  });
  return found;
}

}  // namespace

bool gives_upper_triangle(const Batch& batch, const Shape& shape, const Options& options) {
  const Pattern& pattern = batch.P.pattern;
  const bool has_lower = has_lower_entries(pattern);
  const Index length = pattern.size();
  const Index instances = is_shared(batch.P.values) ? 1 : shape.count;
  for (Index first = 0, count = 1; has_lower && first < instances; first += count) {
    count = first == 0 ? 1 : std::clamp<Index>(kCopiedValues / length, 1, instances - first);
    std::vector<Index> chosen(count);
    std::iota(chosen.begin(), chosen.end(), first);
    Sample sample(batch.P.values, batch.theta, length, 0, chosen, options);
    for (Index k = 0; k < count; ++k) {
      if (mirrors_an_entry(pattern, sample[k])) {
        return false;
      }
    }
  }
  return true;
}

}  // namespace proxflock
