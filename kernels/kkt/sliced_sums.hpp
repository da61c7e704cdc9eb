// Products and solves by the tables of core/slices.hpp. Each entry point says whether the plan has them.
//
// A team of warps has `lane()`, `warp()`, `warps()`, `shuffle(value, lane)` and `sum_of_neighbours(value,
// bits)`. Its `in_step(value)` and `in_global_memory(table)` tell the compiler that a whole warp has that
// value, and where the table lies. `with_places(body, arrays...)` gives `body` the arrays as OnChip where all
// of them are, and otherwise as they are.
#pragma once

#include "kernels/core/tile.hpp"
#include "kernels/kkt/entries.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace sliced {

PROXFLOCK_INLINE unsigned low(std::uint32_t word) { return word & 0xffffU; }
PROXFLOCK_INLINE unsigned high(std::uint32_t word) { return word >> 16U; }

/// A table's entry as it is loaded ahead. To take it apart into its short fields would wait for the load.
template <class Entry>
struct Unopened {
  std::uint64_t bits;

  [[nodiscard]] PROXFLOCK_INLINE Entry open() const { return __builtin_bit_cast(Entry, bits); }
};

/// One lane's part of a slice.
struct Strand {
  Unopened<Slice> form;
  std::uint32_t target;
  Words head[Slice::kHead];
  const Words* tails;

  [[nodiscard]] PROXFLOCK_INLINE Slice slice() const { return form.open(); }
  [[nodiscard]] PROXFLOCK_INLINE bool has_target() const { return low(target) != kNoEntry; }

  /// use(Words) for each in turn. The next are on their way meanwhile.
  template <class Use>
  PROXFLOCK_INLINE void for_words(Use use) const {
    const Words* from = tails + slice().tail;
    Words next[Slice::kHead];
    unrolled<Slice::kHead>([&](int j) { next[j] = head[j]; });
    PROXFLOCK_ROLLED
    for (int left = slice().length; left > 0; left -= Slice::kHead, from += Slice::kHead * kWarpSize) {
      Words now[Slice::kHead];
      unrolled<Slice::kHead>([&](int j) {
        now[j] = next[j];
        if (left > Slice::kHead + j) {
          next[j] = from[j * kWarpSize];
        }
      });
      unrolled<Slice::kHead>([&](int j) {
        if (j == 0 || left > j) {
          use(now[j]);
        }
      });
    }
  }
};

/// body(phase, strand) for each slice of a job, with a barrier after each phase. The tables are too large for
/// the nearest cache, so a warp loads its next slice while it works on one.
template <class Team, class Body>
PROXFLOCK_INLINE void for_strands(const Tile<Team>& tile, SliceTables::Job job, Body body) {
  // Nothing else tells ptxas that the warp is together, and it would take a third more instructions.
  tile.team.sync();
  const SliceTables& given = tile.plan.slices;
  const auto* phases = Team::in_global_memory(reinterpret_cast<const Unopened<Phase>*>(given.phases));
  const auto* slices = Team::in_global_memory(reinterpret_cast<const Unopened<Slice>*>(given.slices));
  const std::uint32_t* targets = Team::in_global_memory(given.targets);
  const Words* heads = Team::in_global_memory(given.heads);
  const Words* tails = Team::in_global_memory(given.tails);
  const int lane = tile.team.lane();
  const int warp = Team::in_step(tile.team.warp());
  const int warps = tile.team.warps();
  const auto load = [&](int slice) {
    Strand strand{slices[slice], targets[slice * kWarpSize + lane], {}, tails + lane};
    unrolled<Slice::kHead>(
        [&](int j) { strand.head[j] = heads[(slice * Slice::kHead + j) * kWarpSize + lane]; });
    return strand;
  };
  const SliceTables::Start* start = given.start + Team::in_step(job);
  int first = start[0].slice;
  Strand next = load(first + warp);
  Unopened<Phase> following = phases[start[0].phase];
  PROXFLOCK_ROLLED
  for (int k = start[0].phase, last = start[1].phase; k < last; ++k) {
    const Phase phase = following.open();
    following = phases[k + 1];  // There is one past the end.
    const int end = first + phase.count;
    int slice = first + warp;
    PROXFLOCK_ROLLED
    do {
      const Strand strand = next;
      next = load(slice + warps < end ? slice + warps : end + warp);
      if (slice < end) {
        body(phase, strand);
      }
    } while ((slice += warps) < end);
    first = end;
    tile.team.sync();
  }
}

/// The sum of a strand's task, where it has the target.
template <class Team>
PROXFLOCK_INLINE double gather(const Team& team, const Strand& strand, const double* given_values,
                               const double* given_vector) {
  double sums[2] = {};
  const auto add_up = [&](auto values, auto vector) {
    strand.for_words([&](const Words& terms) {
      unrolled<Words::kCount>([&](int t) {
        const std::uint32_t term = terms.word[t];
        const bool given = low(term) != kNoEntry;
        sums[t % 2] += entry_if(given, values, low(term)) * entry_if(given, vector, high(term));
      });
    });
  };
  Team::with_places(add_up, given_values, given_vector);
  return team.sum_of_neighbours(sums[0] + sums[1], strand.slice().split);
}

/// A column of L is stored times its pivot, so the forward sweep leaves its unknowns over theirs.
template <class Team>
PROXFLOCK_INLINE double chain(const Team& team, const Strand& strand, bool forward, const double* L,
                              double given, double inverse) {
  const double base = forward ? 0.0 : given;
  double sum = forward ? -given : 0.0;
  strand.for_words([&](const Words& terms) {
    double entries[Words::kCount];
    unrolled<Words::kCount>(
        [&](int t) { entries[t] = entry_if(low(terms.word[t]) != kNoEntry, L, low(terms.word[t])); });
    unrolled<Words::kCount>(
        [&](int t) { sum += entries[t] * team.shuffle(base - inverse * sum, high(terms.word[t])); });
  });
  return base - inverse * sum;
}

template <class Team>
PROXFLOCK_PASS void run_product(const Tile<Team>& tile, SliceTables::Job product, const double* values,
                                const double* vector, double* out) {
  for_strands(tile, product, [&](const Phase& /*phase*/, const Strand& strand) {
    const double sum = gather(tile.team, strand, values, vector);
    if (strand.has_target()) {
      out[strand.target] = sum;
    }
  });
}

template <class Team>
PROXFLOCK_PASS void run_solve(const Tile<Team>& tile, double* b) {
  const double* pivots = tile[Vector::pivots];
  const double* A = tile[Vector::a];
  const double* L = tile[Vector::factor];
  for_strands(tile, SliceTables::kSolve, [&](const Phase& phase, const Strand& strand) {
    const double* values = phase.of_leaves ? A : L;
    const double given = entry_if(strand.has_target(), b, strand.target);
    const double pivot = entry_if(strand.has_target(), pivots, strand.target);
    const double inverse = phase.work == Work::forward_sums ? 1.0 : pivot;
    const double found =
        phase.work >= Work::forward_chain
            ? chain(tile.team, strand, phase.work == Work::forward_chain, values, given, inverse)
            : given - gather(tile.team, strand, values, b) * inverse;
    if (strand.has_target()) {
      b[strand.target] = found;
    }
  });
}

/// out = one of the matrices, whose entries are `values`, times a vector.
template <class Team, class Values, class Array>
PROXFLOCK_INLINE bool multiply(const Tile<Team>& tile, SliceTables::Job product, Values values, Array vector,
                               Array out) {
  if constexpr (Team::kWarps) {
    if (tile.plan.slices.exist()) {
      run_product(tile, product, values, vector, out);
      return true;
    }
  }
  return false;
}

/// Both sweeps of a solve, for either solver.
template <class Team>
PROXFLOCK_INLINE bool substitute(const Tile<Team>& tile, ArrayOf<Team> b) {
  if constexpr (Team::kWarps) {
    if (tile.plan.slices.exist()) {
      run_solve(tile, b);
      return true;
    }
  }
  return false;
}

}  // namespace sliced
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
