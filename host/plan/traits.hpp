// What the planner knows of a batch's values. It chooses the quickest way by them; only the folded rows must
// hold in every instance.
#pragma once

#include <vector>

#include "proxflock/views.hpp"

namespace proxflock {

enum Trait : int {
  kBounded = 1,  ///< Some instance has a side that is hard, or has a linear weight.
  kEqual = 2,    ///< It is a hard equality in nearly all.
  kKinked = 4,   ///< A row that some instance makes soft, with a linear weight.
  kSprung = 8,   ///< Likewise with a quadratic one.
  kFlat = 16,    ///< A variable with a zero on P's diagonal.
  kSlack = 32,   ///< A variable that only lets its rows give way, and otherwise rests on its one bound.
};

struct Traits {
  /// By row: j + 1 where it is variable j in every instance, -(j + 1) where it is minus that, and otherwise
  /// zero. Such a row is folded into that variable's bounds. Empty where there is none.
  std::vector<int> folded;
  /// By the caller's KKT index; empty where no active-set stage may run. A variable's bounds include its
  /// folded rows.
  std::vector<int> of;
  int fixed_sixteenths = 0;    ///< The share of the variables that an instance fixes.
  bool trusts_sample = false;  ///< Some constraint is not kBounded, though its bounds vary.

  [[nodiscard]] bool is_folded(int row) const { return !folded.empty() && folded[row] != 0; }
  bool operator==(const Traits&) const = default;
};

}  // namespace proxflock
