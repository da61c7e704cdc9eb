// `newton` by exact pivots, for dense instances whose P is definite.
//
// The first step is the quick one: in lanes where n is tiny, and otherwise on a tableau in single precision,
// whose answer is refined in double. On the CPU, what the verdict does not pass gets a tableau in double
// precision, which starts from that active set. An instance that has no verdict then stores nothing, and goes
// on to the next stage.
#pragma once

#include "kernels/search/normals.hpp"
#include "kernels/search/tableau.hpp"
#include "kernels/search/tiny_pivoting.hpp"
#include "kernels/verdict/verdict.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace pivoting {

/// With a smaller pivot P is too near singular.
inline constexpr double kLeastPivot = 1e-9;
/// P's least pivot may be this many times its least eigenvalue.
inline constexpr double kHiddenFlex = 10;
/// So many pivots cost about one Newton step, and count as one.
inline constexpr double kPivotsPerStep = 8;
/// Violations below this share of eps_abs are neither pivoted on nor refined away.
inline constexpr double kIgnoredShare = 0.01;
inline constexpr double kMostIgnored = 1e-8;
inline constexpr int kMostCorrections = 5;
/// A tableau of so many entries takes long enough to be worth cancelling.
inline constexpr long kPolledSize = 100000;

/// What a step has found, beside the multipliers or the certificate in `found`.
template <class Real>
struct Found {
  MaskOf<Real> unsound;
  MaskOf<Real> infeasible;
  Real pivots;
};

/// Only rounding can make an instance take more pivots than this, unless `max_iterations` allows fewer.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real allowed_pivots(const Tile<Team>& tile) {
  const Real steps = static_cast<double>(tile.job.max_iterations) - tile.get(Scalar::iterations);
  return min(kPivotsPerStep * steps - 1.0, 20.0 + 6.0 * tile.plan.reduction.capacity);
}

/// pivots / kPivotsPerStep, rounded down.
template <class Real>
PROXFLOCK_INLINE Real whole_steps(Real pivots) {
  constexpr double kDropsFractions = 0x1.8p52;  // A sum with it is rounded to the nearest integer.
  return ((pivots + 0.5) * (1.0 / kPivotsPerStep) - 0.5 + kDropsFractions) - kDropsFractions;
}

template <int N, class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Found<Real> solve_in_lanes(const Tile<Team>& tile, MaskOf<Real> chosen) {
  TinyPivoting<Team, N> method(tile);
  const auto sound = method.invert(kLeastPivot);
  tile.set(Scalar::flex, chosen, method.trace());
  const auto infeasible = method.solve(chosen && sound, allowed_pivots(tile));
  const auto moves = chosen && sound && !infeasible;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto found = tile[Vector::found];
  unrolled<N>([&](int j) { x[j] = select(moves, method.x(j), x[j]); });
  method.for_multipliers(infeasible, [&](int c, Real multiplier) {
    found[c] = multiplier;
    y[c] = select(moves, multiplier, y[c]);
  });
  return {chosen && !sound, infeasible, method.pivots()};
}

/// Gives each lane's tableau its instance. `size` is the distance between two tableaus.
template <class Crew, class Team, class Real = RealOf<Team>>
PROXFLOCK_CPU_PASS void fill_tableaus(const Tile<Team>& tile, const Tableau<Crew>& first, int columns,
                                      long size) {
  constexpr int kCount = kWidth<Real>;
  const int n = tile.plan.n;
  const ReductionTables tables = tile.plan.reduction;
  const auto put = [&](auto* out, auto value) {
    by_instance<Real>(value, [&](int lane, Real entries) { Crew::store(out + lane * size, entries); });
  };
  const Real* H = tile[Vector::factor];
  tile.team.each(n, [&](int j) {
    const Real root = sqrt(tile[Vector::pivots][j]);
    const int start = packed_column(n, j);
    for (int i = 0; i < n - j; i += kCount) {  // What runs over is the next column's to overwrite.
      put(first.factor() + start + i,
          [&](int k) { return i + k == 0 ? root : root * H[start + (i + k < n - j ? i + k : 0)]; });
    }
  });
  Real* gradient = tile[Vector::gradient];
  const Normals<Team> normals(tile, n);
  tile.team.each(n, [&](int j) { gradient[j] = tile.get(Scalar::weight) * tile[Vector::q][j]; });
  const Real* lower = tile[Vector::bound];
  const Real* upper = lower + tile.plan.constraints;
  const double ignored = min(kIgnoredShare * tile.job.eps_abs, kMostIgnored);
  tile.team.each(columns / kCount, [&](int block) {
    const int i = block * kCount;
    const Real* normal[kCount];
    unrolled<kCount>(
        [&](int k) { normal[k] = i + k < tables.count ? normals[tables.inequalities[i + k]] : gradient; });
    for_count(n, [&](int j) { put(first.normals(j) + i, [&](int k) { return normal[k][j]; }); });
    const auto put_input = [&](TableauInput which, double absent, auto value) {
      put(first.input(which) + i,
          [&](int k) { return i + k < tables.count ? value(tables.inequalities[i + k]) : Real(absent); });
    };
    put_input(kTableauLower, 0.0, [&](int c) { return lower[c]; });
    put_input(kTableauUpper, 0.0, [&](int c) { return upper[c]; });
    put_input(kTableauTolerance, kInfinity, [&](int c) {
      const auto sides = tile.sides(c);
      const Real norm = c < n ? Real(1.0) : tile[Vector::row_norm][c - n];
      return select(sides.lower || sides.upper || sides.equal,
                    ignored * min(norm * inverse_power(tile[Vector::unit][c]), 1.0) + 1e-30, Real(kInfinity));
    });
    put_input(kTableauGuess, 0.0, [&](int c) {
      const Real guess = tile[Vector::held][c];
      return only(tile.sides(c).equal || guess > 0.0, 1.0) - only(!tile.sides(c).equal && guess < 0.0, 1.0);
    });
  });
}

/// Adds `change` to the multipliers where `moves` holds, and moves x to match. `force` is the gradient that
/// is not yet balanced, if any.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void apply(const Tile<Team>& tile, MaskOf<Real> moves, Real* change, const Real* force) {
  const int n = tile.plan.n;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto step = tile[Vector::step];
  const bool afresh = force != nullptr;
  tile.team.each(n + tile.plan.m, [&](int c) {
    const Real after = afresh ? change[c] : y[c] + change[c];
    const auto flips = after * y[c] < 0.0 && !tile.sides(c).equal && everywhere<Real>(!afresh);
    change[c] = only(moves, select(flips, -y[c], change[c]));
    y[c] = select(moves, only(!flips, after), y[c]);
  });
  multiply_a_transposed(tile, change + n, step);
  tile.team.each(n, [&](int j) { step[j] += afresh ? change[j] + force[j] : change[j]; });
  dense::substitute(tile, step);
  tile.team.each(n,
                 [&](int j) { x[j] = select(moves, only(everywhere<Real>(!afresh), x[j]) - step[j], x[j]); });
}

/// Corrects the multipliers until the active constraints hold in double precision.
template <class Crew, class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void refine(const Tile<Team>& tile, MaskOf<Real> moves, const Tableau<Crew>* tableaus) {
  const Plan& plan = tile.plan;
  const int* constraint = plan.reduction.inequalities;
  const auto value = tile[Vector::value];
  const auto bound = tile[Vector::bound];
  const auto change = tile[Vector::spare_shift];
  for (int round = 0; round < kMostCorrections && tile.team.any(moves); ++round) {
    multiply_a(tile, value, value + plan.n);
    clear(tile, change, plan.constraints);
    Real left = 0.0;
    tile.team.each_instance(moves, [&](auto /*crew*/, int lane) {
      const auto excess = [&](int i, bool upper) {
        const int c = constraint[i];
        return lane_of(value[c], lane) - lane_of(bound[upper ? plan.constraints + c : c], lane);
      };
      lane_of(left, lane) = tableaus[lane].correct(
          excess, [&](int i, double by) { lane_of(change[constraint[i]], lane) = by; });
    });
    apply(tile, moves, change, static_cast<const Real*>(nullptr));
    moves = tile.team.max(left) > 1.0;
  }
}

template <class T, class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Found<Real> solve_on_tableaus(const Tile<Team>& tile, MaskOf<Real> chosen) {
  using Crew = typename Team::template CrewOf<T>;
  const Plan& plan = tile.plan;
  clear(tile, tile[Vector::weight], plan.constraints);
  auto sound = kkt::factor(tile, tile.get(Scalar::weight), Real(0.0), false);
  const Real flex = largest_of(tile.team, tile[Vector::pivots], plan.n);
  sound = sound && flex < 1.0 / kLeastPivot;
  tile.set(Scalar::flex, chosen, kHiddenFlex * flex);
  Found<Real> result{chosen && !sound, everywhere<Real>(false), 0.0};
  chosen = chosen && sound;
  if (!tile.team.any(chosen)) {
    return result;
  }

  const TableauLayout layout = tableau_layout(plan.n, plan.reduction.count, Crew::kSize);
  auto* memory = reinterpret_cast<char*>(tile[Vector::tableaus]);
  memory += -reinterpret_cast<std::uintptr_t>(memory) % sizeof(typename Crew::Pack);
  Tableau<Crew> tableaus[kWidth<Real>];
  for_count(kWidth<Real>, [&](int lane) {
    tableaus[lane] = {Crew{}, reinterpret_cast<T*>(memory) + lane * layout.size, layout, plan.n,
                      plan.reduction.count};
  });
  fill_tableaus(tile, tableaus[0], layout.columns, layout.size);

  const auto found = tile[Vector::found];
  clear(tile, found, plan.constraints);
  Real allowed = allowed_pivots(tile);
  Real ends = 0.0;
  tile.team.each_instance(chosen, [&](auto /*crew*/, int lane) {
    if (layout.size >= kPolledSize && tile.team.cancelled()) {
      lane_of(ends, lane) = static_cast<double>(SearchEnd::abandoned);
      return;
    }
    [[maybe_unused]] const typename Crew::Flushed flushed;
    int pivots = static_cast<int>(lane_of(allowed, lane));
    const auto keep = [&](int i, T v) { lane_of(found[plan.reduction.inequalities[i]], lane) = v; };
    lane_of(ends, lane) = static_cast<double>(search(Crew{}, tableaus[lane], pivots, keep));
    lane_of(result.pivots, lane) = pivots;
  });
  ends = tile.team.max(ends);
  result.pivots = tile.team.max(result.pivots);
  const auto moves = chosen && ends == static_cast<double>(SearchEnd::solved);
  result.infeasible = ends == static_cast<double>(SearchEnd::infeasible);
  if (tile.team.any(moves)) {
    const auto change = tile[Vector::spare_shift];
    tile.team.each(plan.constraints, [&](int c) { change[c] = found[c]; });
    apply(tile, moves, change, static_cast<const Real*>(tile[Vector::gradient]));
    refine(tile, moves, tableaus);
  }
  return result;
}

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>>
struct Method {
  static constexpr Needs kNeeds{.shortcut = true, .factor = Factor::none};

  PROXFLOCK_INLINE static void start(const Tile<Team>& /*tile*/, Mask /*warm*/) {}
  PROXFLOCK_INLINE static void prepare(const Tile<Team>& /*tile*/) {}

  PROXFLOCK_PASS static Proposal<Real> advance(const Tile<Team>& tile, Mask /*sound*/) {
    const Plan& plan = tile.plan;
    const auto found = tile[Vector::found];
    const auto held = tile[Vector::held];
    const auto farkas = tile[Vector::row_change];
    const Real steps = tile.get(Scalar::steps);
    // One more step changes nothing, and lets the verdict look again with compensated sums.
    tile.end(steps > (Team::kSerial ? 1.0 : 0.0) && !tile.flag(Scalar::precise), kIdle);
    Mask infeasible = everywhere<Real>(false);
    const auto take = [&](Mask chosen, const Found<Real>& end) {
      tile.end(end.unsound, kIdle);
      tile.set(Scalar::iterations, chosen, tile.get(Scalar::iterations) + whole_steps(end.pivots));
      infeasible = infeasible || end.infeasible;
      tile.team.each(some(end.infeasible) ? plan.m : 0,
                     [&](int i) { farkas[i] = select(chosen, found[plan.n + i], farkas[i]); });
    };
    // The second steps come first, since a first one leaves the guess for its own second in every lane.
    if constexpr (Team::kSerial) {
      if (const Mask second = tile.running() && steps == 1.0; some(second)) {
        take(second, solve_on_tableaus<double>(tile, second));
      }
    }
    if (const Mask first = tile.running() && steps == 0.0; tile.team.any(first)) {
      const bool tiny = with_tiny_size<Team>(
          plan.n, [&](auto n) { take(first, solve_in_lanes<decltype(n)::kValue>(tile, first)); });
      if constexpr (Team::kSerial || Team::kWarps) {  // A GPU's lone thread gets tiny instances only.
        if (!tiny) {
          take(first, solve_on_tableaus<float>(tile, first));
        }
      }
      tile.team.each(plan.constraints,
                     [&](int c) { held[c] = held_at<Real>(found[c] < 0.0, found[c] > 0.0); });
    }
    return full_step(tile, infeasible);
  }
};

}  // namespace pivoting
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
