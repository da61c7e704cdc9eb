// The cones' `data`: it loads, checks and scales h.
#pragma once

#include "kernels/core/source.hpp"
#include "kernels/terms/cone_rows.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>>
struct ConeData {
  const Tile<Team>& tile;

  PROXFLOCK_INLINE void load(Soundness<Real>& found) const {
    const Mask finite = load_offsets();
    found.valid = found.valid && finite;
  }

  PROXFLOCK_INLINE void add_lengths(Lengths<Real>& lengths) const { lengths = with_lengths(lengths); }

  PROXFLOCK_INLINE void rescale(Real shorter, Real /*heavier*/) const {
    tile.team.each(tile.plan.cones.rows, [&](int i) { tile[Vector::h][i] *= shorter; });
  }

  PROXFLOCK_INLINE void classify() const {}

  PROXFLOCK_PASS void admit_start(Mask usable) const {
    const auto y = tile[Vector::multiplier];
    for_blocks(tile, [&](const Block<Team>& cone) {
      ConeRows<Team>::project_outward(
          cone, [&](int c) { return only(usable, y[c]); }, [&](int c, Real w) { y[c] = w; });
    });
  }

  /// Moves each cone so that it has the point in `value`. Returns this thread's largest move, in the caller's
  /// units.
  [[nodiscard]] PROXFLOCK_PASS Real meet_point() const {
    const ConeRows<Team> rows{tile};
    Real largest = 0.0;
    for_blocks(tile, [&](const Block<Team>& cone) {
      rows.project_outward(
          cone, [&](int c) { return rows.at(c); },
          [&](int c, Real outside) {
            rows.h[c] -= outside;
            largest = max(abs(outside) * tile[Vector::unit][c], largest);
          });
    });
    return largest;
  }

 private:
  [[nodiscard]] PROXFLOCK_PASS Mask load_offsets() const {
    const auto h = tile[Vector::h];
    const auto unit = tile[Vector::unit] + first_cone_row(tile.plan);
    read_source(tile, tile.job.inputs.h, tile.plan.cones.rows, h);
    const bool recession = seeks_ray(tile.stage);
    Mask finite = everywhere<Real>(true);
    tile.team.each(tile.plan.cones.rows, [&](int i) {
      finite = finite && is_finite(h[i]);
      h[i] *= recession ? Real(0.0) : inverse_power(unit[i]);
    });
    return finite;
  }

  [[nodiscard]] PROXFLOCK_PASS Lengths<Real> with_lengths(Lengths<Real> lengths) const {
    const auto h = by_cone_row(tile, Vector::h);
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Real margin = h[cone.head] - cone.norm_of_tail([&](int c) { return h[c]; });
      cone.lead([&] {
        lengths.forced = max(-margin, lengths.forced);
        lengths.allowed.add(max(margin, 0.0));
      });
    });
    return lengths;
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
