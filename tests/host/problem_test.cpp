#include "proxflock/problem.hpp"

#include <gtest/gtest.h>

#include <stdexcept>
#include <vector>

#include "proxflock/solver.hpp"
#include "proxflock/stored.hpp"

namespace proxflock {
namespace {

/// curvature * x^2 / 2 + slope * x, whose stationary point is -slope / curvature.
Problem parabola(double curvature, double slope) {
  return {.P = {1, 1, {0, 1}, {0}, {curvature}}, .q = {slope}, .maximize = curvature < 0};
}

TEST(SolveMany, AnswersComeInOrderAndInEachProblemsSense) {
  const std::vector<Problem> problems{
      parabola(2, -2), {.q = {1, -1}, .lb = {3, 0}, .ub = {9, 1}, .c = 5}, parabola(-2, 4), parabola(1, -3)};
  const std::vector<Result> results = solve_many(problems);
  const std::vector<std::pair<double, double>> expected{{1, -1}, {3, 7}, {2, 4}, {3, -4.5}};
  ASSERT_EQ(results.size(), expected.size());
  for (std::size_t at = 0; at < results.size(); ++at) {
    EXPECT_TRUE(results[at].all_ok() && !results[at].shape.batched);
    EXPECT_NEAR(results[at].x[0], expected[at].first, 1e-7);
    EXPECT_NEAR(results[at].objective[0], expected[at].second, 1e-7);
  }
  EXPECT_TRUE(solve_many({}).empty());
}

TEST(SolveMany, ABadShapeNamesItsProblem) {
  std::vector<Problem> problems{parabola(1, 1), parabola(1, 1)};
  problems[1].lb = {0, 0};
  try {
    (void)solve_many(problems);
    FAIL();
  } catch (const std::invalid_argument& error) {
    EXPECT_TRUE(std::string_view(error.what()).starts_with("problem 1: lb")) << error.what();
  }
}

TEST(SolveGroups, EqualArraysAreShared) {
  const std::vector<StoredBatch> batches{store(parabola(2, 1)), store({.q = {1}}), store(parabola(2, 3))};
  std::vector<std::pair<Index, Index>> counts;
  const std::vector<Group> groups = solve_groups(batches, {}, [&](const Batch& batch, const Options&) {
    counts.emplace_back(batch.P.values.count, batch.q.count);
    return Result(shape_of(batch));
  });
  EXPECT_EQ(counts, (std::vector<std::pair<Index, Index>>{{kShared, 2}, {kShared, kShared}}));
  EXPECT_EQ(groups[0].members, (std::vector<std::size_t>{0, 2}));
}

}  // namespace
}  // namespace proxflock
