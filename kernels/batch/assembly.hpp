// The operations that take a controller's arrays to those of its QPs, on the device where they lie.
#pragma once

#include <cstdint>

#include "kernels/batch/operations.hpp"

namespace proxflock::batch {

/// Writes out an item of `columns` columns from its form of `rank` axes. A scalar fills a vector. A weight is
/// made symmetric, and its scalar or vector is its diagonal.
struct Expand {
  Vectors out, in;
  Index columns;
  int rank;
  bool weight;
  double side;  ///< -1 for lower bounds and 1 for upper ones, which become infinite where they are no bounds.

  PROXFLOCK_SHARED_INLINE void operator()(Index item, Index entry) const {
    if (!weight) {
      const double value = in(item, rank == 0 ? 0 : entry);
      out(item, entry) = side != 0 && side * value >= kernels::kNoBound ? side * kernels::kInfinity : value;
      return;
    }
    const Index i = entry / columns;
    const Index j = entry % columns;
    if (rank == 2) {
      out(item, entry) = (in(item, entry) + in(item, (j * columns) + i)) / 2;
    } else {
      out(item, entry) = i == j ? in(item, rank == 0 ? 0 : i) : 0;
    }
  }
};

/// out(g, j) is 1 where some instance of group g has another value than `usual` at entries[j], and else 0.
struct Differs {
  Vectors out, in;
  const std::int32_t* entries;
  double usual;
  Index group_size, count;

  PROXFLOCK_SHARED_INLINE void operator()(Index group, Index entry) const {
    const Index end = (group + 1) * group_size < count ? (group + 1) * group_size : count;
    int differing = 0;
    for (Index member = group * group_size; member < end; ++member) {
      differing += in(member, entries[entry]) != usual ? 1 : 0;
    }
    out(group, entry) = differing > 0 ? 1 : 0;
  }
};

/// Each entry is a sum of `depth` multiples of the sources' entries.
struct Assemble {
  static constexpr int kMostSources = 6;

  struct Term {
    std::int32_t source, entry;
    double factor;
  };

  Vectors out;
  const Term* terms;  ///< (entry, depth)
  Index depth;
  Vectors sources[kMostSources];

  [[nodiscard]] PROXFLOCK_SHARED_INLINE double value(Index instance, const Term& term) const {
    return term.factor * sources[term.source](instance, term.entry);
  }
  PROXFLOCK_SHARED_INLINE void operator()(Index instance, Index entry) const {
    const Term* own = terms + (entry * depth);
    double sum = value(instance, own[0]);
    for (Index k = 1; k < depth; ++k) {
      sum += value(instance, own[k]);
    }
    out(instance, entry) = sum;
  }
};

/// Leaves the hard ones among some bounds, and makes the soft ones `none`.
struct Harden {
  Vectors out, bounds, linear, quadratic;
  double none;

  PROXFLOCK_SHARED_INLINE void operator()(Index instance, Index entry) const {
    const bool hard =
        linear(instance, entry) == kernels::kInfinity || quadratic(instance, entry) == kernels::kInfinity;
    out(instance, entry) = hard ? bounds(instance, entry) : none;
  }
};

}  // namespace proxflock::batch
