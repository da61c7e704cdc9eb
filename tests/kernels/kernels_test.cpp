// The kernels' arithmetic, the planner's counts and the KKT solvers, against plain dense computations.
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <random>
#include <vector>

#include "host/plan/elimination.hpp"
#include "host/plan/ordering.hpp"
#include "host/solve/data.hpp"
#include "kernels/cpu/serial_team.hpp"
#include "kernels/load/matrices.hpp"
#include "proxflock/proxflock.hpp"

namespace proxflock {
namespace {

using kernels::Vector;

TEST(Arithmetic, PowersOfTwoBringAValueNearOne) {
  for (int exponent = -300; exponent <= 300; ++exponent) {
    for (const double fraction : {1.0, 1.3, 1.999}) {
      const double value = std::ldexp(fraction, exponent);
      EXPECT_EQ(value * kernels::inverse_power(value), fraction);
      const double root = kernels::inverse_root_power(value);
      EXPECT_EQ(value * root * root, exponent % 2 == 0 ? fraction : fraction / 2);
    }
  }
}

TEST(Arithmetic, ACompensatedSumKeepsWhatRoundingLoses) {
  kernels::CompensatedSum<double> sum;
  sum.add(1 + 0x1p-30, 1 - 0x1p-30);
  sum.add(0x1p70);
  sum.add(-0x1p70);
  EXPECT_EQ(sum.value(), 1.0);
  kernels::CompensatedSum<double> difference;
  difference.add(1 + 0x1p-30, 1 - 0x1p-30);
  difference.add(-1.0);
  EXPECT_EQ(difference.value(), -0x1p-60);
}

/// A random convex problem. Neighbouring columns of A often share their rows, so that leaves form groups.
struct Random {
  std::mt19937 engine;
  SparseMatrix P;
  SparseMatrix A;

  explicit Random(unsigned seed) : engine(seed) {
    const int n = 1 + static_cast<int>(engine() % 40);
    const int m = static_cast<int>(engine() % 30);
    const double p_density = seed % 2 == 0 ? 0 : uniform() * uniform();
    const double a_density = uniform();
    P = {.rows = n, .columns = n};
    A = {.rows = m, .columns = n};
    std::vector<bool> used(m);
    for (int j = 0; j < n; ++j) {
      for (int i = 0; i <= j; ++i) {
        store(P, i, i == j || uniform() < p_density, i == j ? n : uniform());
      }
      const bool fresh = j == 0 || uniform() < 0.3;
      for (int i = 0; i < m; ++i) {
        used[i] = fresh ? uniform() < a_density : used[i];
        store(A, i, used[i] || uniform() < 0.03, uniform() - 0.5);
      }
      P.column_starts.push_back(static_cast<int>(P.values.size()));
      A.column_starts.push_back(static_cast<int>(A.values.size()));
    }
  }

  double uniform() { return std::uniform_real_distribution<double>()(engine); }

  static void store(SparseMatrix& matrix, int row, bool stored, double value) {
    if (stored) {
      matrix.row_indices.push_back(row);
      matrix.values.push_back(value);
    }
  }

  [[nodiscard]] Batch batch() const { return {.P = shared(P), .q = constant(0), .A = shared(A)}; }
};

std::vector<int> counts_by_elimination(const KktGraph& graph, const Elimination& tree) {
  const int size = graph.size();
  std::vector filled(size, std::vector<bool>(size));
  std::vector<int> counts(size);
  for (int k = 0; k < size; ++k) {
    for (const int other : graph.neighbours[tree.node[k]]) {
      filled[k][tree.place[other]] = true;
    }
    for (int i = k + 1; i < size; ++i) {
      counts[k] += filled[k][i] ? 1 : 0;
      for (int j = i + 1; j < size && filled[k][i]; ++j) {
        filled[i][j] = filled[i][j] || filled[k][j];
      }
    }
  }
  return counts;
}

TEST(Planner, CountsTheFillOfEveryOrdering) {
  for (unsigned seed = 0; seed < 60; ++seed) {
    const Random problem(seed);
    const KktGraph graph = kkt_graph(problem.batch(), shape_of(problem.batch()));
    for (const auto& order : {minimum_degree_order(graph), variables_first_order(graph, 1e9),
                              independent_set_order(graph, 1e9)}) {
      if (!order.empty()) {
        const Elimination tree = eliminate(graph, order);
        EXPECT_EQ(tree.count, counts_by_elimination(graph, tree)) << "seed " << seed;
      }
    }
  }
}

/// Solves a random system in the kernels. Returns what that leaves of it, from the problem's own matrices.
/// With `changed`, one weight changes after the factorisation, and only what it reaches is factored again.
double kkt_defect(Random& problem, Kkt solver, bool changed = false) {
  const Options options{.method = Method::interior, .kkt = solver};
  const Data data = view_data(problem.batch(), options);
  const auto plan = make_plan(data.batch, data.shape, options, data.traits, {});
  const int n = plan->tables.n;
  const int size = n + plan->tables.m;
  Result result(data.shape);
  const kernels::Job job = make_job({data, options, {}, result.view()});
  std::vector<double> memory(plan->tables.layout.common_size);
  const kernels::CpuTile cpu{};
  const kernels::Stage stage{};
  const kernels::SerialTeam<double> team(cpu);
  const auto tile = make_tile(team, plan->tables, job, stage, {}, memory.data(), memory.data());
  load_matrices(tile, true);

  constexpr double kCostWeight = 0.7;
  constexpr double kRho = 0.1;
  const double* weight = tile[Vector::weight];
  const double* shift = tile[Vector::shift];
  const double* step = tile[Vector::step];
  const double* change = tile[Vector::row_change];
  for (double* values : {tile[Vector::weight], tile[Vector::shift], tile[Vector::spare_step]}) {
    std::generate_n(values, size, [&] { return 0.1 + problem.uniform(); });
  }
  EXPECT_TRUE(kernels::kkt::factor(tile, kCostWeight, kRho));
  if (changed) {
    const int c = static_cast<int>(problem.uniform() * size);
    tile[Vector::weight][c] += 3;
    EXPECT_TRUE(kernels::kkt::factor(tile, kCostWeight, kRho, true, plan->tables.sparse.unaffected[c]));
  }
  kernels::kkt::solve(tile, tile[Vector::spare_step], tile[Vector::shift], tile[Vector::step],
                      tile[Vector::row_change]);

  const double* unit = tile[Vector::unit];
  std::vector<double> left(size);
  for (int c = 0; c < size; ++c) {
    left[c] =
        shift[c] + (c < n ? tile[Vector::spare_step][c] + (kRho + weight[c]) * step[c] : -change[c - n]);
  }
  for_entries(problem.P.pattern(), [&](int i, int j, int k) {
    const double entry = kCostWeight * problem.P.values[k] * unit[i] * unit[j];
    left[i] += entry * step[j];
    left[j] += i == j ? 0 : entry * step[i];
  });
  for_entries(problem.A.pattern(), [&](int i, int j, int k) {
    const double entry = problem.A.values[k] * unit[j] / unit[n + i];
    left[j] += entry * change[i];
    left[n + i] += weight[n + i] * entry * step[j];
  });
  double sum = 0;
  for (const double entry : left) {
    sum += std::abs(entry);
  }
  return sum;
}

TEST(Kkt, KeptPanelsServeAChangedWeight) {
  for (unsigned seed = 0; seed < 200; ++seed) {
    Random problem(seed);
    EXPECT_LT(kkt_defect(problem, Kkt::sparse, true), 1e-10) << "seed " << seed;
  }
}

TEST(Kkt, BothSolversSolveRandomSystems) {
  for (unsigned seed = 0; seed < 200; ++seed) {
    for (const Kkt solver : {Kkt::sparse, Kkt::dense}) {
      Random problem(seed);
      EXPECT_LT(kkt_defect(problem, solver), 1e-10) << "seed " << seed << ", " << to_string(solver);
    }
  }
}

}  // namespace
}  // namespace proxflock
