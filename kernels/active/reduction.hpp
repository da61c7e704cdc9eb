// The reduction: `newton` in the space of the constraints, for batches that share P and A.
//
// A step solves with the factorisation of K for the minimiser without inequalities, finds their multipliers
// by a search on M, and solves again for x. It is a proximal step, so repeating it refines the answer. An
// instance that does not fit, or does not finish quickly, stores nothing and goes on to the next stage.
#pragma once

#include "kernels/active/stored_solves.hpp"
#include "kernels/presolve/restore.hpp"
#include "kernels/search/gram.hpp"
#include "kernels/verdict/verdict.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace reduction {

/// The search ignores violations below this, or below a quarter of eps_abs.
inline constexpr double kIgnoredViolation = 1e-9;

/// An inequality's value after the step that ignores them all.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real free_value(const Tile<Team>& tile, int c) {
  return tile[Vector::step][c] + tile[Vector::value][c];
}

/// After the first step, the multipliers say what is active.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real guess_of(const Tile<Team>& tile, int c) {
  const Real held = tile[Vector::held][c];
  return tile.plan.presolve.soft ? held : select(tile.flag(Scalar::steps), tile[Vector::multiplier][c], held);
}

/// See presolve/columns.hpp.
PROXFLOCK_INLINE int column_at(const Plan& plan, int i) {
  return presolve::column_at(plan, plan.reduction.inequalities, plan.reduction.count, i);
}

/// Whether a search finds a constraint's multiplier.
PROXFLOCK_INLINE bool is_searched(int role) { return role == kInequalityRole || role == kSprungRole; }

/// Gives each lane the inputs of its search.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void spread_inputs(const Tile<Team>& tile) {
  constexpr int kCount = kWidth<Real>;
  const ReductionTables tables = tile.plan.reduction;
  const bool soft = tile.plan.presolve.soft;
  const int packs = tables.stride / kCount;
  const int inputs = gram_inputs(soft) * packs;
  const int n = tile.plan.n;
  const double ignored = min(0.25 * tile.job.eps_abs, kIgnoredViolation);
  const auto lower = soft ? tile[Vector::columns] + kKinkLower * column_span(tile.plan) : tile[Vector::bound];
  const auto upper = lower + (soft ? column_span(tile.plan) : tile.plan.constraints);
  tile.team.each(packs, [&](int p) {
    const int* node = tables.inequalities + p * kCount;
    int column[kCount];
    Real scale[kCount];
    unrolled<kCount>([&](int k) {
      column[k] = column_at(tile.plan, p * kCount + k < tables.count ? p * kCount + k : 0);
      scale[k] = p * kCount + k < tables.count ? shared_of(tile).scale[p * kCount + k] : 0.0;
    });
    const auto put = [&](int input, auto value) {
      const auto out = tile[Vector::gram] + (input * packs + p);
      by_instance<Real>([&](int k) { return only(scale[k] > 0.0, value(k, scale[k])); },
                        [&](int lane, Real entries) { out[lane * inputs] = entries; });
    };
    put(kFreeValues, [&](int k, Real by) { return free_value(tile, node[k]) * by; });
    put(kLowerBounds, [&](int k, Real by) { return lower[column[k]] * by; });
    put(kUpperBounds, [&](int k, Real by) { return upper[column[k]] * by; });
    put(kMargins, [&](int k, Real by) {
      const int c = node[k];
      const Real norm = c < n ? Real(1.0) : tile[Vector::row_norm][c - n];
      const Real tolerance =
          ignored * min(select(norm > 0.0, norm, Real(1.0)) * inverse_power(tile[Vector::unit][c]), 1.0);
      return by * (tolerance + 64.0 * kEpsilon * abs(free_value(tile, c))) + 1e-300;
    });
    put(kGuesses, [&](int k, Real by) {
      const Real guess = guess_of(tile, column[k]);
      return some(guess != 0.0) ? guess / by : guess;
    });
    for (int part = 0; soft && part < kPieceArrays; ++part) {
      put(kGramPieces + part, [&](int k, Real by) {
        const Real factor = part < kSlopeLower ? by : (part < kCompliance ? 1.0 / by : by * by);
        return part < kColumnParts ? presolve::part_of(tile, part, column[k]) * factor : Real(0.0);
      });
    }
  });
}

/// Where few of an instance's gradient entries and equalities' violations are not zero, as in MPC from a new
/// state, their responses give the step without inequalities. Returns where, and lists them in `listed`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> list_inputs(const Tile<Team>& tile, int& count) {
  const Plan& plan = tile.plan;
  int* listed = reinterpret_cast<int*>(tile[Vector::listed]);
  Real* inputs = tile[Vector::listed_inputs];
  Real own = select(tile.running(), Real(0.0), Real(kInfinity));
  const double few = plan.reduction.few;
  const int* role = plan.presolve.role;
  const Real* value = tile[Vector::value];
  const Real* bound = tile[Vector::bound];
  const Real* residual = tile[Vector::residual];
  for (int c = 0, n = plan.n, end = n + plan.m; c < end; ++c) {
    if (const bool held = is_held(role[c]); held || c < n) {
      const Real point = role[c] == kSlackRole ? presolve::rest_of(tile, c).point : bound[c];
      const Real input = held ? value[c] - point : residual[c];
      if (some(input != 0.0)) {
        own += only(input != 0.0, 1.0);
        if (!some(own <= few)) {
          break;
        }
        inputs[count] = input;
        listed[count++] = c;
      }
    }
  }
  return own <= few;
}

/// Puts the listed inputs' step in the inequalities' entries of `step`, where `wanted` holds.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void add_responses(const Tile<Team>& tile, MaskOf<Real> wanted, int count) {
  const ReductionTables tables = tile.plan.reduction;
  const int* listed = reinterpret_cast<const int*>(tile[Vector::listed]);
  const Real* inputs = tile[Vector::listed_inputs];
  const double* responses = shared_of(tile).responses;
  Real* step = tile[Vector::step];
  const auto block = [&](int first, auto width) {
    Real sum[width.kValue] = {};
    for_count(count, [&](int k) {
      const double* row = responses + static_cast<long>(listed[k]) * tables.stride + first;
      for_count(width, [&](int i) { sum[i] -= row[i] * inputs[k]; });
    });
    for_count(width, [&](int i) {
      Real& entry = step[tables.inequalities[first + i]];
      entry = select(wanted, sum[i], entry);
    });
  };
  int first = 0;
  for (; first + 2 * kPanelWidth <= tables.count; first += 2 * kPanelWidth) {
    block(first, Fixed<2 * kPanelWidth>{});
  }
  for (; first < tables.count; ++first) {
    block(first, Fixed<1>{});
  }
}

/// Solves for the step that meets the equalities. Where `pushed` holds, it also takes the inequalities'
/// multipliers to those in `found`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void solve_step(const Tile<Team>& tile, MaskOf<Real> pushed) {
  const int* role = tile.plan.presolve.role;
  const auto value = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto bound = tile[Vector::bound];
  const auto found = tile[Vector::found];
  const auto shift = tile[Vector::shift];
  with_factors(tile, [&](auto base) {
    const auto weight = base + tile.offset(Vector::weight);
    tile.team.each(tile.plan.n + tile.plan.m, [&](int c) {
      if (role[c] == kEqualityRole) {
        shift[c] = weight[c] * (value[c] - bound[c]);
      } else if (role[c] == kSlackRole) {
        shift[c] = weight[c] * (value[c] - presolve::rest_of(tile, c).point);
      } else {
        shift[c] = is_searched(role[c]) && some(pushed) ? only(pushed, found[c] - y[c]) : Real(0.0);
      }
    });
  });
  if (tile.has_l1()) {
    clear(tile, shift + (tile.plan.n + tile.plan.m), tile.plan.n);
  }
  if constexpr (Team::kWarps) {
    if (tile.plan.reduction.few > 0 && tile.team.any(sum_stored_solves(tile, pushed))) {
      return;
    }
  }
  kkt::solve(tile, tile[Vector::residual], shift, tile[Vector::step], tile[Vector::row_change]);
}

/// Fills the inequalities' entries of `step` with the step that ignores them. Returns where the rest of
/// `step` and `row_change` is still to be solved for.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> step_freely(const Tile<Team>& tile) {
  auto by_responses = everywhere<Real>(false);
  [[maybe_unused]] int count = 0;
  if constexpr (Team::kSerial) {
    by_responses = tile.plan.reduction.few > 0 ? list_inputs(tile, count) : by_responses;
  }
  if (!Team::kSerial || some(tile.running() && !by_responses)) {
    solve_step(tile, everywhere<Real>(false));
  }
  if constexpr (Team::kSerial) {
    if (some(by_responses)) {
      add_responses(tile, by_responses, count);
    }
  }
  return by_responses;
}

/// Clears `found`. Returns where the search has work to do.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE MaskOf<Real> find_busy(const Tile<Team>& tile) {
  const int* inequalities = tile.plan.reduction.inequalities;
  const auto found = tile[Vector::found];
  Real work = 0.0;
  clear(tile, found, tile.plan.presolve.soft ? column_span(tile.plan) : 0);
  tile.team.each(tile.plan.reduction.count, [&](int i) {
    const int c = column_at(tile.plan, i);
    const Real value = free_value(tile, inequalities[i]);
    const Kinked<Real> term = presolve::term_at(tile, c);
    found[c] = 0.0;
    work = max(max(max(value - term.kink_upper, term.kink_lower - value), abs(guess_of(tile, c))), work);
  });
  return tile.team.max(work) > 0.0;
}

/// After `spread_inputs`, puts the `busy` instances' multipliers into `found`. Returns where one is
/// infeasible.
template <class Terms, class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> search_all(const Tile<Team>& tile, MaskOf<Real> busy) {
  tile.team.sync();  // It tells ptxas that the warp is together.
  const ReductionTables tables = tile.plan.reduction;
  const bool soft = Terms::soft(tile.plan);
  // Only rounding can make a search take more steps than this. The caller counts one more.
  Real allowed = min(static_cast<double>(tile.job.max_iterations) - tile.get(Scalar::iterations),
                     20.0 + 2.0 * (tables.capacity + (soft ? tables.count : 0))) -
                 1.0;
  Real earlier = tile.get(Scalar::steps);
  Real taken = 0.0;
  Real ends = 0.0;
  tile.team.each_instance(busy, [&](auto crew, int lane) {
    const auto memory = crew.view(tile[Vector::gram]);
    const int inputs = gram_inputs(soft) * (tables.stride / decltype(crew)::kSize);
    Gram<decltype(crew)> basis(crew, tables, shared_of(tile).matrix, memory + lane * inputs,
                               memory + kWidth<Real> * inputs, crew.view(tile[Vector::gram_inverse]),
                               lane_of(earlier, lane) == 0.0, soft);
    int steps = static_cast<int>(lane_of(allowed, lane));
    const auto keep = [&](int i, double v) {
      lane_of(tile[Vector::found][column_at(tile.plan, i)], lane) = v * shared_of(tile).scale[i];
    };
    const SearchEnd end = search(crew, basis, steps, keep);
    if (end == SearchEnd::solved) {
      presolve::add_forces(tile, crew, lane, basis.pieces(), tile.plan.reduction.count,
                           [&](int i) { return column_at(tile.plan, i); });
    }
    lane_of(ends, lane) = static_cast<double>(end);
    lane_of(taken, lane) = steps;
  });
  presolve::add_springs(tile, tile[Vector::found]);
  ends = tile.team.max(ends);
  tile.set(Scalar::iterations, tile.get(Scalar::iterations) + tile.team.max(taken));
  tile.end(ends == static_cast<double>(SearchEnd::abandoned), kIdle);
  return ends == static_cast<double>(SearchEnd::infeasible);
}

/// For the verdict. After a first step x is that step, whose product with A the CPU's dense solver has
/// formed.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void form_products(const Tile<Team>& tile, MaskOf<Real> moved) {
  const Plan& plan = tile.plan;
  if (!Team::kSerial || !plan.dense || plan.presolve.slack_count > 0 ||
      some(tile.running() && tile.flag(Scalar::steps))) {
    return multiply_all(tile);
  }
  const auto x = tile[Vector::value];
  tile.team.each(plan.m, [&](int i) { x[plan.n + i] = only(moved, tile[Vector::step][plan.n + i]); });
  multiply_a_transposed(tile, tile[Vector::multiplier] + plan.n, tile[Vector::residual]);
  multiply_p(tile, x, tile[Vector::px]);
}

/// Takes the step, and the search's multipliers.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void move(const Tile<Team>& tile, MaskOf<Real> moving) {
  const int n = tile.plan.n;
  const int* role = tile.plan.presolve.role;
  const auto x = tile[Vector::value];
  const auto y = tile[Vector::multiplier];
  const auto step = tile[Vector::step];
  const auto found = tile[Vector::found];
  const auto change = tile[Vector::row_change];
  const auto renew = [&](int c, auto equality_change) {
    if (is_searched(role[c])) {
      y[c] = select(moving, found[c], y[c]);
    } else if (role[c] == kEqualityRole) {
      y[c] = select(moving, y[c] + equality_change(), y[c]);
    }
  };
  tile.team.each(n, [&](int j) {
    renew(j, [&] { return kkt::equality_change(tile, j); });
    x[j] = select(moving, role[j] == kSlackRole ? presolve::rest_of(tile, j).point : x[j] + step[j], x[j]);
  });
  tile.team.each(tile.plan.m, [&](int i) { renew(n + i, [&] { return change[i]; }); });
}

/// Completes the search's certificate with the reactions at the equalities, in `row_change`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void complete_certificate(const Tile<Team>& tile, MaskOf<Real> infeasible) {
  const Plan& plan = tile.plan;
  const auto shift = tile[Vector::shift];
  const auto gradient = tile[Vector::gradient];
  tile.team.each(plan.n + plan.m, [&](int c) {
    shift[c] =
        plan.presolve.role[c] == kInequalityRole ? only(infeasible, tile[Vector::found][c]) : Real(0.0);
  });
  clear(tile, gradient, plan.n);
  with_balancing_factors(
      tile, [&] { kkt::solve(tile, gradient, shift, tile[Vector::step], tile[Vector::row_change]); });
  if (plan.presolve.soft) {
    presolve::restore_certificate(tile, infeasible);
  }
}

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>>
struct Method {
  static constexpr Needs kNeeds{.shortcut = true, .factor = Factor::common, .forms_products = true};

  PROXFLOCK_PASS static void start(const Tile<Team>& tile, Mask /*warm*/) {
    const Plan& plan = tile.plan;
    const int* role = plan.presolve.role;
    auto fits = is_usable(tile);
    tile.set(Scalar::flex, min(tile.common[static_cast<int>(Scalar::flex)], tile.get(Scalar::flex)));
    // Shared bounds made the roles, and have passed once.
    const int first = first_loaded(tile);
    tile.team.each(plan.n + plan.m - first, [&](int k) {
      const int c = first + k;
      const auto equal = tile.sides(c).equal;
      if (role[c] == kEqualityRole) {
        fits = fits && equal;
      } else if (role[c] == kFreeRole) {
        const auto sides = tile.sides(c);
        fits = fits && !(equal || sides.lower || sides.upper);
      } else if (some(equal) && !plan.presolve.soft) {
        const Real held = tile[Vector::held][c];
        tile[Vector::held][c] = select(equal && held == kInside, Real(kSlightGuess), held);
      }
    });
    tile.end(tile.team.either(!fits), kIdle);
  }

  PROXFLOCK_INLINE static void prepare(const Tile<Team>& tile) {
    if (tile.plan.presolve.soft) {
      presolve::form_columns(tile);
      if (const Mask first = tile.running() && !tile.flag(Scalar::steps); tile.team.any(first)) {
        presolve::guess_columns(tile, first);
      }
      if (const Mask later = tile.running() && tile.flag(Scalar::steps); tile.team.any(later)) {
        presolve::gather_multipliers(tile, later);
      }
    }
  }

  PROXFLOCK_PASS static Proposal<Real> advance(const Tile<Team>& tile, Mask /*sound*/) {
    const Plan& plan = tile.plan;
    const Team& team = tile.team;
    const auto unsolved = step_freely(tile);

    const auto busy = find_busy(tile) && tile.running();
    auto infeasible = everywhere<Real>(false);
    if (team.any(busy)) {
      spread_inputs(tile);
      begin_leg(team, Leg::second);
      infeasible = presolve::with_kind_of_terms(
          tile, [&](auto terms) { return search_all<decltype(terms)>(tile, busy); });
    }
    begin_leg(team, Leg::third);
    const auto running = tile.running();
    if (!team.any(running)) {
      return {running, running, running, 0.0};
    }
    const auto moving = running && !infeasible;
    if (team.any(moving && (busy || unsolved))) {
      solve_step(tile, moving);
    }
    move(tile, moving);
    if (plan.presolve.soft) {
      presolve::restore(tile, moving);
    }
    form_products(tile, moving);
    if (team.any(infeasible)) {
      complete_certificate(tile, infeasible);
    }
    // A first certificate may have been hasty, and the search gets another go.
    return {running, everywhere<Real>(false), infeasible,
            only(infeasible && tile.get(Scalar::steps) > 0.0, double{kIdle})};
  }
};

}  // namespace reduction
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
