// Products with a run of columns that end in the same rows. Sharing each row's index and its entry of the
// vector among the columns leaves one load for each multiply-add.
#pragma once

#include "kernels/core/fixed.hpp"
#include "kernels/core/tile.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Real, class Entry, int Width>
struct Run {
  const FactorColumn* columns;
  const int* all_rows;
  const Entry* base;
  int common;

  [[nodiscard]] PROXFLOCK_INLINE const Entry* tail(int j) const {
    return base + (columns[j].start + columns[j].count - common);
  }
  [[nodiscard]] PROXFLOCK_INLINE const int* common_rows() const {
    return all_rows + (columns[0].rows + columns[0].count - common);
  }

  /// body(row, entry) for the entries of column j before the common rows.
  template <class Body>
  PROXFLOCK_INLINE void for_head(int j, Body body) const {
    const FactorColumn column = columns[j];
    for (int i = 0; i < column.count - common; ++i) {
      body(all_rows[column.rows + i], base[column.start + i]);
    }
  }

  /// Whether value(KKT index) is zero for every column, as right-hand sides and multipliers often are.
  template <class Value>
  [[nodiscard]] PROXFLOCK_INLINE bool is_zero(Value value) const {
    auto matters = everywhere<Real>(false);
    unrolled<Width>([&](int j) { matters = matters || value(columns[j].node) != 0.0; });
    return !some(matters);
  }

  /// out[row] += sum over j of entry(row, j) * factor[j], in the common rows.
  PROXFLOCK_INLINE void scatter(const Real (&factor)[Width], Real* out) const {
    const Entry* entries[Width];
    unrolled<Width>([&](int j) { entries[j] = tail(j); });
    const int* rows = common_rows();
    for (int i = 0; i < common; ++i) {
      Real sum = out[rows[i]];
      unrolled<Width>([&](int j) { sum += entries[j][i] * factor[j]; });
      out[rows[i]] = sum;
    }
  }

  /// sum[j] = the sum over the common rows of entry(row, j) * in[row]. It goes upwards, since in a backward
  /// sweep the top rows were the last to be solved.
  PROXFLOCK_INLINE void gather(const Real* in, Real (&sum)[Width]) const {
    const Entry* entries[Width];
    unrolled<Width>([&](int j) {
      entries[j] = tail(j);
      sum[j] = 0.0;
    });
    const int* rows = common_rows();
    for (int i = common - 1; i >= 0; --i) {
      const Real value = in[rows[i]];
      unrolled<Width>([&](int j) { sum[j] += entries[j][i] * value; });
    }
  }
};

/// body(Run, Fixed<width>) for a panel whose entries are offsets from `base`.
template <class Real, class Entry, class Body>
PROXFLOCK_INLINE void with_run(const SparseTables& tables, const Panel& panel, const Entry* base, Body body) {
  with_width(panel.width, [&](auto width) {
    body(Run<Real, Entry, width.kValue>{tables.columns + panel.first, tables.rows, base, panel.common},
         width);
  });
}

/// out[row] += entry(row, leaf) * factor(leaf's KKT index), over all the leaves.
template <class Team, class Entry, class Factor, class Real = RealOf<Team>>
PROXFLOCK_INLINE void scatter_leaves(const Tile<Team>& tile, const Entry* base, Real* out, Factor factor) {
  const SparseTables tables = tile.plan.sparse;
  for (int p = 0; p < tables.leaf_panel_count; ++p) {
    with_run<Real>(tables, tables.panels[p], base, [&](const auto& run, auto width) {
      if (run.is_zero(factor)) {
        return;
      }
      Real factors[width.kValue];
      unrolled<width.kValue>([&](int j) {
        factors[j] = factor(run.columns[j].node);
        run.for_head(j, [&](int row, Real entry) { out[row] += entry * factors[j]; });
      });
      run.scatter(factors, out);
    });
  }
}

/// sink(leaf's KKT index, the sum of entry(row, leaf) * in[row]), for all the leaves.
template <class Team, class Entry, class Sink, class Real = RealOf<Team>>
PROXFLOCK_INLINE void gather_leaves(const Tile<Team>& tile, const Entry* base, const Real* in, Sink sink) {
  const SparseTables tables = tile.plan.sparse;
  for (int p = 0; p < tables.leaf_panel_count; ++p) {
    with_run<Real>(tables, tables.panels[p], base, [&](const auto& run, auto width) {
      Real sums[width.kValue];
      run.gather(in, sums);
      unrolled<width.kValue>([&](int j) {
        run.for_head(j, [&](int row, Real entry) { sums[j] += entry * in[row]; });
        sink(run.columns[j].node, sums[j]);
      });
    });
  }
}

/// Both at once: out[row] += entry(row, leaf) * factor[leaf], and sums[leaf] = the sum of entry(row, leaf) *
/// in[row].
template <class Team, class Entry, class Real>
PROXFLOCK_INLINE void exchange_leaves(const Tile<Team>& tile, const Entry* base, const Real* factor,
                                      Real* out, const Real* in, Real* sums) {
  const SparseTables tables = tile.plan.sparse;
  for (int p = 0; p < tables.leaf_panel_count; ++p) {
    with_run<Real>(tables, tables.panels[p], base, [&](const auto& run, auto width) {
      const Entry* entries[width.kValue];
      Real by[width.kValue];
      Real sum[width.kValue] = {};
      for_count(width, [&](int j) {
        entries[j] = run.tail(j);
        by[j] = factor[run.columns[j].node];
        run.for_head(j, [&](int row, Real entry) {
          out[row] += entry * by[j];
          sum[j] += entry * in[row];
        });
      });
      const int* rows = run.common_rows();
      for_count(run.common, [&](int i) {
        const Real value = in[rows[i]];
        Real total = out[rows[i]];
        for_count(width, [&](int j) {
          const Real entry = entries[j][i];
          total += entry * by[j];
          sum[j] += entry * value;
        });
        out[rows[i]] = total;
      });
      for_count(width, [&](int j) { sums[run.columns[j].node] = sum[j]; });
    });
  }
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
