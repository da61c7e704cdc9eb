// Reads one of the caller's arrays into the workspace.
#pragma once

#include "kernels/core/tile.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// out[k], or out[target[k]], becomes entry k of the instance's array. An affine array needs `theta` loaded.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void read_source(const Tile<Team>& tile, const Source& source, int count, ArrayOf<Team> out,
                                const int* target = nullptr) {
  const auto place = [&](int k) { return target == nullptr ? k : target[k]; };
  if (source.data == nullptr) {
    tile.team.each(count, [&](int k) { out[place(k)] = source.fill; });
    return;
  }
  tile.team.read(source.data, source.stride, count, out, target);
  if (source.slope_start != nullptr) {
    const auto theta = tile[Vector::theta];
    tile.team.each(count, [&](int k) {
      Real sum = out[place(k)];
      for (int e = source.slope_start[k]; e < source.slope_start[k + 1]; ++e) {
        sum += source.slope_value[e] * theta[source.slope_column[e]];
      }
      out[place(k)] = sum;
    });
  }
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
