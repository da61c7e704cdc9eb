// The KKT factorisation and solve on one tile of instances, beside the core's own peak rate of multiply-adds.
// PROXFLOCK_ISA chooses the instruction set.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <chrono>
#include <numeric>
#include <random>
#include <vector>

#include "host/cpu/dispatch.hpp"
#include "host/solve/data.hpp"
#include "host/support/aligned.hpp"
#include "proxflock/proxflock.hpp"

namespace proxflock {
namespace {

constexpr int kPeakSums = 12;  // Enough to hide the latency on two pipes, in 16 registers.
constexpr int kPeakRounds = 1 << 20;

template <class Vector>
[[gnu::always_inline]] inline void multiply_and_add() {
  Vector sums[kPeakSums] = {};
  Vector factor = Vector{} + 0.5;
  asm volatile("" : "+m"(factor));
  const Vector by = factor;
#pragma GCC unroll 12
  for (int k = 0; k < kPeakSums; ++k) {
    sums[k] += k;
  }
  for (int round = 0; round < kPeakRounds; ++round) {
#pragma GCC unroll 12
    for (Vector& sum : sums) {
      sum = sum * by + by;
    }
  }
#pragma GCC unroll 12
  for (const Vector& sum : sums) {
    factor += sum;
  }
  asm volatile("" : : "m"(factor));
}

using Two [[gnu::vector_size(16)]] = double;
using Four [[gnu::vector_size(32)]] = double;
using Eight [[gnu::vector_size(64)]] = double;

#ifdef __x86_64__
[[gnu::target("avx2,fma")]] void multiply_and_add_four() { multiply_and_add<Four>(); }
[[gnu::target("avx512f")]] void multiply_and_add_eight() { multiply_and_add<Eight>(); }
#else
void multiply_and_add_four() { multiply_and_add<Four>(); }
void multiply_and_add_eight() { multiply_and_add<Eight>(); }
#endif

/// Multiply-adds a second, from registers alone.
double peak_rate(int lanes) {
  const auto wide = lanes == 8 ? multiply_and_add_eight : multiply_and_add_four;
  double best = 0;
  for (int attempt = 0; attempt < 10; ++attempt) {
    const auto began = std::chrono::steady_clock::now();
    lanes > 2 ? wide() : multiply_and_add<Two>();
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - began;
    best = std::max(best, 1.0 * lanes * kPeakSums * kPeakRounds / taken.count());
  }
  return best;
}

/// `entry(i, j)` says which entries are stored.
template <class Entry>
SparseMatrix pattern_of(int rows, int columns, Entry entry) {
  SparseMatrix matrix{.rows = rows, .columns = columns};
  for (int j = 0; j < columns; ++j) {
    for (int i = 0; i < rows; ++i) {
      if (entry(i, j)) {
        matrix.row_indices.push_back(i);
      }
    }
    matrix.column_starts.push_back(static_cast<int>(matrix.row_indices.size()));
  }
  return matrix;
}

/// A tile of random instances on two patterns, after one interior step.
class Loaded {
 public:
  Loaded(const SparseMatrix& P, const SparseMatrix& A, Kkt kkt) : kernels_(*choose_instruction_set().lanes) {
    const int lanes = kernels_.lanes;
    std::mt19937 random(1);  // NOLINT(*-random-generator-seed, cert-*): the same instances in every run.
    std::uniform_real_distribution<double> uniform(-1, 1);
    std::vector<double> p_values;
    for (int lane = 0; lane < lanes; ++lane) {
      for_entries(P.pattern(), [&](int i, int j, int /*k*/) { p_values.push_back(i == j ? 1 : 0.001); });
    }
    std::vector<double> a_values(A.row_indices.size() * lanes);
    std::ranges::generate(a_values, [&] { return uniform(random); });
    const Options options{.method = Method::interior, .kkt = kkt};
    const Data data = view_data({.P = batched(P.pattern(), p_values, lanes),
                                 .q = constant(1),
                                 .A = batched(A.pattern(), a_values, lanes),
                                 .l = constant(-1),
                                 .u = constant(1)},
                                options);
    plan_ = make_plan(data.batch, data.shape, options, data.traits, {.lanes = lanes});
    workspace_ = AlignedDoubles(Index{plan_->tables.layout.size} * lanes);
    Result result(data.shape);
    job_ = make_job({data, options, {}, result.view()});
    tile_ = {.plan = &plan_->tables, .job = &job_, .stage = &stage_, .workspace = workspace_.data()};
    tile_.occupied = (1U << lanes) - 1;
    std::iota(tile_.instance, tile_.instance + lanes, 0);
    kernels_.begin(tile_);
    kernels_.iterate(tile_);
  }

  void factor(benchmark::State& state) const {
    const double peak = peak_rate(kernels_.lanes);
    time(state, kernels_.factor);
    const double multiply_adds = plan_->factor_arithmetic * kernels_.lanes;
    state.counters["flops"] = {2 * multiply_adds, benchmark::Counter::kIsIterationInvariantRate};
    state.counters["peak_flops"] = 2 * peak;
    state.counters["percent_of_peak"] = {100 * multiply_adds / peak,
                                         benchmark::Counter::kIsIterationInvariantRate};
  }

  void solve(benchmark::State& state) const { time(state, kernels_.solve); }

 private:
  void time(benchmark::State& state, void (*step)(const kernels::CpuTile&)) const {
    while (state.KeepRunning()) {
      step(tile_);
    }
    state.SetItemsProcessed(state.iterations() * kernels_.lanes);
  }

  const kernels::CpuKernels& kernels_;
  std::unique_ptr<Plan> plan_;
  AlignedDoubles workspace_;
  kernels::Job job_{};
  kernels::Stage stage_{.algorithm = kernels::Algorithm::interior, .budget = 100};
  kernels::CpuTile tile_{};
};

/// n variables and 2n rows, all dense.
Loaded dense(const benchmark::State& state) {
  const auto n = static_cast<int>(state.range(0));
  const auto all = [](int /*i*/, int /*j*/) { return true; };
  return {pattern_of(n, n, all), pattern_of(2 * n, n, all), Kkt::dense};
}

/// The dynamics of MPC over 20 stages, with a quarter as many inputs as states.
Loaded mpc(const benchmark::State& state) {
  constexpr int kHorizon = 20;
  const auto states = static_cast<int>(state.range(0));
  const int inputs = states / 4;
  const int n = kHorizon * (states + inputs);
  const auto dynamics = [&](int i, int j) {
    const int predicted = j - kHorizon * inputs;
    return predicted < 0 ? j / inputs == i / states : predicted == i || predicted / states + 1 == i / states;
  };
  return {pattern_of(n, n, [](int i, int j) { return i == j; }), pattern_of(kHorizon * states, n, dynamics),
          Kkt::sparse};
}

void dense_factor(benchmark::State& state) { dense(state).factor(state); }
void dense_solve(benchmark::State& state) { dense(state).solve(state); }
void sparse_factor(benchmark::State& state) { mpc(state).factor(state); }
void sparse_solve(benchmark::State& state) { mpc(state).solve(state); }

// NOLINTBEGIN: the library's own way to register cases.
BENCHMARK(dense_factor)->Arg(4)->Arg(16)->Arg(50)->Arg(200);
BENCHMARK(dense_solve)->Arg(4)->Arg(16)->Arg(50)->Arg(200);
BENCHMARK(sparse_factor)->Arg(4)->Arg(12)->Arg(32);
BENCHMARK(sparse_solve)->Arg(4)->Arg(12)->Arg(32);
// NOLINTEND

}  // namespace
}  // namespace proxflock
