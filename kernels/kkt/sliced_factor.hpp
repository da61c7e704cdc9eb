// The factorisation by the tables of core/slices.hpp, for either solver. A level of fronts is two phases: the
// earlier columns update its rows, and then each row is eliminated.
#pragma once

#include "kernels/kkt/team_panel.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace sliced {

template <int Width, class Team, class Values, class Array>
PROXFLOCK_INLINE void update_rows(const Tile<Team>& tile, const Strand& strand, Values values, Array pivots,
                                  Array L) {
  double sums[Width] = {};
  strand.for_words([&](const Words& terms) {
    unrolled<Words::kCount / 2>([&](int t) {
      const std::uint32_t offsets = terms.word[2 * t];
      const unsigned columns = high(terms.word[2 * t + 1]);
      const double ratio = entry_if(columns != 0, values, low(offsets)) *
                           entry_if(columns != 0, pivots, low(terms.word[2 * t + 1]));
      unsigned head = high(offsets);
      unrolled<Width>([&](int j) {
        const unsigned has = (columns >> j) & 1U;
        sums[j] += ratio * entry_if(has != 0, values, head);
        head += has;
      });
    });
  });
  const int entries = strand.has_target() ? static_cast<int>(high(strand.target) % 8) : 0;
  const auto height = static_cast<int>(high(strand.target) / 8);
  tile.team.add_neighbours(sums, strand.slice().split);
  const auto place = [&](int j) { return static_cast<int>(low(strand.target)) + panel_column(height, j); };
  unrolled<Width>([&](int j) { sums[j] = entry_if(j < entries, L, place(j)) - sums[j]; });
  unrolled<Width>([&](int j) {
    if (j < entries) {
      L[place(j)] = sums[j];
    }
  });
}

/// Each row factors its front's corner for itself, which spares a barrier.
template <class Team, class Array>
PROXFLOCK_INLINE void eliminate(const Tile<Team>& tile, Work work, const Words& task, Array pivots, Array L,
                                bool& sound) {
  const auto row = static_cast<int>(low(task.word[1]));
  const TeamPanel<Array> panel{L + low(task.word[0]), static_cast<int>(high(task.word[0])),
                               static_cast<int>(high(task.word[1]))};
  const auto node = [&](int j) {
    return j % 2 == 0 ? low(task.word[2 + j / 2]) : high(task.word[2 + j / 2]);
  };
  const auto corner = panel.factored_corner([&](int j, double pivot) {
    return invert_pivot(pivot, sign_of(tile.plan, static_cast<int>(node(j))), sound);
  });
  if (work == Work::corners) {
    panel.set_corner(corner);
  } else if (panel.width > 1) {
    panel.eliminate_row(row, panel.ratios_of(corner));
  }
  unrolled<kPanelWidth>([&](int j) {
    if (row == panel.width && j < panel.width) {
      pivots[node(j)] = corner.inverse[j];
    }
  });
}

template <class Team>
PROXFLOCK_PASS bool run_factorisation(const Tile<Team>& tile) {
  double* inverses = tile[Vector::pivots];
  double* factor = tile[Vector::factor];
  const double* A = tile[Vector::a];
  bool sound = true;
  for_strands(tile, SliceTables::kFactor, [&](const Phase& phase, const Strand& strand) {
    const auto work = [&](auto values, auto pivots, auto L) {
      if (phase.work == Work::update) {
        with_width(strand.slice().width, [&](auto width) {
          update_rows<decltype(width)::kValue>(tile, strand, values, pivots, L);
        });
      } else if (strand.has_target()) {
        eliminate(tile, phase.work, strand.head[0], pivots, L, sound);
      }
    };
    Team::with_places(work, phase.of_leaves ? A : factor, inverses, factor);
  });
  return sound;
}

/// The factor holds the matrix's columns, and any leaves have their pivots. It clears `sound` in a member
/// that meets a wrong pivot, and says whether the plan has slices.
template <class Team>
PROXFLOCK_INLINE bool factor(const Tile<Team>& tile, bool& sound) {
  if constexpr (Team::kWarps) {
    if (tile.plan.slices.exist()) {
      sound = run_factorisation(tile) && sound;
      return true;
    }
  }
  return false;
}

}  // namespace sliced
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
