// An instance's own two scales, which the matrices cannot tell: that of x, from the bounds and right-hand
// sides, and that of the multipliers, from the costs. The methods' first points and proximal terms suit both
// at 1. Data that is within kTidy of that is left as it is.
#pragma once

#include "kernels/load/scaling.hpp"
#include "kernels/terms/terms.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

inline constexpr double kTidy = 6;  ///< In bits.
inline constexpr double kMostBits = 100;
/// A cost below this much of the largest is not typical of any.
inline constexpr double kNoiseCost = 0x1p-50;
/// The largest cost ends at most this many bits above 1, however small the others are.
inline constexpr double kMostBoost = 14;
/// Scalar::offset, over the length that the bounds force on x.
inline constexpr double kOffsetMargin = 16;
/// P over the ridge, in the search for a ray. With more, the rounding of Px would hide a slight descent.
inline constexpr double kStiffness = 0x1p33;

/// Of the lengths that the data suggests, the one nearest to 1, in bits. One kind alone misleads: a bound may
/// stand for infinity, and a right-hand side may be an offset.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real typical_length(const Tile<Team>& tile, const Lengths<Real>& lengths, Real largest_q) {
  const auto bits_of = [](Real length) {
    return select(length > 0.0 && is_finite(length), rough_log(length), Real(kNaN));
  };
  Real least = kInfinity;
  Real most = -kInfinity;
  const auto consider = [&](Real bits) {  // It passes over a NaN.
    least = min(bits, least);
    most = max(bits, most);
  };
  consider(bits_of(lengths.forced));
  consider(lengths.allowed.mean(tile.team));
  consider(lengths.widths.mean(tile.team));
  consider(bits_of(largest_q / tile.get(MatrixScalar::mean_p)));
  return only(least <= most, clip(min(max(least, 0.0), most), -kMostBits, kMostBits));
}

/// Divides x by `reach`, and gives the cost the weight `scale`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void rescale(const Tile<Team>& tile, Real reach, Real scale) {
  const Real per_reach = inverse_power(reach);
  const Real heavier = scale * inverse_power(tile.get(Scalar::cost_scale));
  tile.team.each(tile.plan.n, [&](int j) { tile[Vector::q][j] *= per_reach; });
  for_terms(tile, [&](auto term) { term.data().rescale(per_reach, heavier); });
  tile.set_together([&](auto set) {
    set(Scalar::reach, reach);
    set(Scalar::cost_scale, scale * per_reach);
    set(Scalar::weight, tile.get(Scalar::weight) * heavier);
  });
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void fit_reach(const Tile<Team>& tile) {
  const auto q = tile[Vector::q];
  const Real largest = largest_of(tile.team, q, tile.plan.n);
  const Real curvature = tile.get(MatrixScalar::mean_p);
  Lengths<Real> lengths;
  for_terms(tile, [&](auto term) { term.data().add_lengths(lengths); });
  lengths.forced = tile.team.max(lengths.forced);
  const Real length = typical_length(tile, lengths, largest);
  const Real reach = nearest_power(only(abs(length) > kTidy, length));
  tile.set(Scalar::narrowest, -tile.team.max(-lengths.narrowest) / reach);
  LogSum<Real> costs;
  tile.team.each(tile.plan.n,
                 [&](int j) { costs.add(only(abs(q[j]) > kNoiseCost * largest, q[j] / largest)); });
  // A few penalties far above the other costs must not make those small. Nor must an offset of x.
  const Real typical = largest * nearest_power(clip(costs.mean(tile.team) + kTidy, -kMostBoost, 0.0));
  const Real tidy = nearest_power(Real(kTidy));
  const auto offset = lengths.forced > tidy * reach && typical <= tidy * curvature * lengths.forced;
  tile.set(Scalar::offset, lengths.forced > tidy * reach, kOffsetMargin * lengths.forced / reach);
  rescale(tile, reach, normaliser(max(curvature, typical / select(offset, lengths.forced, reach))));
}

/// For the recession problem under a unit ridge: q is of size 1, and P so stiff that Px is nearly zero.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void stiffen(const Tile<Team>& tile) {
  const Real curvature = tile.get(MatrixScalar::mean_p);
  const Real per_cost = normaliser(largest_of(tile.team, tile[Vector::q], tile.plan.n));
  const Real scale = select(curvature > 0.0, kStiffness * normaliser(curvature), per_cost);
  rescale(tile, scale * inverse_power(per_cost), scale);
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
