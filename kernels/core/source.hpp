// Reads one of the caller's arrays into the workspace.
#pragma once

#include "kernels/core/tile.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Adds row k of an affine array's slope, times the `theta` that is loaded, to out[place(k)].
template <class Team, class Out, class Place, class Real = RealOf<Team>>
PROXFLOCK_INLINE void add_slope(const Tile<Team>& tile, const Source& source, int count, Out out,
                                Place place) {
  const auto theta = tile[Vector::theta];
  const int parameters = tile.plan.parameters;
  constexpr int kRows = Team::kSerial ? 6 : 1;  // Full rows share the loads of theta, and need no indices.
  tile.team.each((count + kRows - 1) / kRows, [&](int block) {
    const int first = block * kRows;
    const int* start = source.slope_start + first;
    if (kRows > 1 && first + kRows <= count && start[kRows] - start[0] == kRows * parameters) {
      const double* values = source.slope_value + start[0];
      Real sum[kRows];
      unrolled<kRows>([&](int k) { sum[k] = out[place(first + k)]; });
      for_count(parameters, [&](long j) {
        unrolled<kRows>([&](long k) { sum[k] += values[k * parameters + j] * theta[j]; });
      });
      unrolled<kRows>([&](int k) { out[place(first + k)] = sum[k]; });
      return;
    }
    for (int k = 0; k < kRows && first + k < count; ++k) {
      Real sum = out[place(first + k)];
      for (int e = start[k]; e < start[k + 1]; ++e) {
        sum += source.slope_value[e] * theta[source.slope_column[e]];
      }
      out[place(first + k)] = sum;
    }
  });
}

/// out[k], or out[target[k]], becomes entry k of the instance's array. An affine array needs `theta` loaded.
template <class Team, class Out, class Real = RealOf<Team>>
PROXFLOCK_PASS void read_source(const Tile<Team>& tile, const Source& source, int count, Out out,
                                const int* target = nullptr) {
  const auto place = [&](int k) { return target == nullptr ? k : target[k]; };
  if (source.data == nullptr) {
    tile.team.each(count, [&](int k) { out[place(k)] = source.fill; });
    return;
  }
  tile.team.read(source.data, source.stride, count, out, target);
  if (source.slope_start != nullptr) {
    add_slope(tile, source, count, out, place);
  }
}

/// Reads l and u. Parameters that move both alike, as a controller's state does, are multiplied once.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void read_row_bounds(const Tile<Team>& tile, int count, ArrayOf<Team> lower,
                                    ArrayOf<Team> upper) {
  const Source& l = tile.job.inputs.l;
  const Source& u = tile.job.inputs.u;
  if constexpr (Team::kSerial) {
    if (l.slope_start != nullptr && l.slope_start == u.slope_start) {
      clear(tile, upper, count);
      add_slope(tile, l, count, upper, [](int k) { return k; });
      return tile.team.each(count, [&](int k) {
        lower[k] = l.data[k] + upper[k];
        upper[k] += u.data[k];
      });
    }
  }
  read_source(tile, l, count, lower);
  read_source(tile, u, count, upper);
}

/// Whether the workspace still holds an array from the tile before, checked and scaled. With shared matrices
/// every instance has the same scales, and no shortcut changes its data.
template <class Team>
PROXFLOCK_INLINE bool is_kept(const Tile<Team>& tile, const Source& source) {
  return tile.team.follows_a_sound_tile() && tile.plan.shared_matrices && tile.is_rough() &&
         !tile.plan.soft && (source.data == nullptr || (source.stride == 0 && source.slope_start == nullptr));
}

/// The first constraint whose bounds the tile loads: it skips the variables' where they are kept.
template <class Team>
PROXFLOCK_INLINE int first_loaded(const Tile<Team>& tile) {
  const Inputs& inputs = tile.job.inputs;
  const bool rows = tile.plan.folding.count == 0 || (is_kept(tile, inputs.l) && is_kept(tile, inputs.u));
  return is_kept(tile, inputs.lb) && is_kept(tile, inputs.ub) && rows ? tile.plan.n : 0;
}

/// Where some of `count` values is a NaN or an infinity.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS MaskOf<Real> has_non_finite(const Tile<Team>& tile, ArrayOf<Team> values, int count) {
  auto finite = everywhere<Real>(true);
  tile.team.each(count, [&](int k) { finite = finite && is_finite(values[k]); });
  return tile.team.either(!finite);
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
