// The active constraints J of gram.hpp, with their multipliers and the inverse of M_JJ, which is updated as
// they come and go, and never refactored. The entries past `size` in a pack are zero.
#pragma once

#include "kernels/core/crew.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Crew, class Pack = typename Crew::Pack, class Array = typename Crew::Array>
struct GramInverse {
  static constexpr int kStep = Crew::kSize;
  static constexpr bool kWarp = kStep == kWarpSize;
  /// The packs that a sweep over the inverse takes at once.
  static constexpr int kBlock = kWarp ? 1 : kPanelWidth;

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
    each_block<kBlock>(crew, packs(), [&](int first, auto width) {
      Pack even[decltype(width)::kValue] = {};
      Pack odd[decltype(width)::kValue] = {};
      const auto sweep = [&]([[maybe_unused]] bool writes, auto entry_of) {
        const auto add_row = [&](Pack* sum, int j, auto entries) {
          const double by = at(column, j);
          const double share = at(owed, j);
          for_count(width, [&](int p) { sum[p] += by * entry_of(entries[p], share, p); });
        };
        if constexpr (kWarp) {
          return for_rows_ahead(first, writes, [&](int j, Pack* entry) { add_row(even, j, entry); });
        }
        int j = 0;
        for (; j + 1 < size; j += 2) {
          add_row(even, j, block(j, first));
          add_row(odd, j + 1, block(j + 1, first));
        }
        if (j < size) {
          add_row(even, j, block(j, first));
        }
      };
      if (kStep == 1 || crew.agreed(owed_share == 0.0)) {
        sweep(false, [](Pack entry, double /*share*/, int /*p*/) { return entry; });
      } else {
        Pack scaled[decltype(width)::kValue];
        for_count(width, [&](int p) { scaled[p] = owed_share * owed[first + p]; });
        sweep(true, [&](Pack& entry, double share, int p) { return entry += share * scaled[p]; });
      }
      for_count(width, [&](int p) { ratio[first + p] = even[p] + odd[p]; });
    });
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
  PROXFLOCK_INLINE void add_outer(Array u, double factor) const {
    each_block<kBlock>(crew, packs(), [&](int first, auto width) {
      Pack scaled[decltype(width)::kValue];
      for_count(width, [&](int p) { scaled[p] = factor * u[first + p]; });
      const auto add_to = [&](int j, auto entries) {
        const double by = at(u, j);
        for_count(width, [&](int p) { entries[p] += by * scaled[p]; });
      };
      if constexpr (kWarp) {
        for_rows_ahead(first, true, add_to);
      } else {
        for_count(size, [&](int j) { add_to(j, block(j, first)); });
      }
    });
  }

  [[nodiscard]] PROXFLOCK_INLINE Array block(int j, int first) const { return inverse + (j * row + first); }

  /// body(j, a copy of row j's pack), which goes back where it `writes`. A warp would wait for each row after
  /// it has stored the last, and the inverse may lie off the chip.
  template <class Body>
  PROXFLOCK_INLINE void for_rows_ahead(int pack, bool writes, Body body) const {
    constexpr int kRows = 8;
    PROXFLOCK_ROLLED
    for (int top = 0; top < size; top += kRows) {
      Pack entries[kRows];
      unrolled<kRows>([&](int k) { entries[k] = top + k < size ? block(top + k, pack)[0] : Pack{}; });
      unrolled<kRows>([&](int k) {
        if (top + k < size) {
          body(top + k, entries + k);
        }
      });
      unrolled<kRows>([&](int k) {
        if (writes && top + k < size) {
          block(top + k, pack)[0] = entries[k];
        }
      });
    }
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
