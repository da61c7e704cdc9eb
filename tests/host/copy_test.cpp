#include "host/cpu/copy.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <cstddef>
#include <numeric>
#include <span>
#include <vector>

namespace proxflock {
namespace {

/// Copies within one array, and compares the whole of it with what a plain loop leaves.
bool copies(std::size_t from, std::size_t to, std::size_t count, int threads, Reading reading) {
  std::vector<double> values(std::max(from, to) + count + 2);
  std::iota(values.begin(), values.end(), 0.0);
  std::vector<double> expected = values;
  for (std::size_t k = 0; k < count; ++k) {
    expected[to + k] = values[from + k];
  }
  copy_values(std::span(values).subspan(from, count), values.data() + to, threads, reading);
  return values == expected;
}

TEST(Copy, TakesAnyLengthAlignmentAndOverlap) {
  for (const std::size_t count : {0, 5, 140'001, 600'000, 600'001}) {
    for (const std::size_t distance : {std::size_t{0}, std::size_t{3}, count, count + 1}) {
      for (const Reading reading : {Reading::soon, Reading::seldom}) {
        EXPECT_TRUE(copies(0, distance, count, 3, reading)) << count << " forward by " << distance;
        EXPECT_TRUE(copies(1 + distance, 1, count, 1, reading)) << count << " back by " << distance;
      }
    }
  }
}

}  // namespace
}  // namespace proxflock
