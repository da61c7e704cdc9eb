// Products and solves by the tables of core/slices.hpp. Each entry point says whether the plan has them.
//
// A team of warps has `lane()`, `shuffle(value, lane)`, `sum_of_neighbours(value, bits)` and
// `each_warp(count, body)`, in which a whole warp runs body(i); then a barrier.
#pragma once

#include "kernels/core/tile.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace sliced {

PROXFLOCK_INLINE unsigned low(std::uint32_t word) { return word & 0xffffU; }
PROXFLOCK_INLINE unsigned high(std::uint32_t word) { return word >> 16U; }

/// One lane's part of a slice.
struct Strand {
  Slice slice;
  std::uint32_t target;
  const Words* words;

  [[nodiscard]] PROXFLOCK_INLINE bool has_target() const { return low(target) != kNoEntry; }

  /// use(Words) for each in turn. The next are on their way meanwhile; the table has some past its end.
  template <class Use>
  PROXFLOCK_INLINE void for_words(Use use) const {
    const Words* from = words;
    Words next = *from;
    PROXFLOCK_ROLLED
    for (int k = 0; k < slice.length; ++k) {
      const Words now = next;
      next = *(from += kWarpSize);
      use(now);
    }
  }
};

template <class Team, class Body>
PROXFLOCK_INLINE void for_strands(const Tile<Team>& tile, const Phase& phase, Body body) {
  const SliceTables& tables = tile.plan.slices;
  tile.team.each_warp(phase.count, [&](int k) {
    const Slice slice = tables.slices[phase.first + k];
    const int lane = tile.team.lane();
    body(Strand{slice, tables.targets[(phase.first + k) * kWarpSize + lane],
                tables.words + (slice.first + lane)});
  });
}

/// sink(target, sum) for each task.
template <class Team, class Sink>
PROXFLOCK_INLINE void gather(const Tile<Team>& tile, const Phase& phase, const double* values,
                             const double* vector, Sink sink) {
  for_strands(tile, phase, [&](const Strand& strand) {
    double sums[2] = {};
    strand.for_words([&](const Words& terms) {
      unrolled<Words::kCount>([&](int t) {
        const bool given = low(terms.word[t]) != kNoEntry;
        sums[t % 2] +=
            (given ? values[low(terms.word[t])] : 0.0) * (given ? vector[high(terms.word[t])] : 0.0);
      });
    });
    const double sum = tile.team.sum_of_neighbours(sums[0] + sums[1], strand.slice.split);
    if (strand.has_target()) {
      sink(strand.target, sum);
    }
  });
}

/// A column of L is stored times its pivot, so the forward sweep leaves its unknowns over theirs.
template <class Team>
PROXFLOCK_INLINE void chain(const Tile<Team>& tile, const Phase& phase, const double* L, const double* pivots,
                            double* b) {
  const bool forward = phase.work == Work::forward_chain;
  for_strands(tile, phase, [&](const Strand& strand) {
    const double given = strand.has_target() ? b[strand.target] : 0.0;
    const double inverse = strand.has_target() ? pivots[strand.target] : 0.0;
    const double base = forward ? 0.0 : given;
    double sum = forward ? -given : 0.0;
    strand.for_words([&](const Words& terms) {
      double entries[Words::kCount];
      unrolled<Words::kCount>(
          [&](int t) { entries[t] = low(terms.word[t]) != kNoEntry ? L[low(terms.word[t])] : 0.0; });
      unrolled<Words::kCount>(
          [&](int t) { sum += entries[t] * tile.team.shuffle(base - inverse * sum, high(terms.word[t])); });
    });
    if (strand.has_target()) {
      b[strand.target] = base - inverse * sum;
    }
  });
}

template <class Team>
PROXFLOCK_PASS void run_product(const Tile<Team>& tile, int product, const double* values,
                                const double* vector, double* out) {
  gather(tile, Phase{tile.plan.slices.phases[product]}, values, vector,
         [&](unsigned target, double sum) { out[target] = sum; });
}

/// body(phase, the values that its terms read) for the phases in [first, end).
template <class Team, class Body>
PROXFLOCK_INLINE void for_phases(const Tile<Team>& tile, int first, int end, Body body) {
  const Phase* phases = tile.plan.slices.phases;
  Phase next = phases[first];
  PROXFLOCK_ROLLED
  for (int k = first; k < end; ++k) {
    const Phase phase = next;
    next = phases[k + 1];  // There is one past the end.
    body(phase, phase.of_leaves ? tile[Vector::a] : tile[Vector::factor]);
  }
}

template <class Team>
PROXFLOCK_PASS void run_solve(const Tile<Team>& tile, double* b) {
  const double* pivots = tile[Vector::pivots];
  for_phases(tile, SliceTables::kProducts, tile.plan.slices.factoring,
             [&](const Phase& phase, const double* values) {
               if (phase.work >= Work::forward_chain) {
                 return chain(tile, phase, values, pivots, b);
               }
               gather(tile, phase, values, b, [&](unsigned target, double sum) {
                 b[target] -= phase.work == Work::backward_sums ? sum * pivots[target] : sum;
               });
             });
}

/// out = one of the matrices, whose entries are `values`, times a vector.
template <class Team, class Values, class Array>
PROXFLOCK_INLINE bool multiply(const Tile<Team>& tile, SliceTables::Product product, Values values,
                               Array vector, Array out) {
  if constexpr (Team::kWarps) {
    if (tile.plan.slices.end > 0) {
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
    if (tile.plan.slices.end > 0) {
      run_solve(tile, b);
      return true;
    }
  }
  return false;
}

}  // namespace sliced
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
