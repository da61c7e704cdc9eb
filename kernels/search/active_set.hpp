// One instance's active constraints J, with their multipliers and the inverse of M_JJ, which is updated as
// they come and go. A Real's lanes hold neighbouring places, and the entries past `size` in a pack are zero.
#pragma once

#include "kernels/search/entries.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Real, class Array>
struct ActiveSet {
  static constexpr int kStep = kWidth<Real>;

  int row;  ///< The Reals in each of these arrays, and in a row of the inverse.
  Array v;
  Array side = v + row;  ///< The multiplier's sign, or zero for an equality.
  Array member = side + row;
  Array column = member + row;
  Array ratio = column + row;
  Array spare = ratio + row;
  Array owed = spare + row;  ///< The inverse has yet to gain owed_share * owed owed'.
  Array inverse = owed + row;
  int size = 0;
  double owed_share = 0.0;

  [[nodiscard]] PROXFLOCK_INLINE static double& at(Array array, int i) { return entry<Real>(array, i); }
  /// The inequality at a place.
  [[nodiscard]] PROXFLOCK_INLINE int index(int place) const {
    return static_cast<int>(to_bits(at(member, place)));
  }
  [[nodiscard]] PROXFLOCK_INLINE int packs() const { return (size + kStep - 1) / kStep; }
  /// One place stays free for a certificate's last constraint.
  [[nodiscard]] PROXFLOCK_INLINE bool is_full() const { return size + 1 >= row * kStep; }

  /// The largest of term(pack), or zero.
  template <class Term>
  [[nodiscard]] PROXFLOCK_INLINE double largest(Term term) const {
    Real most = 0.0;
    for_count(packs(), [&](int p) { most = max(term(p), most); });
    return max_of_lanes(most);
  }

  /// The first place at which term(pack) reaches `value`.
  template <class Term>
  [[nodiscard]] PROXFLOCK_INLINE int find(Term term, double value) const {
    for (int p = 0; p < packs(); ++p) {
      if (const unsigned bits = lane_bits(term(p) >= value); bits != 0) {
        return p * kStep + lowest_bit(bits);
      }
    }
    return 0;
  }

  [[nodiscard]] PROXFLOCK_INLINE double dot(Array a, Array b) const {
    Real sum = 0.0;
    for_count(packs(), [&](int p) { sum += a[p] * b[p]; });
    return sum_of_lanes(sum);
  }

  PROXFLOCK_INLINE void add_multiple(Array to, Array from, double factor) const {
    for_count(packs(), [&](int p) { to[p] += factor * from[p]; });
  }

  /// column[place] = value(place)
  template <class Value>
  PROXFLOCK_INLINE void gather(Value value) const {
    if (size > 0) {
      column[packs() - 1] = 0.0;
    }
    for_count(size, [&](int j) { at(column, j) = value(j); });
  }

  /// ratio = inverse * column. The same sweep gives the inverse what it is owed.
  PROXFLOCK_INLINE void solve() {
    for_blocks([&](int first, auto width) {
      Real even[decltype(width)::kValue] = {};
      Real odd[decltype(width)::kValue] = {};
      const auto sweep = [&](auto entry_of) {
        const auto add_row = [&](Real* sum, int j) {
          const Real by = at(column, j);
          const Real share = at(owed, j);
          const Array entries = inverse + (j * row + first);
          for_count(width, [&](int p) { sum[p] += by * entry_of(entries[p], share, p); });
        };
        int j = 0;
        for (; j + 1 < size; j += 2) {
          add_row(even, j);
          add_row(odd, j + 1);
        }
        if (j < size) {
          add_row(even, j);
        }
      };
      if (kStep == 1 || owed_share == 0.0) {
        sweep([](Real entry, Real /*share*/, int /*p*/) { return entry; });
      } else {
        Real scaled[decltype(width)::kValue];
        for_count(width, [&](int p) { scaled[p] = owed_share * owed[first + p]; });
        sweep([&](Real& entry, Real share, int p) { return entry += share * scaled[p]; });
      }
      for_count(width, [&](int p) { ratio[first + p] = even[p] + odd[p]; });
    });
    owed_share = 0.0;
  }

  /// Gives inequality i the next place, and leaves the inverse behind.
  PROXFLOCK_INLINE void enlist(int i, double sign, double multiplier) {
    if (size % kStep == 0) {
      v[size / kStep] = side[size / kStep] = ratio[size / kStep] = 0.0;
      for_count(size, [&](int j) { inverse[j * row + size / kStep] = 0.0; });
    }
    at(member, size) = from_bits(i);
    at(side, size) = sign;
    at(v, size) = multiplier;
    ++size;
  }

  /// Borders the inverse with the last place, given `ratio` for its column of M and the curvature that it
  /// adds. The next `solve` may have to finish that.
  PROXFLOCK_INLINE void border(double curvature) {
    for_count(packs(), [&](int p) { inverse[(size - 1) * row + p] = 0.0; });
    if constexpr (kStep == 1) {  // A GPU thread has no registers to spare.
      at(ratio, size - 1) = -1.0;
      add_outer(ratio, 1.0 / curvature);
    } else {
      for_count(packs(), [&](int p) { owed[p] = ratio[p]; });
      at(owed, size - 1) = -1.0;
      owed_share = 1.0 / curvature;
    }
  }

  /// Takes a place out of the inverse, and moves the last one there. It follows a `solve`.
  PROXFLOCK_INLINE void release(int place) {
    const int last = size - 1;
    for_count(packs(), [&](int p) { column[p] = inverse[place * row + p]; });
    add_outer(column, -1.0 / at(column, place));
    for_count(packs(), [&](int p) { inverse[place * row + p] = inverse[last * row + p]; });
    const auto close_up = [&](Array array) {
      at(array, place) = at(array, last);
      at(array, last) = 0.0;
    };
    for_count(last, [&](int j) { close_up(inverse + j * row); });
    close_up(v);
    close_up(side);
    close_up(member);
    size = last;
  }

  /// inverse += factor * u u'
  PROXFLOCK_INLINE void add_outer(Array u, double factor) const {
    for_blocks([&](int first, auto width) {
      Real scaled[decltype(width)::kValue];
      for_count(width, [&](int p) { scaled[p] = factor * u[first + p]; });
      for_count(size, [&](int j) {
        const Real by = at(u, j);
        const Array entries = inverse + (j * row + first);
        for_count(width, [&](int p) { entries[p] += by * scaled[p]; });
      });
    });
  }

  /// body(first, Fixed<width>) over the packs.
  template <class Body>
  PROXFLOCK_INLINE void for_blocks(Body body) const {
    for (int first = 0; first < packs(); first += kPanelWidth) {
      with_width(packs() - first, [&](auto width) { body(first, width); });
    }
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
