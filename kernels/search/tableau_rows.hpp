// The arithmetic of a tableau: sweeps over its rows, with a block of packs in registers.
#pragma once

#include "kernels/core/crew.hpp"
#include "kernels/kkt/panel.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Crew, class T = typename Crew::Entry, class Pack = typename Crew::Pack>
struct TableauRows {
  using Array = typename Crew::Array;
  /// Two arrays of this many packs fit the registers.
  static constexpr int kSweepWidth = Crew::kSize == kWarpSize ? 5 : (kTileRows > 4 ? 8 : 6);
  /// A warp would wait for each row after it has stored the last, so it loads several at once.
  static constexpr int kRowsAtOnce = Crew::kSize == kWarpSize ? 4 : 1;

  static constexpr T kSmallest = sizeof(T) < sizeof(double) ? 1e-37 : 1e-300;

  [[no_unique_address]] Crew crew;
  Array start;
  int stride;

  PROXFLOCK_INLINE Array operator[](int k) const { return start + long{k} * stride; }
  [[nodiscard]] PROXFLOCK_INLINE T& at(int k, int i) const { return Crew::at((*this)[k], i); }
  [[nodiscard]] PROXFLOCK_INLINE TableauRows from_pack(int p) const { return {crew, start + p, stride}; }

  /// sum = the rows below `end`, each times weight[k * step].
  PROXFLOCK_CPU_PASS void combine(int end, int packs, const T* weight, long step, Array sum) const {
    const TableauRows rows = *this;
    each_block<kSweepWidth>(crew, packs, [&](int first, auto width) {
      Pack even[width.kValue] = {};
      Pack odd[width.kValue] = {};
      const auto add = [&](Pack* to, int k) {
        const T by = weight[k * step];
        for_count(width, [&](int p) { to[p] += by * rows[k][first + p]; });
      };
      PROXFLOCK_ROLLED
      for (int k = 1; k < end; k += 2) {
        add(even, k - 1);
        add(odd, k);
      }
      if (end % 2 != 0) {
        add(even, end - 1);
      }
      for_count(width, [&](int p) { sum[first + p] = even[p] + odd[p]; });
    });
  }

  /// Row k loses by[k] * along, for k in [begin, end). With `Sums`, sum = those rows times weight[k].
  template <bool Sums>
  PROXFLOCK_CPU_PASS void subtract(int begin, int end, int packs, const T* by, Array along,
                                   const T* weight = nullptr, Array sum = {}) const {
    const TableauRows rows = *this;
    each_block<kSweepWidth>(crew, packs, [&](int first, auto width) {
      Pack direction[width.kValue];
      Pack total[width.kValue] = {};
      for_count(width, [&](int p) { direction[p] = along[first + p]; });
      const auto take = [&](int top, auto height) {
        Pack entry[height.kValue][width.kValue];
        for_count(height, [&](int j) {
          const T amount = by[top + j];
          const T share = Sums ? weight[top + j] : T{};
          for_count(width, [&](int p) {
            entry[j][p] = rows[top + j][first + p] - amount * direction[p];
            total[p] += share * entry[j][p];
          });
        });
        for_count(height,
                  [&](int j) { for_count(width, [&](int p) { rows[top + j][first + p] = entry[j][p]; }); });
      };
      int k = begin;
      PROXFLOCK_ROLLED
      for (; k + kRowsAtOnce <= end; k += kRowsAtOnce) {
        take(k, Fixed<kRowsAtOnce>{});
      }
      PROXFLOCK_ROLLED
      for (; kRowsAtOnce > 1 && k < end; ++k) {
        take(k, Fixed<1>{});
      }
      if constexpr (Sums) {
        for_count(width, [&](int p) { sum[first + p] = total[p]; });
      }
    });
  }

  /// Multiplies the n rows by the inverse of L, which is the start of a triangle of some `order`, packed by
  /// columns with its diagonal inverted. Leaves the columns' squared norms in `squares`.
  PROXFLOCK_CPU_PASS void divide_by(const T* L, int order, int n, int packs, Array squares) const {
    const TableauRows rows = *this;
    each_block<(kTileRows > 4 ? 4 : 3)>(crew, packs, [&](int first, auto width) {
      Pack square[width.kValue] = {};
      const auto is_zero = [&](int k) {
        Pack size{};
        for_count(width, [&](int p) { size += magnitude(rows[k][first + p]); });
        return rows.crew.at_least(size, kSmallest) == 0;
      };
      int zeros = 0;  // A block's leading zeros stay.
      while (zeros < n && is_zero(zeros)) {
        ++zeros;
      }
      const auto solve_rows = [&](int top, auto height) {
        Pack sum[height.kValue][width.kValue];
        for_count(height,
                  [&](int j) { for_count(width, [&](int p) { sum[j][p] = rows[top + j][first + p]; }); });
        const T* column = L + panel_column(order, zeros) + top;
        PROXFLOCK_ROLLED
        for (int k = zeros; k < top; column += order - ++k) {
          Array known = rows[k] + first;
          for_count(height,
                    [&](int j) { for_count(width, [&](int p) { sum[j][p] -= column[j] * known[p]; }); });
        }
        for_count(height, [&](int k) {
          for_count(width, [&](int p) {
            const Pack known = column[k] * sum[k][p];
            for_count(height, [&](int j) { sum[j][p] = j > k ? sum[j][p] - column[j] * known : sum[j][p]; });
            rows[top + k][first + p] = known;
            square[p] += known * known;
          });
          column += order - (top + k + 1);
        });
      };
      int top = zeros;
      for (; (n - top) % kPanelWidth != 0; ++top) {  // The short rows are the ones to take singly.
        solve_rows(top, Fixed<1>{});
      }
      for (; top < n; top += kPanelWidth) {
        solve_rows(top, Fixed<kPanelWidth>{});
      }
      for_count(width, [&](int p) { squares[first + p] = square[p]; });
    });
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
