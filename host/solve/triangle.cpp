#include "host/solve/triangle.hpp"

#include <Eigen/SparseCore>
#include <algorithm>
#include <cmath>
#include <numeric>

#include "host/batch/arrays.hpp"
#include "host/solve/sample.hpp"

namespace proxflock {
namespace {

/// The most values that one copy brings from a device.
constexpr Index kCopiedValues = 1 << 20;

bool agree(double below, double above) {
  constexpr double kAgreement = 1e-3;
  return std::abs(above - below) < kAgreement * std::abs(below);
}

/// One instance's P has a nonzero entry below the diagonal that agrees with its mirror.
bool mirrors_an_entry(const Pattern& pattern, std::span<const double> values) {
  const bool dense = pattern.layout != Layout::csc;
  const Index n = pattern.rows;
  bool found = false;
  for_entries(pattern, [&](int i, int j, int k) {
    found = found || (i > j && (dense ? agree(values[k], values[(k % n * n) + (k / n)]) : values[k] != 0));
  });
  if (dense || !found) {
    return found;
  }
  std::vector<Eigen::Triplet<double>> entries;
  for_entries(pattern, [&](int i, int j, int k) { entries.emplace_back(i, j, values[k]); });
  Eigen::SparseMatrix<double> P(n, n);
  P.setFromTriplets(entries.begin(), entries.end());  // It sums duplicates.
  return std::ranges::any_of(entries, [&](const Eigen::Triplet<double>& at) {
    return at.row() > at.col() && agree(P.coeff(at.row(), at.col()), P.coeff(at.col(), at.row()));
  });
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
