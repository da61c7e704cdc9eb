// The active constraints J of gram.hpp, with their multipliers and the inverse of M_JJ, which is updated as
// they come and go, and never refactored. The entries past `size` in a pack are zero.
#pragma once

#include "kernels/core/crew.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Crew, class Pack = typename Crew::Pack, class Array = typename Crew::Array>
struct GramInverse {
  static constexpr int kStep = Crew::kSize;

  Crew crew;
  int row;  ///< The packs in each of these arrays, and in a row of the inverse.
  Array inverse;
  Array v;
  Array side = v + row;
  Array member = side + row;
  Array column = member + row;
  Array ratio = column + row;
  Array spare = ratio + row;
  Array owed = spare + row;  ///< The inverse has yet to gain owed_share * owed owed'.
  int size = 0;
  double owed_share = 0.0;

  [[nodiscard]] PROXFLOCK_INLINE static double& at(Array array, int i) { return Crew::at(array, i); }
  /// The inequality at a place.
  [[nodiscard]] PROXFLOCK_INLINE int index(int place) const {
    return static_cast<int>(to_bits(at(member, place)));
  }
  [[nodiscard]] PROXFLOCK_INLINE int packs() const { return (size + kStep - 1) / kStep; }
  [[nodiscard]] PROXFLOCK_INLINE bool is_full() const { return size == row * kStep; }
  [[nodiscard]] PROXFLOCK_INLINE double column_times(Array other) const {
    return dot(crew, packs(), column, other);
  }

  PROXFLOCK_INLINE void add(Array to, double by, Array from) const {
    add_multiple(crew, packs(), to, by, from);
  }
  PROXFLOCK_INLINE void copy(Array to, Array from) const {
    crew.each(packs(), [&](int p) { to[p] = from[p]; });
  }

  /// column[place] = value(place)
  template <class Value>
  PROXFLOCK_INLINE void gather(Value value) const {
    crew.each(size > 0 ? 1 : 0, [&](int /*last*/) { column[packs() - 1] = Pack{}; });
    crew.spread(size, [&](int j) { at(column, j) = value(j); });
  }

  /// ratio = inverse * column. The same sweep gives the inverse what it is owed.
  PROXFLOCK_INLINE void solve() {
    if (kStep == 1 || crew.agreed(owed_share == 0.0)) {
      sweep<false, true>(owed, 0.0);
    } else {
      sweep<true, true>(owed, owed_share);
    }
    owed_share = 0.0;
  }

  /// Gives inequality i the next place, and borders the inverse, given `ratio` for its column of M and the
  /// curvature that it adds. The next `solve` may have to finish that.
  PROXFLOCK_INLINE void enlist(int i, double sign, double multiplier, double curvature) {
    const int place = size++;
    if (const int fresh = place / kStep; place % kStep == 0) {
      crew.each(1, [&](int /*fresh*/) { v[fresh] = side[fresh] = ratio[fresh] = Pack{}; });
      crew.each(place, [&](int j) { inverse[j * row + fresh] = Pack{}; });
    }
    crew.each(packs(), [&](int p) {
      inverse[place * row + p] = Pack{};
      owed[p] = ratio[p];
    });
    once(crew, [&] {
      at(member, place) = from_bits(i);
      at(side, place) = sign;
      at(v, place) = multiplier;
      at(owed, place) = -1.0;
    });
    if constexpr (kStep == 1) {
      add_outer(owed, 1.0 / curvature);
    } else {
      owed_share = 1.0 / curvature;
    }
  }

  /// Takes a place out of the inverse, and moves the last one there. It follows a `solve`.
  PROXFLOCK_INLINE void release(int place) {
    const int last = size - 1;
    copy(column, inverse + place * row);
    add_outer(column, -1.0 / at(column, place));
    copy(inverse + place * row, inverse + last * row);
    const auto close_up = [&](Array array) {
      at(array, place) = at(array, last);
      at(array, last) = 0.0;
    };
    crew.spread(last, [&](int j) { close_up(inverse + j * row); });
    once(crew, [&] {
      close_up(v);
      close_up(side);
      close_up(member);
    });
    size = last;
  }

  /// inverse += factor * u u'
  PROXFLOCK_INLINE void add_outer(Array u, double factor) const { sweep<true, false>(u, factor); }

  /// `Adds` stands for `add_outer`, and `Solves` for the product that follows it.
  template <bool Adds, bool Solves>
  PROXFLOCK_INLINE void sweep(Array u, double factor) const {
    // A warp would wait for each row after it has stored the last, and the inverse may lie off the chip.
    constexpr int kRows = kStep == kWarpSize ? 8 : 1;
    constexpr int kTurns = kRows == 1 ? 2 : 1;
    each_block<kRows == 1 ? kPanelWidth : 1>(crew, packs(), [&](int first, auto width) {
      constexpr int kPacks = decltype(width)::kValue;
      Pack scaled[kPacks] = {};
      Pack sums[2][kPacks] = {};  // Of the even rows, and of the odd.
      if constexpr (Adds) {
        for_count(width, [&](int p) { scaled[p] = factor * u[first + p]; });
      }
      const auto take = [&](int top, int parity, int rows) {
        Pack entries[kRows][kPacks];
        unrolled<kRows>([&](int k) {
          const int j = top + (k < rows ? k : 0);
          for_count(width, [&](int p) {
            entries[k][p] = inverse[j * row + first + p];
            if constexpr (Adds) {
              entries[k][p] += at(u, j) * scaled[p];
            }
            if constexpr (Solves) {
              sums[(parity + k) % 2][p] += (k < rows ? at(column, j) : 0.0) * entries[k][p];
            }
          });
        });
        unrolled<kRows>([&](int k) {
          if (Adds && k < rows) {
            for_count(width, [&](int p) { inverse[(top + k) * row + first + p] = entries[k][p]; });
          }
        });
      };
      int j = 0;
      PROXFLOCK_ROLLED
      for (; j + kTurns <= size; j += kTurns * kRows) {
        unrolled<kTurns>([&](int turn) { take(j + turn, turn, kRows == 1 ? 1 : size - j); });
      }
      if (kTurns > 1 && j < size) {
        take(j, 0, 1);
      }
      if constexpr (Solves) {
        for_count(width, [&](int p) { ratio[first + p] = sums[0][p] + sums[1][p]; });
      }
    });
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
