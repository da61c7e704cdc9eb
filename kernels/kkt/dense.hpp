// The dense KKT solver: LDL' of H = wP + rho I + C' W C, whose lower triangle is packed by columns.
#pragma once

#include "kernels/kkt/blocks.hpp"
#include "kernels/kkt/sliced_factor.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace dense {

/// body(first column, Fixed<width>) for each panel of a triangle of order n.
template <class Body>
PROXFLOCK_INLINE void for_panels(int n, Body body) {
  for (int first = 0; first < n; first += kPanelWidth) {
    with_width(n - first, [&](auto width) { body(first, width); });
  }
}

/// The panel of a packed triangle of order n that starts at column `first`.
template <class Array>
PROXFLOCK_INLINE TeamPanel<Array> team_panel(Array triangle, int n, int first) {
  return {triangle + packed_column(n, first), n - first, n - first < kPanelWidth ? n - first : kPanelWidth};
}

/// What a column gives to row i of a panel. `column` starts at the panel's first row. The sums past the
/// panel's width are not used.
template <class Array>
PROXFLOCK_INLINE PanelTerm panel_term(Array column, int i, int width, double weight, bool wanted) {
  PanelTerm term{.factor = column[i], .weight = only(wanted, weight)};
  unrolled<kPanelWidth>([&](int j) { term.along[j] = column[j < width ? j : 0]; });
  return term;
}

/// Makes `factor` w times the triangle P, which may be itself, plus the first `rows` rows of A under the
/// weights W.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void add_rows(const Tile<Team>& tile, Real w, ArrayOf<Team> P, ArrayOf<Team> A,
                             ArrayOf<Team> W, int rows) {
  const int n = tile.plan.n;
  const auto H = tile[Vector::factor];
  if constexpr (Team::kSerial) {
    tile.team.each(tile.plan.p_size, [&](int k) { H[k] = w * P[k]; });
    for (int begin = 0; begin < rows; begin += kMostSources) {
      const int count = rows - begin < kMostSources ? rows - begin : kMostSources;
      for_panels(n, [&](int first, auto width) {
        Real* panel = H + packed_column(n, first);
        update_strip<Real, width.kValue>(
            n - first, count,
            [&](int k, Real& weight) {
              weight = W[begin + k];
              return A + static_cast<long>(begin + k) * n + first;
            },
            [&](int i, int j, Real sum) { panel[panel_column(n - first, j) + i] += sum; });
      });
    }
  } else {
    // The k-th panel and the k-th last have the same number of rows together, whatever k.
    const int panels = (n + kPanelWidth - 1) / kPanelWidth;
    const int last = (panels - 1) * kPanelWidth;
    const int together = 2 * n - last;
    tile.team.each((panels + 1) / 2 * together, [&](int item) {
      const int early = item / together * kPanelWidth;
      const bool late = item % together >= n - early;
      const int first = late ? last - early : early;
      const int i = item % together - (late ? n - early : 0);
      if (late && first == early) {
        return;
      }
      const auto panel = team_panel(H, n, first);
      PanelSums sums = team_panel(P, n, first).row(i);
      unrolled<kPanelWidth>([&](int j) { sums.sum[j] *= w; });
      sums.subtract(0, rows, [&](int k, bool wanted) {
        return panel_term(A + (k * n + first), i, panel.width, -W[k], wanted);
      });
      panel.set_row(i, sums);
    });
  }
}

/// Forms H in `factor`, from the first `rows` rows of A.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void assemble(const Tile<Team>& tile, Real w, Real rho, int rows) {
  const int n = tile.plan.n;
  const auto H = tile[Vector::factor];
  const auto W = tile[Vector::weight];
  add_rows(tile, w, tile[Vector::p], tile[Vector::a], W + n, rows);
  if (const int more = 2 * tile.plan.cones.count; tile.curved() && rows > 0) {
    blocks::form_rows(tile);
    add_rows(tile, Real(1.0), H, tile[Vector::axis_rows], tile[Vector::axis_rows] + more * n, more);
  }
  tile.team.each(n, [&](int j) { H[packed_column(n, j)] += rho + tile.on_variable(W, j); });
}

/// Whether the plan's slices, if it has any, are for a triangle of this order.
PROXFLOCK_INLINE bool is_planned(const Plan& plan, int n) { return plan.dense && n == plan.n; }

/// Factors an H of order n in place, and fills `pivots`. Returns where every pivot is positive.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> factor(const Tile<Team>& tile, int n) {
  const auto H = tile[Vector::factor];
  const auto pivots = tile[Vector::pivots];
  auto sound = everywhere<Real>(true);
  if constexpr (Team::kSerial) {
    constexpr int kPolledOrder = 512;  // From here a factorisation is long enough to be worth cancelling.
    for_panels(n, [&](int first, auto width) {
      if (n >= kPolledOrder && tile.team.cancelled()) {
        sound = everywhere<Real>(false);
        return;
      }
      Real* panel = H + packed_column(n, first);
      for (int begin = 0; begin < first; begin += kMostSources) {
        update_strip<Real, width.kValue>(
            n - first, first - begin < kMostSources ? first - begin : kMostSources,
            [&](int k, Real& weight) {
              weight = pivots[begin + k];
              return H + panel_column(n, begin + k) + first;
            },
            [&](int i, int j, Real sum) { panel[panel_column(n - first, j) + i] -= sum; });
      }
      factor_panel<width.kValue>(panel, n - first, [&](int j, Real pivot) {
        return pivots[first + j] = invert_pivot(pivot, 1.0, sound);
      });
    });
  } else if (!is_planned(tile.plan, n) || !sliced::factor(tile, sound)) {
    for (int first = 0; first < n; first += kPanelWidth) {
      const auto panel = team_panel(H, n, first);
      tile.team.each(first > 0 ? panel.height : 0, [&](int i) {
        PanelSums sums = panel.row(i);
        sums.subtract(0, first, [&](int k, bool wanted) {
          return panel_term(H + (panel_column(n, k) + first), i, panel.width, pivots[k], wanted);
        });
        panel.set_row(i, sums);
      });
      tile.team.each(1, [&](int /*leader*/) {
        panel.set_corner(panel.factored_corner(
            [&](int j, Real pivot) { return pivots[first + j] = invert_pivot(pivot, 1.0, sound); }));
      });
      tile.team.each(panel.height - panel.width, [&](int k) {
        panel.eliminate_row(panel.width + k, panel.ratios([&](int j) { return pivots[first + j]; }));
      });
    }
  }
  return !tile.team.either(!sound);
}

/// b = H^-1 b by one thread, a panel at a time.
template <class Real, class Entry, class Size>
PROXFLOCK_INLINE void substitute_by_panels(const Entry* H, const Entry* pivots, Size n, Real* b) {
  for_panels(n, [&](int first, auto width) {
    const Entry* column[width.kValue];
    Real known[width.kValue];
    for_count(width, [&](int i) {
      column[i] = H + panel_column(n, first + i);
      Real sum = b[first + i];
      for_count(width, [&](int j) { sum = j < i ? sum - column[j][first + i] * known[j] : sum; });
      b[first + i] = sum;
      known[i] = sum * pivots[first + i];
    });
    for (int i = first + width; i < n; ++i) {
      for_count(width, [&](int j) { b[i] -= column[j][i] * known[j]; });
    }
  });
  for (int first = (n - 1) / kPanelWidth * kPanelWidth; first >= 0; first -= kPanelWidth) {
    with_width(n - first, [&](auto width) {
      const Entry* column[width.kValue];
      Real sums[width.kValue];
      for_count(width, [&](int j) {
        column[j] = H + panel_column(n, first + j);
        sums[j] = b[first + j];
      });
      for (int i = n - 1; i >= first + width; --i) {
        for_count(width, [&](int j) { sums[j] -= column[j][i] * b[i]; });
      }
      for_count(width, [&](int back) {
        const int i = width - 1 - back;
        const Real known = b[first + i] = sums[i] * pivots[first + i];
        for_count(width, [&](int j) { sums[j] = j < i ? sums[j] - column[j][first + i] * known : sums[j]; });
      });
    });
  }
}

/// b = H^-1 b by a team. Each member solves a panel's corner for itself, so that a panel takes one barrier.
template <class Team, class Array>
PROXFLOCK_INLINE void substitute_in_team(const Team& team, Array H, Array pivots, int n, Array b) {
  const int panels = (n + kPanelWidth - 1) / kPanelWidth;
  PROXFLOCK_ROLLED
  for (int turn = 0; turn < 2 * panels; ++turn) {
    const bool forward = turn < panels;
    const int first = (forward ? turn : 2 * panels - 1 - turn) * kPanelWidth;
    const auto panel = team_panel(H, n, first);
    const auto corner = panel.ratios([&](int j) { return pivots[first + j]; });
    PanelSums own;
    unrolled<kPanelWidth>([&](int j) { own.sum[j] = entry_if(j < panel.width, b, first + j); });
    if (forward) {
      corner.forward(own.sum);
      team.each(panel.height - panel.width, [&](int k) {  // A panel with rows below it is whole.
        const int i = kPanelWidth + k;
        double sum = b[first + i];
        unrolled<kPanelWidth>([&](int j) { sum -= panel.at(i, j) * (own.sum[j] * corner.inverse[j]); });
        b[first + i] = sum;
      });
    } else {
      corner.backward(own.sum);
      team.each(first, [&](int k) {
        double sum = b[k];
        unrolled<kPanelWidth>(
            [&](int j) { sum -= H[panel_column(n, k) + first + (j < panel.width ? j : 0)] * own.sum[j]; });
        b[k] = sum;
      });
    }
    unrolled<kPanelWidth>([&](int j) {
      if (team.leader() && j < panel.width) {
        b[first + j] = own.sum[j];
      }
    });
    if (turn + 1 == panels || turn + 1 == 2 * panels) {
      team.sync();
    }
  }
}

/// b = H^-1 b
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void substitute(const Tile<Team>& tile, int n, ArrayOf<Team> b) {
  with_factors(tile, [&](auto base) {
    const auto H = base + tile.offset(Vector::factor);
    const auto pivots = base + tile.offset(Vector::pivots);
    if constexpr (Team::kSerial) {
      const auto by_panels = [&](auto size) { substitute_by_panels(H, pivots, size, b); };
      if (tile.needs.factor == Factor::none || !with_tiny_size<Team>(n, by_panels)) {
        by_panels(n);  // Pivoting's order depends on an instance's neighbours, and its bits must not.
      }
    } else if (!is_planned(tile.plan, n) || !sliced::substitute(tile, b)) {
      substitute_in_team(tile.team, H, pivots, n, b);
    }
  });
}

/// See kkt::solve.
template <class Team>
PROXFLOCK_PASS void solve(const Tile<Team>& tile, ArrayOf<Team> gradient, ArrayOf<Team> shift,
                          ArrayOf<Team> step, ArrayOf<Team> change) {
  const int n = tile.plan.n;
  const auto W = tile[Vector::weight];
  multiply_a_transposed(tile, shift + n, step);
  tile.team.each(n, [&](int j) { step[j] = -(step[j] + gradient[j] + tile.on_variable(shift, j)); });
  substitute(tile, n, step);
  multiply_a(tile, step, step + n);
  tile.team.each(plain_rows(tile.plan), [&](int i) { change[i] = W[n + i] * step[n + i] + shift[n + i]; });
  if (tile.curved()) {
    blocks::weigh(tile, step, shift, change + -static_cast<long>(n));
  }
}

}  // namespace dense
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
