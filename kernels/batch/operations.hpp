// Operations over a batch of vectors, which keep a closed loop and progressive hedging on the device.
//
// Each is a plain struct whose call computes one entry of one instance, or a range of them. No call reads
// what another writes, so they may run in any order; `out` may be an input too where only the same entry of
// it is read.
#pragma once

#include <cstdint>

#include "kernels/batch/prox.hpp"
#include "kernels/core/target.hpp"

namespace proxflock::batch {

using Index = std::int64_t;

/// A vector for each instance. A stride of zero shares one vector; null data is an omitted argument.
struct Vectors {
  double* data;
  Index stride;

  PROXFLOCK_SHARED_INLINE double& operator()(Index instance, Index entry) const {
    return data[(instance * stride) + entry];
  }
  [[nodiscard]] PROXFLOCK_SHARED_INLINE double* row(Index instance) const {
    return data + (instance * stride);
  }
  [[nodiscard]] PROXFLOCK_SHARED_INLINE bool given() const { return data != nullptr; }
  /// The same vectors without their first entries.
  [[nodiscard]] PROXFLOCK_SHARED_INLINE Vectors from(Index entry) const { return {data + entry, stride}; }
};

/// out = base + M in, for M in compressed rows.
struct AffineMap {
  Vectors out, base, in;
  Vectors values;
  const std::int32_t* row_starts;
  const std::int32_t* columns;

  PROXFLOCK_SHARED_INLINE void operator()(Index instance, Index first, Index last) const {
    const double* own = values.row(instance);
    const double* from = in.row(instance);
    for (Index entry = first, k = row_starts[first]; entry < last; ++entry) {
      double sum = 0;
      for (const Index end = row_starts[entry + 1]; k < end; ++k) {
        sum += own[k] * from[columns[k]];
      }
      out(instance, entry) = base(instance, entry) + sum;
    }
  }
};

/// out = alpha a + beta b + constant. Either of a and b may be omitted, so this also copies and fills.
struct Combine {
  Vectors out;
  double alpha;
  Vectors a;
  double beta;
  Vectors b;
  double constant;

  PROXFLOCK_SHARED_INLINE void operator()(Index instance, Index entry) const {
    const double first = a.given() ? alpha * a(instance, entry) : 0;
    const double second = b.given() ? beta * b(instance, entry) : 0;
    out(instance, entry) = first + second + constant;
  }
};

/// out = a b, or with `divide` a / b.
struct Product {
  Vectors out, a, b;
  bool divide;

  PROXFLOCK_SHARED_INLINE void operator()(Index instance, Index entry) const {
    out(instance, entry) =
        divide ? a(instance, entry) / b(instance, entry) : a(instance, entry) * b(instance, entry);
  }
};

/// out = `above` where |in| exceeds the limit, and otherwise `below`.
struct Threshold {
  Vectors out, in;
  double limit, above, below;

  PROXFLOCK_SHARED_INLINE void operator()(Index instance, Index entry) const {
    const double value = in(instance, entry);
    out(instance, entry) = value > limit || value < -limit ? above : below;
  }
};

/// out(i, j) = in(instances[i], entries[j]), where an omitted table is the identity, and a negative entry
/// reads as zero. An instance whose `guard` starts with a NaN is left as it is.
struct Gather {
  Vectors out, in;
  const std::int32_t* instances;
  const std::int32_t* entries;
  Vectors guard;

  PROXFLOCK_SHARED_INLINE void operator()(Index instance, Index first, Index last) const {
    if (guard.given() && guard(instance, 0) != guard(instance, 0)) {
      return;
    }
    const double* from = in.row(instances != nullptr ? instances[instance] : instance);
    double* to = out.row(instance);
    if (entries == nullptr) {
      for (Index entry = first; entry < last; ++entry) {
        to[entry] = from[entry];
      }
      return;
    }
    for (Index entry = first; entry < last; ++entry) {
      to[entry] = entries[entry] < 0 ? 0 : from[entries[entry]];
    }
  }
};

/// out = in, clipped to [lower, upper].
struct Clip {
  Vectors out, in, lower, upper;

  PROXFLOCK_SHARED_INLINE void operator()(Index instance, Index entry) const {
    out(instance, entry) = clipped(in(instance, entry), lower(instance, entry), upper(instance, entry));
  }
};

/// Moves each of a plan's `stages` of `width` entries to within [fall, rise] of the stage before, and then to
/// within [lower, upper]. `before` precedes the first. Its entries are those of one stage.
struct Ramp {
  Vectors plan, before, fall, rise, lower, upper;
  Index width, stages;

  PROXFLOCK_SHARED_INLINE void operator()(Index instance, Index entry) const {
    double last = before(instance, entry);
    for (Index k = entry; k < stages * width; k += width) {
      const double near = clipped(plan(instance, k), last + fall(instance, k), last + rise(instance, k));
      last = plan(instance, k) = clipped(near, lower(instance, k), upper(instance, k));
    }
  }
};

/// out = `inside` where bit codes[i] of `set` is on, and otherwise `outside`. It turns statuses into numbers.
struct Mark {
  Vectors out;
  const std::int8_t* codes;
  std::uint32_t set;
  double inside, outside;

  PROXFLOCK_SHARED_INLINE void operator()(Index instance, Index entry) const {
    out(instance, entry) =
        ((set >> static_cast<std::uint32_t>(codes[instance])) & 1U) != 0 ? inside : outside;
  }
};

/// Aggregates groups of instances, in a fixed order: out(g, j) is the sum over the members i of group g of
/// weights[i] a(i, j) b(i, j), or with `largest` the greatest magnitude of such a term (NaN if any is).
/// Omitted weights and an omitted b are ones, and omitted members are the instances in order.
struct Aggregate {
  Vectors out, a, b;
  const double* weights;
  const std::int32_t* group_starts;
  const std::int32_t* members;
  bool largest;
  Index group_size, count;  ///< Without `group_starts`: `count` members, in groups of this size.

  PROXFLOCK_SHARED_INLINE void operator()(Index group, Index entry) const {
    double total = 0;
    const auto start = [&](Index g) {
      return group_starts != nullptr ? group_starts[g] : (g * group_size < count ? g * group_size : count);
    };
    for (Index k = start(group), end = start(group + 1); k < end; ++k) {
      const Index member = members != nullptr ? members[k] : k;
      const double weight = weights != nullptr ? weights[member] : 1;
      const double term = weight * a(member, entry) * (b.given() ? b(member, entry) : 1);
      const double magnitude = term < 0 ? -term : term;
      if (!largest) {
        total += term;
      } else if (magnitude > total || magnitude != magnitude) {
        total = magnitude;
      }
    }
    out(group, entry) = total;
  }
};

}  // namespace proxflock::batch
