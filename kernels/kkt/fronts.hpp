// The sparse solver's schedule for a GPU's team where the plan is too large for slices: fronts, by levels of
// their elimination tree. Its tables grow with the entries of L alone.
#pragma once

#include "kernels/kkt/sliced_factor.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace sparse {

PROXFLOCK_INLINE int count_bits(std::uint64_t bits) {
#ifdef __CUDA_ARCH__
  return __popcll(bits);
#else
  return __builtin_popcountll(bits);
#endif
}

template <class Team>
struct FrontView {
  using Array = ArrayOf<Team>;

  const Tile<Team>& tile;
  Front front;

  [[nodiscard]] PROXFLOCK_INLINE TeamPanel<Array> panel() const {
    return {tile.factors + front.start, front.height, front.width};
  }
  [[nodiscard]] PROXFLOCK_INLINE int node(int row) const {
    return row == 0 ? front.node : tile.plan.sparse.rows[front.rows + row - 1];
  }
  [[nodiscard]] PROXFLOCK_INLINE auto inverses() const {
    return [this](int j) { return tile[Vector::pivots][node(j)]; };
  }
  [[nodiscard]] PROXFLOCK_INLINE FrontSource source(int k) const {
    return tile.plan.sparse.front_sources[front.sources + k];
  }

  /// A source's entries in the front's columns, over its pivot.
  [[nodiscard]] PROXFLOCK_INLINE PanelTerm heads(const FrontSource& from, bool wanted) const {
    const Array entries = tile.from(from.start);
    const unsigned bits = wanted ? static_cast<unsigned>(from.mask) & ((1U << front.width) - 1) : 0U;
    PanelTerm term{.weight = wanted ? tile[Vector::pivots][from.node] : 0.0};
    int next = 0;
    unrolled<kPanelWidth>([&](int j) {
      const bool has = ((bits >> j) & 1U) != 0;
      term.along[j] = has ? entries[next] : 0.0;
      next += has ? 1 : 0;
    });
    return term;
  }

  /// The offset of a source's entry in a row, or -1.
  [[nodiscard]] PROXFLOCK_INLINE int search(const FrontSource& from, int row) const {
    const SparseTables& tables = tile.plan.sparse;
    const FactorColumn column = tables.columns[tables.place[from.node]];
    const int* rows = tables.rows + column.rows;
    const int wanted = tables.place[node(row)];
    int first = from.start - column.start;
    for (int last = column.count - 1; first < last;) {
      const int middle = (first + last) / 2;
      if (tables.place[rows[middle]] < wanted) {
        first = middle + 1;
      } else {
        last = middle;
      }
    }
    return tables.place[rows[first]] == wanted ? column.start + first : -1;
  }

  /// Subtracts the earlier columns from a row.
  PROXFLOCK_INLINE void update_row(int i) const {
    const int bit = i < kMaskedRows ? i : kMaskedRows;
    const std::uint64_t above = (std::uint64_t{1} << bit) - 1;
    const int masked = front.source_count - (i < kMaskedRows ? 0 : front.ragged_count);
    PanelSums sums = panel().row(i);
    sums.subtract(0, masked, [&](int k, bool wanted) {
      const FrontSource from = source(k);
      wanted = wanted && ((from.mask >> bit) & 1U) != 0;
      PanelTerm term = heads(from, wanted);
      term.factor = wanted ? tile.from(from.start)[count_bits(from.mask & above) + (i - bit)] : 0.0;
      return term;
    });
    PROXFLOCK_ROLLED
    for (int k = masked; k < front.source_count; ++k) {
      const FrontSource from = source(k);
      if (const int entry = search(from, i); entry >= 0) {
        const PanelTerm term = heads(from, true);
        unrolled<kPanelWidth>(
            [&](int j) { sums.sum[j] -= tile.from(entry)[0] * (term.along[j] * term.weight); });
      }
    }
    panel().set_row(i, sums);
  }

  /// One sweep of a solve, over the entries of b that are its columns.
  PROXFLOCK_INLINE void sweep(Array b, bool forward) const {
    PanelSums sums;
    unrolled<kPanelWidth>([&](int j) { sums.sum[j] = j < front.width ? b[node(j)] : 0.0; });
    if (forward) {
      sums.subtract<kTermsOfSolve>(0, front.source_count, [&](int k, bool wanted) {
        const FrontSource from = source(k);
        PanelTerm term = heads(from, wanted);
        term.factor = wanted ? b[from.node] : 0.0;
        return term;
      });
    } else {
      const int* rows = tile.plan.sparse.rows + front.rows;
      sums.subtract<kTermsOfSolve>(front.width, front.height, [&](int i, bool wanted) {
        PanelTerm term{.factor = wanted ? b[rows[i - 1]] : 0.0, .weight = 1.0};
        unrolled<kPanelWidth>(
            [&](int j) { term.along[j] = wanted && j < front.width ? panel().at(i, j) : 0.0; });
        return term;
      });
    }
    const auto ratios = panel().ratios(inverses());
    forward ? ratios.forward(sums.sum) : ratios.backward(sums.sum);
    unrolled<kPanelWidth>([&](int j) {
      if (j < front.width) {
        b[node(j)] = sums.sum[j];
      }
    });
  }
};

/// body(front) for each front of a level.
template <class Team, class Body>
PROXFLOCK_INLINE void for_fronts(const Tile<Team>& tile, int level, Body body) {
  const SparseTables& tables = tile.plan.sparse;
  const int first = tables.levels[level].fronts;
  tile.team.each(tables.levels[level + 1].fronts - first,
                 [&](int k) { body(FrontView<Team>{tile, tables.fronts[first + k]}); });
}

/// body(front, row) for each row of each front of a level.
template <class Team, class Body>
PROXFLOCK_INLINE void for_front_rows(const Tile<Team>& tile, int level, Body body) {
  const SparseTables& tables = tile.plan.sparse;
  const int first = tables.levels[level].rows;
  tile.team.each(tables.levels[level + 1].rows - first, [&](int k) {
    const FrontRow item = tables.front_rows[first + k];
    body(FrontView<Team>{tile, tables.fronts[item.front]}, item.row);
  });
}

/// The factor holds the KKT matrix's columns, and the leaves have their pivots.
template <class Team>
PROXFLOCK_PASS void factor_by_levels(const Tile<Team>& tile, bool& sound) {
  for (int level = 0; level < tile.plan.sparse.level_count; ++level) {
    for_front_rows(tile, level, [&](const auto& view, int i) { view.update_row(i); });
    bool wide = false;
    for_fronts(tile, level, [&](const auto& view) {
      wide = wide || (view.front.width > 1 && view.front.height > view.front.width);
      view.panel().set_corner(view.panel().factored_corner([&](int j, double pivot) {
        const int node = view.node(j);
        return tile[Vector::pivots][node] = invert_pivot(pivot, sign_of(tile.plan, node), sound);
      }));
    });
    if (tile.team.any(wide)) {
      for_front_rows(tile, level, [&](const auto& view, int i) {
        if (view.front.width > 1 && i >= view.front.width) {
          view.panel().eliminate_row(i, view.panel().ratios(view.inverses()));
        }
      });
    }
  }
}

template <class Team>
PROXFLOCK_PASS void substitute_by_levels(const Tile<Team>& tile, ArrayOf<Team> b) {
  const SparseTables& tables = tile.plan.sparse;
  for (int level = 0; level < tables.level_count; ++level) {
    for_fronts(tile, level, [&](const auto& view) { view.sweep(b, true); });
  }
  for (int level = tables.level_count - 1; level >= 0; --level) {
    for_fronts(tile, level, [&](const auto& view) { view.sweep(b, false); });
  }
  tile.team.each(tables.leaf_count, [&](int place) {
    const FactorColumn column = tables.columns[place];
    const auto entries = tile.from(column.start);
    double sum = b[column.node];
    for (int i = 0; i < column.count; ++i) {
      sum -= entries[i] * b[tables.rows[column.rows + i]];
    }
    b[column.node] = sum * tile[Vector::pivots][column.node];
  });
}

}  // namespace sparse
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
