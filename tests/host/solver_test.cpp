// What the C++ API adds to the behaviour that tests/python covers: views, the caller's buffers, and
// exceptions.
#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <limits>
#include <stdexcept>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "proxflock/proxflock.hpp"

namespace proxflock {
namespace {

constexpr double kTolerance = 1e-6;
constexpr std::array kIdentity{1.0, 0.0, 0.0, 1.0};
constexpr std::array kOnes{1.0, 1.0};
constexpr std::array kPull{-3.0, -1.0};

/// The point nearest to (3, 1) with x0 + x1 <= u: both move down by (4 - u) / 2.
Batch projection(const Array& u) {
  return {.P = shared(dense_pattern(2, 2), kIdentity),
          .q = shared(kPull),
          .A = shared(dense_pattern(1, 2), kOnes),
          .u = u};
}

void expect_near(std::span<const double> found, const std::vector<double>& expected) {
  ASSERT_EQ(found.size(), expected.size());
  for (std::size_t i = 0; i < found.size(); ++i) {
    EXPECT_NEAR(found[i], expected[i], kTolerance) << "entry " << i;
  }
}

/// The message of the std::invalid_argument that `call` throws.
template <class Call>
std::string refusal(Call call) {
  try {
    static_cast<void>(call());
  } catch (const std::invalid_argument& error) {
    return error.what();
  }
  return "no exception";
}

TEST(Solve, GivesPointsMultipliersAndStatuses) {
  const std::array u{2.0, 9.0, std::numeric_limits<double>::quiet_NaN()};
  const Result result = solve(projection(batched(u, 3)));
  EXPECT_EQ(result.shape, (Shape{.count = 3, .variables = 2, .rows = 1, .batched = true}));
  EXPECT_EQ(result.status, (std::vector{Status::solved, Status::solved, Status::invalid_data}));
  expect_near(result.x_of(0), {2, 0});
  expect_near(result.y_of(0), {1});
  expect_near(result.x_of(1), {3, 1});
  EXPECT_NEAR(result.objective[0], -4, kTolerance);
  EXPECT_TRUE(std::isnan(result.x_of(2)[0]));
  EXPECT_FALSE(result.all_ok());
  EXPECT_THROW(static_cast<void>(result.x_of(3)), std::out_of_range);
}

TEST(Solve, ReadsEveryLayout) {
  // A = [1 2; 0 1], so Ax = (4, 1) gives x = (2, 1). The CSC pattern is unsorted, and splits the 2.
  const std::array rows{1.0, 2.0, 0.0, 1.0};
  const std::array columns{1.0, 0.0, 2.0, 1.0};
  const std::array entries{1.0, 1.0, 0.5, 1.5};
  const std::array<std::int32_t, 3> starts{0, 1, 4};
  const std::array<std::int32_t, 4> indices{0, 1, 0, 0};
  const std::array b{4.0, 1.0};
  for (const Matrix& A :
       {shared(dense_pattern(2, 2), rows), shared(dense_pattern(2, 2, Layout::column_major), columns),
        shared(csc_pattern(2, 2, starts, indices), entries)}) {
    expect_near(solve({.q = shared(kOnes), .A = A, .l = shared(b), .u = shared(b)}).x, {2, 1});
  }
}

TEST(Solve, ExpandsAffineArrays) {
  const std::array base{2.0};
  const std::array slope{-2.0};
  const std::array theta{0.0, 1.0};
  Batch batch = projection(affine(base, dense_pattern(1, 1), slope));
  batch.theta = batched(theta, 2);
  expect_near(solve(batch).x, {2, 0, 1, -1});
}

TEST(Solve, GivesARayForAnUnboundedInstanceAlone) {
  const Result result = solve({.q = shared(kPull), .lb = constant(0)});
  ASSERT_EQ(result.status[0], Status::unbounded);
  EXPECT_GT((3 * result.ray(0)[0]) + result.ray(0)[1], 0);
  EXPECT_THROW(static_cast<void>(solve(projection(constant(2))).ray(0)), std::invalid_argument);
}

TEST(Solve, WritesIntoTheCallersBuffersOfTheRightSize) {
  const Batch batch = projection(constant(2));
  Result room(shape_of(batch));
  std::array<double, 3> x{0, 0, 7};
  ResultView view = room.view();
  view.x = std::span(x).first(2);
  EXPECT_EQ(solve(batch, {}, {}, view).device, "cpu");
  expect_near(x, {2, 0, 7});
  view.x = std::span(x).first(1);
  EXPECT_NE(refusal([&] { return solve(batch, {}, {}, view); }).find("expected"), std::string::npos);
}

TEST(Solve, NamesABadArgument) {
  const std::array<std::int32_t, 3> starts{0, 1, 2};
  const std::array<std::int32_t, 2> outside{0, 1};
  Batch batch = projection(shared(kOnes));
  EXPECT_TRUE(refusal([&] { return solve(batch); }).starts_with("u: "));
  batch = projection(constant(2));
  EXPECT_TRUE(refusal([&] { return solve(batch, {.eps_abs = -1}); }).starts_with("eps_abs"));
  batch.A = shared(csc_pattern(1, 2, starts, outside), kOnes);
  EXPECT_TRUE(refusal([&] { return solve(batch); }).starts_with("A: "));
  batch.A = shared(dense_pattern(1, 2), kIdentity);
  EXPECT_TRUE(refusal([&] { return solve(batch); }).starts_with("A: "));
  EXPECT_TRUE(refusal([] { return solve({}); }).starts_with("q: "));
}

TEST(Solver, CopiesItsDataAndSurvivesAMove) {
  std::vector u{2.0, 0.0};
  Solver first(projection(batched(u, 2)));
  std::ranges::fill(u, 9.0);
  Solver solver = std::move(first);
  expect_near(solver.solve().x, {2, 0, 1, -1});
  solver.update({.u = batched(u, 2)});
  expect_near(solver.solve(previous).x, {3, 1, 3, 1});
}

TEST(Solver, StartsFromTheBuffersThatItWrites) {
  const std::array u{2.0, 0.0};
  Solver solver(projection(batched(u, 2)));
  Result result = solver.solve();
  solver.update({.lb = constant(0)});
  solver.solve(result.start(), result.view());
  EXPECT_TRUE(result.all_ok());
  expect_near(result.x, {2, 0, 0, 0});
}

TEST(Solver, StaysAsItWasAfterARefusal) {
  Solver solver(projection(constant(2)));
  EXPECT_THROW(solver.update({.q = shared(kOnes), .ub = shared(kIdentity)}), std::invalid_argument);
  EXPECT_THROW(solver.set_options({.max_iterations = -1}), std::invalid_argument);
  EXPECT_EQ(solver.options().max_iterations, Options{}.max_iterations);
  expect_near(solver.solve().x, {2, 0});
}

TEST(Solver, RefusesACallWhileAnotherRuns) {
  // Far more work than the 50 ms before the first report, which ends the solve.
  const std::vector u(1'000'000, 2.0);
  Solver solver(projection(batched(u, std::ssize(u))));
  solver.set_options({.method = Method::interior, .threads = 1, .progress = [&](Index, Index) {
                        solver.update({.u = constant(0)});
                      }});
  EXPECT_THROW(static_cast<void>(solver.solve()), BusyError);
  solver.set_options({});
  solver.update({.u = constant(0)});
  expect_near(solver.solve().x, {1, -1});
}

TEST(Differentiate, GivesEachArrayThatWasGivenItsGradient) {
  const std::array u{2.0, 9.0};
  const Batch batch = projection(batched(u, 2));
  const Gradients found = differentiate(batch, solve(batch), {.x = constant(1)});
  expect_near(found.u, {1, 0});
  expect_near(found.q, {-1, -1});
  expect_near(found.A, {-2, 0});
  EXPECT_TRUE(found.l.empty());
  EXPECT_EQ(found.degenerate, std::vector<std::int8_t>(2));
}

TEST(Cones, AreSolvedUpdatedAndDifferentiated) {
  // The point nearest to (3, 4) within a radius r is r (0.6, 0.8).
  const std::array q{-3.0, -4.0};
  const std::array G{0.0, 0.0, 1.0, 0.0, 0.0, 1.0};
  const std::array h{1.0, 0.0, 0.0, 9.0, 0.0, 0.0};
  const std::array<std::int32_t, 1> cones{3};
  Batch batch{.P = shared(dense_pattern(2, 2), kIdentity),
              .q = shared(q),
              .G = shared(dense_pattern(3, 2), G),
              .h = batched(h, 2),
              .cones = cones};
  Solver solver(batch);
  const Result result = solver.solve();
  expect_near(result.x, {0.6, 0.8, 3, 4});
  expect_near(result.w, {-4, 2.4, 3.2, 0, 0, 0});
  expect_near(differentiate(batch, result, {.x = constant(1)}).h, {1.4, -0.968, -1.024, 0, 0, 0});

  const std::array other{2.0, 0.0, 0.0, -1.0, 0.0, 0.0};
  solver.update({.h = batched(other, 2)});
  const Result next = solver.solve(result.start());
  expect_near(std::span(next.x).first(2), {1.2, 1.6});
  EXPECT_EQ(next.status[1], Status::infeasible);

  const std::array<std::int32_t, 1> too_few{2};
  batch.cones = too_few;
  EXPECT_NE(refusal([&] { return solve(batch); }).find("cones"), std::string::npos);
}

TEST(Differentiate, RefusesBuffersThatItReads) {
  std::array bound{2.0};
  std::array seed{1.0, 0.0};
  const Batch batch = projection(shared(bound));
  Result result = solve(batch);
  const auto refusal_of = [&](const GradientView& out) {
    return refusal([&] { differentiate(batch, result.start(), {.x = shared(seed)}, {}, out); });
  };
  EXPECT_NE(refusal_of({.u = bound}).find("overlaps u"), std::string::npos);
  EXPECT_NE(refusal_of({.q = seed}).find("overlaps the seed"), std::string::npos);
  EXPECT_NE(refusal_of({.q = result.x}).find("overlaps the solution"), std::string::npos);
}

TEST(Differentiate, TakesAnL1TermAndAnAffineArray) {
  // x = shrink(-q, 1), with q = (1, 1) + theta (-4, 0).
  const std::array slope{-4.0, 0.0};
  const std::array l1{1.0, 2.0};
  const std::array theta{1.0, 0.25, -1.0};
  const Batch batch{.P = shared(dense_pattern(2, 2), kIdentity),
                    .q = affine(kOnes, dense_pattern(2, 1), slope),
                    .l1 = shared(l1),
                    .theta = batched(theta, 3)};
  const Result result = solve(batch);
  const Gradients found = differentiate(batch, result, {.x = constant(1)});
  expect_near(found.theta, {4, 0, 4});
  expect_near(found.q, {-2, 0});
  expect_near(found.l1, {0, 0});

  std::array<double, 6> parts{};
  differentiate(batch, result.start(), {.x = constant(1)}, {}, {.l1 = parts});
  expect_near(parts, {-1, 0, 0, 0, 1, 0});
  EXPECT_THROW(differentiate(batch, result.start(), {}, {}, {.soft_linear = parts}), std::invalid_argument);
}

TEST(Differentiate, SmoothsAnLp) {
  // The central point has x q = k.
  const std::array q{1.0, 2.0};
  const Batch batch{.q = shared(q), .lb = constant(0)};
  const Result result = solve(batch);
  expect_near(differentiate(batch, result, {.x = constant(1)}, {}, 0.5).q, {-0.5, -0.125});
  EXPECT_THROW(std::ignore = differentiate(batch, result, {}, {}, -1), std::invalid_argument);
}

TEST(Differentiate, ChecksTheCallersBuffers) {
  const Batch batch = projection(constant(2));
  const Result result = solve(batch);
  std::array<double, 1> one{};
  differentiate(batch, result.start(), {.x = shared(kPull)}, {}, {.u = one});
  expect_near(one, {-2});
  EXPECT_THROW(differentiate(batch, result.start(), {}, {}, {.q = one}), std::invalid_argument);
  EXPECT_THROW(differentiate(batch, {.x = shared(kOnes)}, {}, {}, {.u = one}), std::invalid_argument);
}

}  // namespace
}  // namespace proxflock
