// Where the arrays of one instance's tableau lie. See search/tableau.hpp.
#pragma once

#include "kernels/core/target.hpp"

namespace proxflock::kernels {

/// In entries, which are floats or doubles. Every array starts at a whole pack.
struct TableauLayout {
  /// The entries of the widest pack, and the doubles of its alignment.
  static constexpr int kWidestPack = 16;
  static constexpr int kAlignment = 8;
  static constexpr int kMostColumns = 1024;
  /// How many arrays there are of each length.
  static constexpr int kByColumn = 8;
  static constexpr int kWholeRows = 3;
  static constexpr int kByPlace = 4;
  static constexpr int kByRow = 2;

  int columns;  ///< The constraints, and one more for the cost.
  int places;   ///< The most that can be active.
  int rows;
  long triangle;  ///< The Cholesky factor, and room for a last pack to overrun it.
  long size;
};

PROXFLOCK_SHARED_INLINE TableauLayout tableau_layout(int n, int count, int pack) {
  const auto whole = [pack](auto entries) { return (entries + pack - 1) / pack * pack; };
  const long order = n;
  TableauLayout layout{whole(count + 1), whole(n < count ? n : count), whole(n),
                       whole(order * (order + 1) / 2 + pack), 0};
  layout.size = (order + TableauLayout::kWholeRows) * (layout.columns + layout.places) +
                long{TableauLayout::kByColumn} * layout.columns +
                long{TableauLayout::kByPlace} * layout.places + long{TableauLayout::kByRow} * layout.rows +
                layout.triangle;
  return layout;
}

}  // namespace proxflock::kernels
