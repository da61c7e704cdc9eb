// Second-order cones: s = Gx + h lies in K = {s : s[0] >= |s[1:]|}, and the multiplier w in -K. A vector has
// the eigenvalues s[0] -+ |s[1:]|, and the projection on K clips them at zero.
//
// Where a relaxation lets a cone give way, a distance t from it costs quadratic * t^2 / 2. That is the hard
// cone with s = Gx + h - w / quadratic.
//
// To the intervals a cone's rows are free. So their passes run first, and their sums over all multipliers
// include these. Each pass here takes and returns its sums by value, which lets the intervals keep theirs in
// registers.
#pragma once

#include "kernels/kkt/blocks.hpp"
#include "kernels/terms/row_term.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// A projection on K, as what it makes of a vector's head and the factor on its tail.
template <class Real>
struct Projection {
  Real head;
  Real factor;
};

template <class Real>
PROXFLOCK_INLINE Projection<Real> project(Real head, Real norm) {
  const auto inside = head >= norm;
  const Real height = 0.5 * max(0.0, head + norm);
  return {select(inside, head, height), select(inside, Real(1.0), height / (norm + 1e-300))};
}

/// The Jacobian of the projection on -K, at a vector of these eigenvalues.
template <class Real>
PROXFLOCK_INLINE Spectrum<Real> outward_slopes(Real low, Real high) {
  return {only(low < 0.0, 1.0), select(high < 0.0, Real(1.0), only(low < 0.0, low / (low - high))),
          only(high < 0.0, 1.0)};
}

/// Which of them are negative: none, the lower one on the boundary, or both at the apex.
template <class Real>
PROXFLOCK_INLINE Real cone_piece(Real low, Real high) {
  return select(high < 0.0, Real(kBeyond), only(low < 0.0, kAtKink));
}

template <class Team, class Real = RealOf<Team>, class Array = ArrayOf<Team>>
struct ConeRows {
  const Tile<Team>& tile;
  bool separates = false;  ///< Every cone gives way, with a curvature of 1.
  Array value = tile[Vector::value];
  Array y = tile[Vector::multiplier];
  Array h = by_cone_row(tile, Vector::h);
  bool soft = separates || tile.soft();

  /// 1 / quadratic, or zero for a hard cone.
  [[nodiscard]] PROXFLOCK_INLINE Real give(const Block<Team>& cone) const {
    if (separates || !soft) {
      return separates ? 1.0 : 0.0;
    }
    const RowTerm<Real> term = term_of(tile, cone.head);
    return only(!term.hard(), 1.0 / term.quadratic);
  }

  [[nodiscard]] PROXFLOCK_INLINE Real at(int c) const { return value[c] + h[c]; }
  [[nodiscard]] PROXFLOCK_INLINE Real slack(int c, Real give) const {
    return soft ? at(c) - give * y[c] : at(c);
  }

  /// out(c, entry c of the projection of `in` on -K). `out` may write what `in` reads.
  template <class In, class Out>
  PROXFLOCK_INLINE static void project_outward(const Block<Team>& cone, In in, Out out) {
    const Projection<Real> onto = project(-in(cone.head), cone.norm_of_tail(in));
    cone.tail([&](int c) { out(c, onto.factor * in(c)); });
    cone.lead([&] { out(cone.head, 0.0 - onto.head); });
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
