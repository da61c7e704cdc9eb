// The register tiles of a serial LDL', sparse or dense. A column is stored times its pivot, so that
// eliminating it subtracts column[i] * column[j] / pivot from entry (i, j).
#pragma once

#include "kernels/kkt/products.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// The rows of a register tile: what 32 vector registers hold beside the operands, or 16.
#if defined(__AVX512F__) || defined(__aarch64__)
inline constexpr int kTileRows = 6;
#else
inline constexpr int kTileRows = 3;
#endif

/// A pivot of the wrong sign is all rounding. One that is this much larger damps its column, and refinement
/// can make up for that; dropping the column would leave its equation unsolved.
inline constexpr double kLostPivotGrowth = 100;

/// That of a KKT index's pivot.
PROXFLOCK_INLINE double sign_of(const Plan& plan, int node) {
  return node < plan.n || node >= plan.n + plan.m + plan.cones.count ? 1.0 : -1.0;
}

/// The inverse of a pivot whose sign must be `sign`. Where it is not, `sound` is cleared.
template <class Real>
PROXFLOCK_INLINE Real invert_pivot(Real pivot, double sign, MaskOf<Real>& sound) {
  const auto right = sign * pivot > 0.0;
  sound = sound && right;
  return only(abs(pivot) > 0.0, 1.0 / select(right, pivot, -kLostPivotGrowth * pivot));
}

/// One tile of `update_strip`. The tile on the diagonal skips the entries above it, and fills `heads`, the
/// sources' first entries times their weights.
template <class Real, int Rows, int Columns, bool Diagonal, class Sources, class Sink>
PROXFLOCK_INLINE void update_tile(int first, int source_count, Real (*heads)[Columns], Sources sources,
                                  Sink sink) {
  Real sum[Rows][Columns] = {};
  for (int k = 0; k < source_count; ++k) {
    Real weight;
    const auto* column = sources(k, weight);
    Real entry[Rows];
    unrolled<Rows>([&](int i) { entry[i] = column[first + i]; });
    unrolled<Columns>([&](int j) {  // One head at a time, so that the sums keep their registers.
      const Real head = Diagonal ? heads[k][j] = entry[Diagonal ? j : 0] * weight : heads[k][j];
      unrolled<Rows>([&](int i) {
        if (!Diagonal || j <= i) {
          sum[i][j] += entry[i] * head;
        }
      });
    });
  }
  unrolled<Rows>([&](int i) {
    unrolled<Columns>([&](int j) {
      if (!Diagonal || j <= i) {
        sink(first + i, j, sum[i][j]);
      }
    });
  });
}

/// sink(i, j, sum over k of column_k[i] * column_k[j] * weight_k) for j < Columns and j <= i < rows, where
/// `sources(k, weight)` gives column k and sets its weight. There are at most kMostSources.
template <class Real, int Columns, class Sources, class Sink>
PROXFLOCK_INLINE void update_strip(int rows, int source_count, Sources sources, Sink sink) {
  Real heads[kMostSources][Columns];
  update_tile<Real, Columns, Columns, true>(0, source_count, heads, sources, sink);
  int first = Columns;
  for (; first + kTileRows <= rows; first += kTileRows) {
    update_tile<Real, kTileRows, Columns, false>(first, source_count, heads, sources, sink);
  }
  if (kTileRows > 4 && first + 4 <= rows) {
    update_tile<Real, 4, Columns, false>(first, source_count, heads, sources, sink);
    first += 4;
  }
  if (first + 2 <= rows) {
    update_tile<Real, 2, Columns, false>(first, source_count, heads, sources, sink);
    first += 2;
  }
  if (first < rows) {
    update_tile<Real, 1, Columns, false>(first, source_count, heads, sources, sink);
  }
}

/// Where row 0 of column j would be, in a panel of `rows` rows whose columns are packed from their diagonals.
PROXFLOCK_INLINE int panel_column(int rows, int j) { return packed_column(rows, j) - j; }

/// Eliminates a panel's columns from each other, once all earlier columns have updated it.
/// `invert(j, pivot)` records column j's pivot, and returns its inverse.
template <int Width, class Real, class Invert>
PROXFLOCK_INLINE void factor_panel(Real* panel, int rows, Invert invert) {
  Real ratio[Width][Width];  // The diagonal block of L.
  Real inverse[Width];
  const auto eliminate = [&](int i, int columns, Real(&row)[Width]) {
    PROXFLOCK_UNROLL
    for (int j = 0; j < columns; ++j) {
      row[j] = panel[panel_column(rows, j) + i];
      PROXFLOCK_UNROLL
      for (int k = 0; k < j; ++k) {
        row[j] -= row[k] * (j == i ? row[k] * inverse[k] : ratio[j][k]);
      }
      if (j > 0) {
        panel[panel_column(rows, j) + i] = row[j];
      }
    }
  };
  PROXFLOCK_UNROLL
  for (int i = 0; i < Width; ++i) {
    Real row[Width];
    eliminate(i, i + 1, row);
    inverse[i] = invert(i, row[i]);
    PROXFLOCK_UNROLL
    for (int k = 0; k < i; ++k) {
      ratio[i][k] = row[k] * inverse[k];
    }
  }
  for (int i = Width; Width > 1 && i < rows; ++i) {
    Real row[Width];
    eliminate(i, Width, row);
  }
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
