// The rows of C = [I; A] of a dense instance, for pivoting.
#pragma once

#include "kernels/core/tile.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Team, class Array = ArrayOf<Team>>
class Normals {
 public:
  PROXFLOCK_INLINE Normals(const Tile<Team>& tile, int n)
      : a_(tile[Vector::a]), indicator_(tile[Vector::indicator]), n_(n) {
    tile.team.each(2 * n, [&](int k) { indicator_[k] = k == n - 1 ? 1.0 : 0.0; });
  }

  /// The n entries of constraint c's normal.
  PROXFLOCK_INLINE Array operator[](int c) const {
    return c < n_ ? indicator_ + (n_ - 1 - c) : a_ + static_cast<long>(c - n_) * n_;
  }

 private:
  Array a_;
  Array indicator_;  ///< From n - 1 - j on, it is the normal of variable j's bounds.
  int n_;
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
