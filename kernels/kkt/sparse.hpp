// The sparse KKT solver: LDL' of the quasi-definite [wP + D, A'; A, -E], without pivoting, on a fixed
// pattern. A serial team runs it by supernodes, and a larger one by levels of the elimination tree.
#pragma once

#include "kernels/kkt/panel.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace sparse {

/// The weight of a row that has none: too small to change any sum, and far from underflow.
inline constexpr double kLeastWeight = 1e-40;

PROXFLOCK_INLINE double sign_of(const Plan& plan, int node) { return node < plan.n ? 1.0 : -1.0; }

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real diagonal_entry(const Tile<Team>& tile, int node, Real w, Real rho) {
  const Plan& plan = tile.plan;
  if (node < plan.n) {
    return w * tile[Vector::p][node] + rho + tile.on_variable(tile[Vector::weight], node);
  }
  return -tile[Vector::compliance][node - plan.n];
}

/// Puts `count` columns of the KKT matrix where their columns of L will be.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void load_columns(const Tile<Team>& tile, int first, int count, Real w, Real rho) {
  const FactorColumn* columns = tile.plan.sparse.columns + first;
  const auto L = tile.factors;
  const int first_of_a = tile.offset(Vector::a);
  const int end = columns[count - 1].start + columns[count - 1].count;
  for (int entry = columns[0].start; entry < end; ++entry) {
    L[entry] = 0.0;
  }
  for_count(count, [&](int j) {
    L[columns[j].start - 1] = diagonal_entry(tile, columns[j].node, w, rho);
    for_list(tile.plan.sparse.entries, first + j, [&](int to, int from) {
      L[to] = from < first_of_a ? w * tile.matrices[from] : tile.matrices[from];
    });
  });
}

/// Subtracts a group of earlier columns from a panel. `position` maps a KKT index to its row in the panel.
template <class Team, class Entry, class Real = RealOf<Team>>
PROXFLOCK_INLINE void apply(const Tile<Team>& tile, const Update& update, const Entry* base, Real* panel,
                            int height, const int* position) {
  const int* rows = tile.plan.sparse.rows + update.rows;
  const int* sources = tile.plan.sparse.sources + 2L * update.sources;
  const Real* pivots = tile[Vector::pivots];
  with_width(update.inside, [&](auto width) {
    Real* target[width.kValue];
    PROXFLOCK_UNROLL
    for (int j = 0; j < width.kValue; ++j) {
      target[j] = panel + panel_column(height, position[rows[j]]);
    }
    update_strip<Real, width.kValue>(
        update.row_count, update.source_count,
        [&](int k, Real& weight) {
          weight = pivots[sources[2L * k + 1]];
          return base + sources[2L * k];
        },
        [&](int i, int j, Real sum) { target[j][position[rows[i]]] -= sum; });
  });
}

/// Subtracts the products of the leaves' uncommon entries from a panel.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void apply_heads(const Tile<Team>& tile, const Panel& panel) {
  const HeadUpdate* heads = tile.plan.sparse.heads + panel.heads;
  const int* targets = tile.plan.sparse.head_targets + panel.head_targets;
  const Real* pivots = tile[Vector::pivots];
  Real* L = tile.factors;
  with_matrices(tile, [&](const auto* base) {
    for_count(panel.head_count, [&](int k) {
      const HeadUpdate update = heads[k];
      const Real ratio = base[update.head] * pivots[update.node];
      const auto subtract = [&](int i) { L[targets[i]] -= (base + update.entries)[i] * ratio; };
      if (update.count == kPanelWidth) {
        unrolled<kPanelWidth>(subtract);
      } else {
        for_count(update.count, subtract);
      }
      targets += update.count;
    });
  });
}

/// A panel is loaded, updated and factored in one visit, while it is in the first-level cache.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void factor_by_panels(const Tile<Team>& tile, Real w, Real rho, int kept,
                                       MaskOf<Real>& sound) {
  constexpr long kWorkBetweenPolls = 1L << 22;
  const SparseTables& tables = tile.plan.sparse;
  Real* pivots = tile[Vector::pivots];
  int* position = reinterpret_cast<int*>(tile[Vector::positions]);
  long work = 0;
  for (int p = tables.leaf_panel_count + kept; p < tables.panel_count; ++p) {
    const Panel panel = tables.panels[p];
    const FactorColumn* columns = tables.columns + panel.first;
    const int height = columns[0].count + 1;
    Real* entries = tile.factors + (columns[0].start - 1);
    load_columns(tile, panel.first, panel.width, w, rho);
    apply_heads(tile, panel);
    position[columns[0].node] = 0;
    for (int i = 1; i < height && panel.update_count > 0; ++i) {
      position[tables.rows[columns[0].rows + i - 1]] = i;
    }
    for (int k = 0; k < panel.update_count; ++k) {
      const Update& update = tables.updates[panel.updates + k];
      const auto from = [&](const auto* base) { apply(tile, update, base, entries, height, position); };
      if (tables.sources[2L * update.sources] >= tile.offset(Vector::a)) {
        with_matrices(tile, from);
      } else {
        from(tile.factors);
      }
      work += static_cast<long>(update.source_count) * update.row_count;
    }
    with_width(panel.width, [&](auto width) {
      factor_panel<width.kValue>(entries, height, [&](int j, Real pivot) {
        return pivots[columns[j].node] = invert_pivot(pivot, sign_of(tile.plan, columns[j].node), sound);
      });
    });
    if (work > kWorkBetweenPolls) {
      work = 0;
      if (tile.team.cancelled()) {
        sound = everywhere<Real>(false);
        return;
      }
    }
  }
}

/// The sum that earlier columns take from entry (i, j): a merge of two rows of L.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real eliminated_part(const Tile<Team>& tile, int i, int j) {
  const Lists& rows = tile.plan.sparse.by_row;
  const auto pivots = tile[Vector::pivots];
  const int a_end = rows.start[i + 1];
  const int b_end = rows.start[j + 1];
  Real sum = 0.0;
  for (int a = rows.start[i], b = rows.start[j]; a < a_end && b < b_end;) {
    const int in_a = rows.index[a];
    const int in_b = rows.index[b];
    if (in_a == in_b) {
      sum += tile.from(rows.slot[a])[0] * (tile.from(rows.slot[b])[0] * pivots[in_a]);
    }
    a += in_a <= in_b ? 1 : 0;
    b += in_b <= in_a ? 1 : 0;
  }
  return sum;
}

/// The entries of one level's columns depend on earlier levels alone, so each has a thread of its own.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void factor_by_levels(const Tile<Team>& tile, MaskOf<Real>& sound) {
  const SparseTables& tables = tile.plan.sparse;
  const int origin = tile.offset(Vector::factor);

  for (int level = 1; level < tables.level_count; ++level) {
    const int begin = tables.columns[tables.level_start[level]].start - 1;
    const FactorColumn last = tables.columns[tables.level_start[level + 1] - 1];
    tile.team.each(last.start + last.count - begin, [&](int k) {
      const int entry = begin + k;
      const FactorColumn column = tables.columns[tables.entry_column[entry - origin]];
      const int below = entry - column.start;
      const int row = below < 0 ? column.node : tables.rows[column.rows + below];
      const Real value = tile.factors[entry] - eliminated_part(tile, row, column.node);
      tile.factors[entry] = value;
      if (below < 0) {
        tile[Vector::pivots][row] = invert_pivot(value, sign_of(tile.plan, row), sound);
      }
    });
  }
}

/// Returns where every pivot has its sign. The first `kept` panels after the leaves stay as they are.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> factor(const Tile<Team>& tile, Real w, Real rho, [[maybe_unused]] int kept) {
  const Plan& plan = tile.plan;
  const auto W = tile[Vector::weight];
  const auto E = tile[Vector::compliance];
  const auto pivots = tile[Vector::pivots];
  auto sound = everywhere<Real>(true);
  tile.team.each(plan.m, [&](int i) { E[i] = 1.0 / max(W[plan.n + i], kLeastWeight); });
  tile.team.each(plan.sparse.leaf_count, [&](int place) {
    const int node = plan.sparse.columns[place].node;
    pivots[node] = node < plan.n ? invert_pivot(diagonal_entry(tile, node, w, rho), 1.0, sound)
                                 : -max(W[node], kLeastWeight);
  });
  if constexpr (Team::kSerial) {
    factor_by_panels(tile, w, rho, kept, sound);
  } else {
    tile.team.each(plan.n + plan.m - plan.sparse.leaf_count,
                   [&](int k) { load_columns(tile, plan.sparse.leaf_count + k, 1, w, rho); });
    factor_by_levels(tile, sound);
  }
  return !tile.team.either(!sound);
}

/// Both sweeps over the columns that are no leaves.
template <class Team, class Entry, class Real = RealOf<Team>>
PROXFLOCK_INLINE void substitute_by_panels(const Tile<Team>& tile, const Entry* L, Real* b) {
  const SparseTables tables = tile.plan.sparse;
  const Entry* pivots = L + tile.offset(Vector::pivots);
  for (int p = tables.leaf_panel_count; p < tables.panel_count; ++p) {
    with_run<Real>(tables, tables.panels[p], L, [&](const auto& run, auto width) {
      if (run.is_zero([&](int node) { return b[node]; })) {
        return;
      }
      Real known[width.kValue];
      unrolled<width.kValue>([&](int i) {
        const int node = run.columns[i].node;
        Real sum = b[node];
        unrolled<width.kValue>(
            [&](int j) { sum = j < i ? sum + run.tail(j)[i - width.kValue] * known[j] : sum; });
        b[node] = sum;
        known[i] = sum * -pivots[node];
      });
      run.scatter(known, b);
    });
  }
  for (int p = tables.panel_count - 1; p >= tables.leaf_panel_count; --p) {
    with_run<Real>(tables, tables.panels[p], L, [&](const auto& run, auto width) {
      Real sums[width.kValue];
      run.gather(b, sums);
      unrolled<width.kValue>([&](int back) {
        const int i = width.kValue - 1 - back;
        const int node = run.columns[i].node;
        const Real known = (b[node] - sums[i]) * pivots[node];
        b[node] = known;
        unrolled<width.kValue>(
            [&](int j) { sums[j] = j < i ? sums[j] + run.tail(j)[i - width.kValue] * known : sums[j]; });
      });
    });
  }
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void substitute_by_levels(const Tile<Team>& tile, ArrayOf<Team> b) {
  const SparseTables& tables = tile.plan.sparse;
  const auto pivots = tile[Vector::pivots];
  const auto for_level = [&](int level, auto body) {
    const int first = tables.level_start[level];
    tile.team.each(tables.level_start[level + 1] - first, [&](int k) { body(tables.columns[first + k]); });
  };
  for (int level = 1; level < tables.level_count; ++level) {
    for_level(level, [&](FactorColumn column) {
      Real sum = b[column.node];
      for_list(tables.by_row, column.node,
               [&](int k, int slot) { sum -= tile.from(slot)[0] * (b[k] * pivots[k]); });
      b[column.node] = sum;
    });
  }
  for (int level = tables.level_count - 1; level >= 0; --level) {
    for_level(level, [&](FactorColumn column) {
      const auto entries = tile.from(column.start);
      Real sum = b[column.node];
      for (int i = 0; i < column.count; ++i) {
        sum -= entries[i] * b[tables.rows[column.rows + i]];
      }
      b[column.node] = sum * pivots[column.node];
    });
  }
}

/// b = K^-1 b
template <class Team>
PROXFLOCK_PASS void substitute(const Tile<Team>& tile, ArrayOf<Team> b) {
  if constexpr (Team::kSerial) {
    with_factors(tile, [&](auto L) {
      const auto pivots = L + tile.offset(Vector::pivots);
      with_matrices(tile, [&](auto A) {
        scatter_leaves(tile, A, b, [&](int node) { return -(b[node] * pivots[node]); });
      });
      substitute_by_panels(tile, L, b);
      with_matrices(tile, [&](auto A) {
        gather_leaves(tile, A, b, [&](int node, auto sum) { b[node] = (b[node] - sum) * pivots[node]; });
      });
    });
  } else {
    substitute_by_levels(tile, b);
  }
}

/// See kkt::solve.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void solve(const Tile<Team>& tile, ArrayOf<Team> gradient, ArrayOf<Team> shift,
                          ArrayOf<Team> step, ArrayOf<Team> change) {
  const int n = tile.plan.n;
  tile.team.each(n, [&](int j) { step[j] = -(gradient[j] + tile.on_variable(shift, j)); });
  with_factors(tile, [&](auto base) {
    const auto E = base + tile.offset(Vector::compliance);
    tile.team.each(tile.plan.m, [&](int i) { step[n + i] = -(E[i] * shift[n + i]); });
    substitute(tile, step);
    tile.team.each(tile.plan.m, [&](int i) {
      const Real solved = step[n + i];
      change[i] = solved;
      step[n + i] = E[i] * (solved - shift[n + i]);
    });
  });
}

}  // namespace sparse
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
