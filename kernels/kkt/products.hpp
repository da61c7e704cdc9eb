// Products with the scaled P and A. Each ends in a barrier.
#pragma once

#include "kernels/kkt/runs.hpp"
#include "kernels/kkt/sliced_sums.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Where column j of a lower triangle of order n starts, packed by columns.
PROXFLOCK_INLINE int packed_column(int n, int j) { return j * n - j * (j - 1) / 2; }

/// Whether A is dense with every entry given, so that its rows need no lists.
PROXFLOCK_INLINE bool has_full_a(const Plan& plan) { return plan.dense && !plan.a_placement.has_gaps; }

/// The rows of `sweep_rows` whose sums and factors fit any processor's registers.
inline constexpr int kSweptRows = 5;

/// sink(i, the sum over k < length of matrix[i * across + k * along] * vector[k]) for i < count. `lists`,
/// where given, tell of zeros at both ends. A serial team forms several sums at once, to share the loads of
/// the vector.
template <class Team, class Matrix, class Sink, class Real = RealOf<Team>>
PROXFLOCK_INLINE void dense_product(const Team& team, Matrix matrix, const Lists* lists, int count,
                                    int across, int length, int along, ArrayOf<Team> vector, Sink sink) {
  const auto block = [&](int first, auto width) {
    int begin = lists == nullptr ? 0 : length;
    int end = lists == nullptr ? length : 0;
    for (int i = first; lists != nullptr && i < first + width; ++i) {
      if (const int* start = lists->start + i; start[0] < start[1]) {
        begin = lists->index[start[0]] < begin ? lists->index[start[0]] : begin;
        end = lists->index[start[1] - 1] >= end ? lists->index[start[1] - 1] + 1 : end;
      }
    }
    Real sum[decltype(width)::kValue] = {};
    const auto entries = matrix + first * across;
    for (int k = begin; k < end; ++k) {
      for_count(width, [&](int i) {
        sum[i] += entries[static_cast<long>(i) * across + static_cast<long>(k) * along] * vector[k];
      });
    }
    for_count(width, [&](int i) { sink(first + i, sum[i]); });
  };
  int done = 0;
  if constexpr (Team::kSerial) {
    for (; done + 8 <= count; done += 8) {
      block(done, Fixed<8>{});
    }
    if (done + 4 <= count) {
      block(done, Fixed<4>{});
      done += 4;
    }
    if (done + 2 <= count) {
      block(done, Fixed<2>{});
      done += 2;
    }
  }
  team.each(count - done, [&](int i) { block(done + i, Fixed<1>{}); });
}

/// The product of one list with a vector, in two sums to hide the latency of the additions.
template <class Real, class Values, class Array>
PROXFLOCK_INLINE Real list_product(const Lists& lists, int list, Values values, Array vector) {
  Real even = 0.0;
  Real odd = 0.0;
  const int end = lists.start[list + 1];
  int k = lists.start[list];
  for (; k + 1 < end; k += 2) {
    even += values[lists.slot[k]] * vector[lists.index[k]];
    odd += values[lists.slot[k + 1]] * vector[lists.index[k + 1]];
  }
  if (k < end) {
    even += values[lists.slot[k]] * vector[lists.index[k]];
  }
  return even + odd;
}

/// One sweep over a full dense A by rows: aty = A'y, and with `WithAx` ax = A x.
template <bool WithAx, class Entry, class Real>
PROXFLOCK_INLINE void sweep_rows(const Entry* A, int m, int n, const Real* x, Real* ax, const Real* y,
                                 Real* aty) {
  for_count(n, [&](int j) { aty[j] = 0.0; });
  const auto block = [&](int first, auto height) {
    const Entry* rows = A + static_cast<long>(first) * n;
    Real by[height.kValue];
    Real sum[height.kValue] = {};
    for_count(height, [&](int i) { by[i] = y[first + i]; });
    for_count(n, [&](int j) {
      Real total = aty[j];
      for_count(height, [&](long i) {
        const Real entry = rows[i * n + j];
        total += entry * by[i];
        if constexpr (WithAx) {
          sum[i] += entry * x[j];
        }
      });
      aty[j] = total;
    });
    if constexpr (WithAx) {
      for_count(height, [&](int i) { ax[first + i] = sum[i]; });
    }
  };
  int first = 0;
  for (; first + kSweptRows <= m; first += kSweptRows) {
    block(first, Fixed<kSweptRows>{});
  }
  for (; first < m; ++first) {
    block(first, Fixed<1>{});
  }
}

/// out = A x
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void multiply_a(const Tile<Team>& tile, ArrayOf<Team> x, ArrayOf<Team> out) {
  const Plan& plan = tile.plan;
  with_matrices(tile, [&](auto base) {
    const auto A = base + tile.offset(Vector::a);
    if constexpr (Team::kSerial) {
      if (plan.sparse.variables_are_leaves) {
        tile.team.each(plan.m, [&](int i) { out[i] = 0.0; });
        return scatter_leaves(tile, base, out - plan.n, [&](int j) { return x[j]; });
      }
    }
    if (sliced::multiply(tile, SliceTables::kTimesA, A, x, out)) {
      return;
    }
    if (plan.dense) {
      dense_product(tile.team, A, plan.a_placement.has_gaps ? &plan.a_rows : nullptr, plan.m, plan.n, plan.n,
                    1, x, [&](int i, Real sum) { out[i] = sum; });
    } else {
      tile.team.each(plan.m, [&](int i) { out[i] = list_product<Real>(plan.a_rows, i, A, x); });
    }
  });
}

/// out = A' y
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void multiply_a_transposed(const Tile<Team>& tile, ArrayOf<Team> y, ArrayOf<Team> out) {
  const Plan& plan = tile.plan;
  with_matrices(tile, [&](auto base) {
    const auto A = base + tile.offset(Vector::a);
    if constexpr (Team::kSerial) {
      int zeros = 0;
      while (zeros < plan.m && !some(y[zeros] != 0.0)) {
        ++zeros;
      }
      if (zeros == plan.m) {
        return tile.team.each(plan.n, [&](int j) { out[j] = 0.0; });
      }
      if (plan.sparse.variables_are_leaves) {
        return gather_leaves(tile, base, y - plan.n, [&](int j, Real sum) { out[j] = sum; });
      }
      if (has_full_a(plan)) {
        return sweep_rows<false>(A, plan.m, plan.n, y, out, y, out);
      }
    }
    if (sliced::multiply(tile, SliceTables::kTimesATransposed, A, y, out)) {
      return;
    }
    if (plan.dense) {
      dense_product(tile.team, A, plan.a_placement.has_gaps ? &plan.a_columns : nullptr, plan.n, 1, plan.m,
                    plan.n, y, [&](int j, Real sum) { out[j] = sum; });
    } else {
      tile.team.each(plan.n, [&](int j) { out[j] = list_product<Real>(plan.a_columns, j, A, y); });
    }
  });
}

/// ax = A x and aty = A'y. Where it can, a serial team loads A once for both.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void multiply_both(const Tile<Team>& tile, ArrayOf<Team> x, ArrayOf<Team> ax, ArrayOf<Team> y,
                                  ArrayOf<Team> aty) {
  const Plan& plan = tile.plan;
  if constexpr (Team::kSerial) {
    if (!plan.shared_matrices && has_full_a(plan)) {
      return sweep_rows<true>(tile[Vector::a], plan.m, plan.n, x, ax, y, aty);
    }
    if (plan.sparse.variables_are_leaves) {
      for_count(plan.m, [&](int i) { ax[i] = 0.0; });
      return with_matrices(tile,
                           [&](auto base) { exchange_leaves(tile, base, x, ax - plan.n, y - plan.n, aty); });
    }
  }
  multiply_a(tile, x, ax);
  multiply_a_transposed(tile, y, aty);
}

/// Adds a strip of P's entries to `out` for both triangles: `x` and `out` start where it does, and
/// `along` is x at its own row. Returns `sum` with the strip's part of that row.
template <class Real, class Entry>
PROXFLOCK_INLINE Real add_strip(const Entry* entries, int count, const Real* x, Real* out, Real along,
                                Real sum) {
  Real odd = 0.0;
  int k = 0;
  for (; k + 1 < count; k += 2) {
    odd += entries[k] * x[k];
    sum += entries[k + 1] * x[k + 1];
    out[k] += entries[k] * along;
    out[k + 1] += entries[k + 1] * along;
  }
  if (k < count) {
    odd += entries[k] * x[k];
    out[k] += entries[k] * along;
  }
  return sum + odd;
}

/// out = P x, for the dense solver's P. Each entry is loaded once, for both triangles.
template <class Real, class Entry, class Size>
PROXFLOCK_INLINE void symmetric_product(const Entry* P, Size n, const Real* x, Real* out) {
  for_count(n, [&](int j) { out[j] = 0.0; });
  for_count(n, [&](int j) {
    const Entry* column = P + packed_column(n, j);
    out[j] = add_strip(column + 1, n - j - 1, x + j + 1, out + j + 1, x[j], out[j] + column[0] * x[j]);
  });
}

/// out = P x
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void multiply_p(const Tile<Team>& tile, ArrayOf<Team> x, ArrayOf<Team> out) {
  const Plan& plan = tile.plan;
  with_matrices(tile, [&](auto base) {
    const auto P = base + tile.offset(Vector::p);
    if constexpr (Team::kSerial) {
      if (plan.dense) {
        return with_size<Team>(plan.n, [&](auto n) { symmetric_product(P, n, x, out); });
      }
      if (plan.p_has_strips && plan.p_size > plan.n) {
        return for_count(plan.n, [&](int i) {
          const Strip strip = plan.p_strips[i];
          out[i] =
              add_strip(P + strip.slot, strip.count, x + strip.first, out + strip.first, x[i], P[i] * x[i]);
        });
      }
    }
    if (plan.p_size == plan.n) {
      tile.team.each(plan.n, [&](int j) { out[j] = P[j] * x[j]; });
    } else if (!sliced::multiply(tile, SliceTables::kTimesP, P, x, out)) {
      tile.team.each(plan.n, [&](int j) { out[j] = list_product<Real>(plan.p_columns, j, P, x); });
    }
  });
}

/// The sum of |value * vector| over one list: the size of the terms of a product.
template <class Real, class Array>
PROXFLOCK_INLINE Real list_magnitude(const Lists& lists, int list, Array values, Array vector) {
  Real sum = 0.0;
  for_list(lists, list, [&](int index, int slot) { sum += abs(values[slot] * vector[index]); });
  return sum;
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
