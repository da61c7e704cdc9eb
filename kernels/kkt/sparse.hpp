// The sparse KKT solver: LDL' of the quasi-definite [wP + D, A'; A, -E], without pivoting, on a fixed
// pattern. A serial team runs it by panels, one after another, and a GPU's by slices or by fronts.
#pragma once

#include "kernels/kkt/blocks.hpp"
#include "kernels/kkt/fronts.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace sparse {

/// The weight of a row that has none: too small to change any sum, and far from underflow.
inline constexpr double kLeastWeight = 1e-40;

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
  if (tile.curved()) {
    for_count(count, [&](int j) {
      if (tile.is_cone_row(columns[j].node)) {
        blocks::load_axis(tile, columns[j].node - first_cone_row(tile.plan));
      }
    });
  }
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

/// `load_columns` for all that are no leaves, by a team of several threads.
template <class Team>
PROXFLOCK_INLINE void load_all_columns(const Tile<Team>& tile, double w, double rho) {
  const SparseTables& tables = tile.plan.sparse;
  const int size = kkt_size(tile.plan);
  if (tables.leaf_count == size) {
    return;
  }
  const auto L = tile.factors;
  const int origin = tile.offset(Vector::factor);
  const FactorColumn last = tables.columns[size - 1];
  tile.team.each(last.start + last.count - origin, [&](int k) { L[origin + k] = 0.0; });
  tile.team.each(tables.entries.start[size], [&](int k) {
    const int from = tables.entries.slot[k];
    L[tables.entries.index[k]] = (from < tile.offset(Vector::a) ? w : 1.0) * tile.matrices[from];
  });
  tile.team.each(size - tables.leaf_count, [&](int k) {
    const FactorColumn column = tables.columns[tables.leaf_count + k];
    L[column.start - 1] = diagonal_entry(tile, column.node, w, rho);
  });
  if (tile.curved()) {
    tile.team.each(tile.plan.cones.rows, [&](int i) { blocks::load_axis(tile, i); });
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
  if (tile.curved()) {
    blocks::form_nodes(tile, kLeastWeight);
  }
  tile.team.each(plan.sparse.leaf_count, [&](int place) {
    const int node = plan.sparse.columns[place].node;
    pivots[node] = node < plan.n ? invert_pivot(diagonal_entry(tile, node, w, rho), 1.0, sound)
                                 : -max(W[node], kLeastWeight);
  });
  if constexpr (Team::kSerial) {
    factor_by_panels(tile, w, rho, kept, sound);
  } else {
    load_all_columns(tile, w, rho);
    if (!sliced::factor(tile, sound)) {
      factor_by_levels(tile, sound);
    }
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
  } else if (!sliced::substitute(tile, b)) {
    substitute_by_levels(tile, b);
  }
}

/// See kkt::solve.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void solve(const Tile<Team>& tile, ArrayOf<Team> gradient, ArrayOf<Team> shift,
                          ArrayOf<Team> step, ArrayOf<Team> change) {
  const int n = tile.plan.n;
  tile.team.each(n, [&](int j) { step[j] = -(gradient[j] + tile.on_variable(shift, j)); });
  if (tile.curved()) {
    blocks::fill_nodes(tile, shift, step);
  }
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
  if (tile.curved()) {
    blocks::absorb_nodes(tile, step);
  }
}

}  // namespace sparse
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
