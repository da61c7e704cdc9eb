// The sizes of the searches' arrays, which the planner makes room for.
#pragma once

#include "kernels/core/plan.hpp"

namespace proxflock::kernels {

/// A column's term, as search/pieces.hpp describes it. Each part is an array by column.
enum ColumnPart : std::uint8_t {
  kHardLower,
  kHardUpper,
  kKinkLower,
  kKinkUpper,
  kSlopeLower,
  kSlopeUpper,
  kCompliance,  ///< One over a spring's curvature, and otherwise zero.
  kColumnParts
};
/// A search has those, and then each column's piece.
inline constexpr int kPieceArrays = kColumnParts + 1;

/// What an instance of search/gram.hpp is given, by inequality, one array after another.
enum GramInput : std::uint8_t {
  kFreeValues,  ///< w0
  kLowerBounds,
  kUpperBounds,
  kMargins,  ///< The violation that counts as none; zero past the last inequality.
  kGuesses,  ///< Multipliers, whose signs say what was active.
  kGramPieces
};

PROXFLOCK_SHARED_INLINE int gram_inputs(bool soft) { return kGramPieces + (soft ? kPieceArrays : 0); }

/// Whether pivoting has the dense solver's own P and A.
PROXFLOCK_SHARED_INLINE bool is_plain(const Plan& plan) { return plan.dense && plan.pivoting.kept == plan.n; }

/// The integers of one instance in active/arrangement.hpp.
PROXFLOCK_SHARED_INLINE int arrangement_size(const Plan& plan) {
  return 2 + plan.n + plan.pivoting.kept + (2 * plan.pivoting.count);
}

struct TableauSizes {
  int n;
  int count;        ///< Constraints.
  int order;        ///< Of the Cholesky factor, whose first n columns count.
  int springs = 0;  ///< Each may add a row.
  bool soft = false;
};

/// Where the arrays of one instance's tableau lie; see search/tableau.hpp. In entries, which are floats or
/// doubles. Every array starts at a whole pack.
struct TableauLayout {
  /// The entries of the widest pack, and the doubles of its alignment.
  static constexpr int kWidestPack = 16;
  static constexpr int kAlignment = 8;
  /// Pricing keeps a column's index in the last bits of a float.
  static constexpr int kMostColumns = (1 << 20) - kWarpSize;
  /// A warp finds an entry by an int.
  static constexpr long kMostEntries = 1L << 31;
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

PROXFLOCK_SHARED_INLINE TableauLayout tableau_layout(const TableauSizes& sizes, int pack) {
  const auto whole = [pack](auto entries) { return (entries + pack - 1) / pack * pack; };
  const long order = sizes.order;
  const int rows = sizes.n + sizes.springs;
  TableauLayout layout{whole(sizes.count + 1), whole(rows < sizes.count ? rows : sizes.count), whole(rows),
                       whole(order * (order + 1) / 2 + pack), 0};
  layout.size = (long{rows} + TableauLayout::kWholeRows) * (layout.columns + layout.places) +
                long{TableauLayout::kByColumn + (sizes.soft ? kPieceArrays : 0)} * layout.columns +
                long{TableauLayout::kByPlace} * layout.places + long{TableauLayout::kByRow} * layout.rows +
                layout.triangle;
  return layout;
}

/// The low bits that hold any index below `entries`. There are at least ten, so that a choice among few
/// columns does not depend on their number.
PROXFLOCK_SHARED_INLINE int index_bits(int entries) {
  int bits = 1023;
  while (bits < entries - 1) {
    bits = (2 * bits) + 1;
  }
  return bits;
}

}  // namespace proxflock::kernels
