// The dual search, on both bases and every kind of crew, against problems whose solutions are planted.
#include <gtest/gtest.h>

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <random>
#include <vector>

#include "kernels/cpu/pack_crew.hpp"
#include "kernels/search/gram.hpp"
#include "kernels/search/tableau.hpp"
#include "tests/kernels/turn_crew.hpp"

namespace proxflock::kernels {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Minimise 1/2 x'Px + q'x with lower <= Cx <= upper. Its solution is x, with the multipliers v.
struct Planted {
  std::mt19937 engine;
  int n;
  int count;
  MatrixXd P;
  MatrixXd C;
  VectorXd x;
  VectorXd v;
  VectorXd lower;
  VectorXd upper;
  VectorXd guess;

  /// Of the active rows, which come first, every third is an equality. Some rows have one side.
  explicit Planted(unsigned seed)
      : engine(seed), n(2 + static_cast<int>(seed * 7 % 19)), count(n + static_cast<int>(seed * 5 % 23)) {
    const MatrixXd root = random(n, n);
    P = (root * root.transpose() / n) + MatrixXd::Identity(n, n);
    C = random(count, n);
    x = random(n, 1);
    v = guess = VectorXd::Zero(count);
    lower = C * x - (0.1 + random(count, 1).array().abs()).matrix();
    upper = C * x + (0.1 + random(count, 1).array().abs()).matrix();
    for (int i = 0; i < count; ++i) {
      const double draw = random(1, 1)(0);
      if (i <= n / 2) {
        v[i] = draw + std::copysign(0.1, draw);
        (draw > 0 ? upper : lower)[i] = C.row(i) * x;
      }
      if (i <= n / 2 && i % 3 == 2) {
        lower[i] = upper[i] = C.row(i) * x;
      } else if (i % 4 == 1) {
        (draw > 0 ? lower : upper)[i] = std::copysign(kInfinity, -draw);
      }
    }
  }

  MatrixXd random(int rows, int columns) {
    return MatrixXd::NullaryExpr(rows, columns, [&] { return std::normal_distribution<double>()(engine); });
  }

  [[nodiscard]] VectorXd q() const { return -(P * x) - (C.transpose() * v); }

  [[nodiscard]] double error(const VectorXd& multipliers) const {
    return (P.llt().solve(q() + (C.transpose() * multipliers)) + x).norm();
  }

  void add_row(const VectorXd& normal, double least, double most) {
    C.conservativeResize(++count, n);
    C.row(count - 1) = normal;
    for (VectorXd* vector : {&v, &guess, &lower, &upper}) {
      vector->conservativeResize(count);
      (*vector)[count - 1] = 0;
    }
    lower[count - 1] = least;
    upper[count - 1] = most;
  }
};

struct Answer {
  SearchEnd end = SearchEnd::going;
  int steps = 0;
  VectorXd v;
};

/// Memory for any crew's packs. It starts as NaN, which a search must not read.
template <class T>
struct Memory {
  explicit Memory(long entries) : blocks((entries / Block::kEntries) + 1) {
    for (Block& block : blocks) {
      block.entries.fill(static_cast<T>(kNaN));
    }
  }

  T* data() { return reinterpret_cast<T*>(blocks.data()); }

  struct alignas(sizeof(RawLanes)) Block {
    static constexpr int kEntries = sizeof(RawLanes) / sizeof(T);
    std::array<T, kEntries> entries;
  };
  std::vector<Block> blocks;
};

/// Runs a search on the basis that make(crew) gives each member.
template <class Crew, class Make>
Answer run_search(int count, int most, Make make) {
  Answer answer{.v = VectorXd::Zero(count)};
  const auto member = [&](const Crew& crew) {
    auto basis = make(crew);
    int steps = most;
    answer.end = search(crew, basis, steps, [&](int i, double v) { answer.v[i] = v; });
    answer.steps = steps;
  };
  if constexpr (requires { Crew::run(member); }) {
    Crew::run(member);
  } else {
    member(Crew{});
  }
  return answer;
}

template <class Crew>
struct OnGram {
  static constexpr double kAccuracy = 1e-9;

  static Answer solve(const Planted& problem, int most = 1000) {
    const int count = problem.count;
    const auto whole = [](int entries) { return (entries + Crew::kSize - 1) / Crew::kSize * Crew::kSize; };
    const ReductionTables tables{
        .count = count, .stride = whole(count), .capacity = whole(problem.n + 1), .hopeless = count};
    const long stride = tables.stride;
    const MatrixXd responses = problem.P.llt().solve(problem.C.transpose());
    const MatrixXd M = problem.C * responses;
    const VectorXd scale = M.diagonal().cwiseSqrt().cwiseInverse();

    Memory<double> matrix(stride * stride);
    Memory<double> inputs(stride * kGramPieces);
    Memory<double> scratch((2 * stride) + (7L * tables.capacity));
    Memory<double> inverse(long{tables.capacity} * tables.capacity);
    Eigen::Map<MatrixXd>(matrix.data(), stride, stride).setZero().topLeftCorner(count, count) =
        scale.asDiagonal() * M * scale.asDiagonal();
    Eigen::Map<MatrixXd> all(inputs.data(), stride, kGramPieces);
    auto given = all.setZero().topRows(count);
    given.col(kFreeValues) = -scale.cwiseProduct(responses.transpose() * problem.q());
    given.col(kLowerBounds) = scale.cwiseProduct(problem.lower);
    given.col(kUpperBounds) = scale.cwiseProduct(problem.upper);
    given.col(kMargins).setConstant(1e-11);
    given.col(kGuesses) = problem.guess;

    Answer answer = run_search<Crew>(count, most, [&](const Crew& crew) {
      return Gram<Crew>(crew, tables, matrix.data(), crew.view(inputs.data()), crew.view(scratch.data()),
                        crew.view(inverse.data()), true);
    });
    answer.v = answer.v.cwiseProduct(scale);
    return answer;
  }
};

template <class Crew, class T = typename Crew::Entry>
struct OnTableau {
  static constexpr double kAccuracy = sizeof(T) < sizeof(double) ? 1e-3 : 1e-9;

  static Answer solve(const Planted& problem, int most = 1000) {
    const int n = problem.n;
    const int count = problem.count;
    const TableauLayout layout = tableau_layout({n, count, n}, Crew::kSize);
    const MatrixXd L = problem.P.llt().matrixL();
    MatrixXd normals = MatrixXd::Zero(layout.columns, n);
    normals.topRows(count + 1) << problem.C, problem.q().transpose();
    MatrixXd given = MatrixXd::Zero(layout.columns, kTableauInputs);
    given.col(kTableauTolerance).setConstant(kInfinity);
    given.topRows(count) << problem.lower, problem.upper, VectorXd::Constant(count, 1e-11), problem.guess;

    Memory<T> memory(layout.size);
    return run_search<Crew>(count, most, [&](const Crew& crew) {
      const Tableau<Crew> basis(crew, memory.data(), {n, count, n});
      once(crew, [&] {
        T* factor = basis.factor();
        for (int j = 0; j < n; ++j) {
          std::copy_n(normals.col(j).begin(), layout.columns, basis.normals(j));
          *factor++ = static_cast<T>(1 / L(j, j));
          factor = std::copy(L.col(j).begin() + j + 1, L.col(j).end(), factor);
        }
        for (const auto which : {kTableauLower, kTableauUpper, kTableauTolerance, kTableauGuess}) {
          std::copy_n(given.col(which).begin(), layout.columns, basis.input(which));
        }
      });
      return basis;
    });
  }
};

template <class On>
class Search : public testing::Test {};

using Kinds = testing::Types<OnGram<SoloCrew<double*>>, OnGram<PackCrew<double>>, OnGram<TurnCrew<false>>,
                             OnGram<TurnCrew<true>>, OnTableau<PackCrew<double>>, OnTableau<PackCrew<float>>,
                             OnTableau<TurnCrew<false>>, OnTableau<TurnCrew<true>>>;
TYPED_TEST_SUITE(Search, Kinds);

constexpr unsigned kSeeds = 20;

template <class On>
Answer expect_solved(const Planted& problem, double accuracy = On::kAccuracy) {
  Answer answer = On::solve(problem);
  EXPECT_EQ(answer.end, SearchEnd::solved);
  EXPECT_LT(problem.error(answer.v), accuracy);
  return answer;
}

TYPED_TEST(Search, FindsThePlantedPointAndMultipliers) {
  for (unsigned seed = 0; seed < kSeeds; ++seed) {
    const Planted problem(seed);
    EXPECT_LT((expect_solved<TypeParam>(problem).v - problem.v).norm(), TypeParam::kAccuracy) << seed;
  }
}

TYPED_TEST(Search, TakesNoStepFromTheRightGuess) {
  for (unsigned seed = 0; seed < kSeeds; ++seed) {
    Planted problem(seed);
    problem.guess = problem.v;
    EXPECT_EQ(expect_solved<TypeParam>(problem).steps, 0) << seed;
  }
}

TYPED_TEST(Search, RecoversFromAGuessOfEveryRow) {
  for (unsigned seed = 0; seed < kSeeds; ++seed) {
    Planted problem(seed);
    for (int i = 0; i < problem.count; ++i) {
      problem.guess[i] =
          std::isinf(problem.lower[i]) || (i % 2 == 0 && !std::isinf(problem.upper[i])) ? 1 : -1;
    }
    expect_solved<TypeParam>(problem, 10 * TypeParam::kAccuracy);  // It passes through nearly singular sets.
  }
}

TYPED_TEST(Search, PassesOverActiveRowsThatDependOnOthers) {
  for (unsigned seed = 0; seed < kSeeds; ++seed) {
    Planted problem(seed);
    const VectorXd sum = problem.C.topRows(2).transpose() * problem.v.head(2);
    problem.add_row(sum, -kInfinity, sum.dot(problem.x));
    problem.add_row(2 * problem.C.row(0), 2 * problem.lower[0], 2 * problem.upper[0]);
    expect_solved<TypeParam>(problem);
    problem.guess = problem.v;
    problem.guess.tail(2) << 1, problem.v[0];
    expect_solved<TypeParam>(problem);
  }
}

TYPED_TEST(Search, ProvesThatRowsConflict) {
  for (unsigned seed = 0; seed < kSeeds; ++seed) {
    Planted problem(seed);
    const VectorXd sum = problem.C.topRows(2).transpose() * problem.v.head(2);
    problem.add_row(sum, sum.dot(problem.x) + 1, kInfinity);
    const auto [end, steps, v] = TypeParam::solve(problem);
    ASSERT_EQ(end, SearchEnd::infeasible) << seed;
    double support = 0;
    for (int i = 0; i < problem.count; ++i) {
      const bool rounding = std::abs(v[i]) < TypeParam::kAccuracy * v.norm();
      support += rounding ? 0 : v[i] * (v[i] > 0 ? problem.upper : problem.lower)[i];
    }
    // Any feasible x has (C'v)'x <= support. A hasty certificate shows only that there is none nearby.
    EXPECT_LT(support, -10 * problem.x.norm() * (problem.C.transpose() * v).norm()) << seed;
  }
}

TYPED_TEST(Search, StopsAtItsLimitOfSteps) {
  const Planted problem(8);
  const int needed = expect_solved<TypeParam>(problem).steps;
  ASSERT_GT(needed, 1);
  EXPECT_EQ(TypeParam::solve(problem, needed).end, SearchEnd::solved);
  const Answer cut = TypeParam::solve(problem, needed - 1);
  EXPECT_EQ(cut.end, SearchEnd::abandoned);
  EXPECT_EQ(cut.steps, needed - 1);
}

}  // namespace
}  // namespace proxflock::kernels
