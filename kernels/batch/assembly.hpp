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

/// out(g, j) is 1 where some instance of group g has another value than `usual` at entries[j], and else 0. It
/// is 0.5 where no such value is finite.
struct Differs {
  Vectors out, in;
  const std::int32_t* entries;
  double usual;
  Index group_size, count;

  PROXFLOCK_SHARED_INLINE void operator()(Index group, Index first, Index last) const {
    double* found = out.row(group);
    for (Index entry = first; entry < last; ++entry) {
      found[entry] = 0;
    }
    for (Index member = group * group_size; member < (group + 1) * group_size && member < count; ++member) {
      const double* own = in.row(member);
      for (Index entry = first; entry < last; ++entry) {
        if (const double value = own[entries[entry]]; value != usual) {
          found[entry] = found[entry] == 1 || 0 * value == 0 ? 1 : 0.5;
        }
      }
    }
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
  const Term* terms;  ///< (depth, size)
  Index depth, size;
  Vectors sources[kMostSources];

  PROXFLOCK_SHARED_INLINE void operator()(Index instance, Index first, Index last) const {
    const double* from[kMostSources];
    for (int k = 0; k < kMostSources; ++k) {
      from[k] = sources[k].row(instance);
    }
    double* to = out.row(instance);
    for (Index entry = first; entry < last; ++entry) {
      to[entry] = terms[entry].factor * from[terms[entry].source][terms[entry].entry];
    }
    for (const Term* more = terms + size; more < terms + (depth * size); more += size) {
      for (Index entry = first; entry < last; ++entry) {
        to[entry] += more[entry].factor * from[more[entry].source][more[entry].entry];
      }
    }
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
