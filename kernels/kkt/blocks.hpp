// A block is neighbouring rows whose weight is a matrix. With a unit axis n it has one eigenvalue along
// m = (1, -n), a smaller one along p = (1, n), and a third between those in all other directions:
//
//     W = mid I + (low - mid) mm' / 2 - (mid - high) pp' / 2
//
// The rows have the weight `mid`, so the diagonal stays one, and the patterns those of the caller. The dense
// solver adds the rows m'G and p'G. The sparse solver adds two nodes to E = 1 / W, whose entries are m and p.
#pragma once

#include "kernels/core/tile.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// By direction: m, where a cone's vectors have their lower eigenvalue; the tangents; and p.
template <class Real>
struct Spectrum {
  Real low;
  Real mid;
  Real high;
};

/// A vector by cone row, to be indexed by KKT index.
template <class Team>
PROXFLOCK_INLINE ArrayOf<Team> by_cone_row(const Tile<Team>& tile, Vector vector) {
  return tile[vector] + -static_cast<long>(first_cone_row(tile.plan));
}

/// One block, and this thread's share of it. Its first row is the head, and the others are its tail. In a
/// warp a few threads share the tail, so `sum` and `lead` must not stand in a branch on the data, and a
/// thread adds to its team's sums in the bodies of `tail` and `lead` alone.
template <class Team, class Real = RealOf<Team>>
struct Block {
  int index;
  int head;
  int first;
  int end;
  int bits;
  bool leads;

  template <class Body>
  PROXFLOCK_INLINE void tail(Body body) const {
    PROXFLOCK_ROLLED
    for (int c = first; c < end; c += Team::kWarps ? 1 << bits : 1) {
      body(c);
    }
  }

  /// One thread runs the body, once all have read what it may write.
  template <class Body>
  PROXFLOCK_INLINE void lead(Body body) const {
    if constexpr (Team::kWarps) {
      Team::sync_warp();
    }
    if (!Team::kWarps || leads) {
      body();
    }
  }

  template <class Body>
  PROXFLOCK_INLINE void rows(Body body) const {
    tail(body);
    lead([&] { body(head); });
  }

  /// Over the threads. Those without a block get that of the one which they follow.
  [[nodiscard]] PROXFLOCK_INLINE Real sum(Real part) const {
    if constexpr (Team::kWarps) {
      return Team::shuffle(Team::sum_of_neighbours(part, bits),
                           end == 0 ? 0U : static_cast<unsigned>(Team::lane()));
    } else {
      return part;
    }
  }

  template <class Entry>
  [[nodiscard]] PROXFLOCK_INLINE Real sum_of_tail(Entry entry) const {
    Real part = 0.0;
    tail([&](int c) { part += entry(c); });
    return sum(part);
  }

  template <class Entry>
  [[nodiscard]] PROXFLOCK_INLINE Real norm_of_tail(Entry entry) const {
    return sqrt(sum_of_tail([&](int c) {
      const Real value = entry(c);
      return value * value;
    }));
  }

  /// out(c, entry c of F in), for the matrix F of this axis and spectrum. `along` is the axis times the tail
  /// of `in`. It forms each direction's part by itself, so that a large eigenvalue spoils no other.
  template <class Array, class In, class Out>
  PROXFLOCK_INLINE void apply(Array axis, Spectrum<Real> f, Real along, In in, Out out) const {
    const Real top = in(head);
    const Real low = 0.5 * f.low * (top - along);
    const Real high = 0.5 * f.high * (top + along);
    tail([&](int c) { out(c, f.mid * (in(c)-along * axis[c]) + (high - low) * axis[c]); });
    lead([&] { out(head, high + low); });
  }

  template <class Array, class In, class Out>
  PROXFLOCK_INLINE void apply(Array axis, Spectrum<Real> f, In in, Out out) const {
    apply(axis, f, sum_of_tail([&](int c) { return axis[c] * in(c); }), in, out);
  }
};

/// body(block) for each; then a barrier.
template <class Team, class Body>
PROXFLOCK_INLINE void for_blocks(const Tile<Team>& tile, Body body) {
  const int* heads = tile.plan.cones.heads;
  const int count = tile.plan.cones.count;
  if constexpr (Team::kWarps) {
    const int bits = tile.plan.cones.crew_bits;
    PROXFLOCK_ROLLED
    for (int base = (Team::warp() * kWarpSize) >> bits; base < count; base += Team::members() >> bits) {
      const bool busy = base + (Team::lane() >> bits) < count;  // The others follow the warp's first block.
      const int k = busy ? base + (Team::lane() >> bits) : base;
      const int member = Team::lane() & ((1 << bits) - 1);
      body(Block<Team>{k, heads[k], heads[k] + 1 + member, busy ? heads[k + 1] : 0, bits,
                       busy && member == 0});
    }
    tile.team.sync();
  } else {
    tile.team.each(count,
                   [&](int k) { body(Block<Team>{k, heads[k], heads[k] + 1, heads[k + 1], 0, true}); });
  }
}

/// Gives all the rows of each block the largest of their entries in a vector by KKT index.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void share_largest(const Tile<Team>& tile, ArrayOf<Team> values) {
  const int* heads = tile.plan.cones.heads;
  tile.team.each(tile.plan.cones.count, [&](int k) {
    Real largest = values[heads[k]];
    for (int c = heads[k] + 1; c < heads[k + 1]; ++c) {
      largest = max(values[c], largest);
    }
    for (int c = heads[k]; c < heads[k + 1]; ++c) {
      values[c] = largest;
    }
  });
}

/// The blocks' part of the KKT system's weights. Vector::axis has n in a block's tail, and 1 at its head. An
/// axis may be zero where the eigenvalues are equal.
template <class Team, class Real = RealOf<Team>, class Array = ArrayOf<Team>>
struct BlockWeights {
  /// The sparse solver finds 1 / low as a difference from 1 / mid, which must leave it some digits.
  static constexpr double kLeastRatio = 1e-13;

  const Tile<Team>& tile;
  Array axis = by_cone_row(tile, Vector::axis);
  Array outer = tile[Vector::axis_weight];
  Array weight = tile[Vector::weight];

  [[nodiscard]] PROXFLOCK_INLINE Spectrum<Real> of(const Block<Team>& block) const {
    return {outer[2 * block.index], weight[block.head], outer[2 * block.index + 1]};
  }

  /// As they were asked for. A right-hand side from these makes the rest of `mid` a proximal term.
  [[nodiscard]] PROXFLOCK_INLINE Spectrum<Real> wanted(const Block<Team>& block) const {
    return {outer[2 * block.index], outer[2 * tile.plan.cones.count + block.index],
            outer[2 * block.index + 1]};
  }

  /// direction(c) is the axis. Returns the weights as they are set.
  template <class Direction>
  PROXFLOCK_INLINE Spectrum<Real> set(const Block<Team>& block, Spectrum<Real> w, Direction direction) const {
    const Real wanted = w.mid;
    w.mid = max(w.mid, kLeastRatio * w.low);
    block.tail([&](int c) {
      axis[c] = direction(c);
      weight[c] = w.mid;
    });
    block.lead([&] {
      axis[block.head] = 1.0;
      weight[block.head] = w.mid;
      outer[2 * block.index] = w.low;
      outer[2 * block.index + 1] = w.high;
      outer[2 * tile.plan.cones.count + block.index] = wanted;
    });
    return w;
  }
};

namespace blocks {

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void clear_weights(const Tile<Team>& tile) {
  const BlockWeights<Team> weights{tile};
  for_blocks(tile, [&](const Block<Team>& block) {
    weights.set(block, {0.0, 0.0, 0.0}, [](int /*c*/) { return Real(0.0); });
  });
}

/// out = W in + shift, in the blocks' rows. All three are by KKT index.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void weigh(const Tile<Team>& tile, ArrayOf<Team> in, ArrayOf<Team> shift, ArrayOf<Team> out) {
  const BlockWeights<Team> weights{tile};
  for_blocks(tile, [&](const Block<Team>& block) {
    block.apply(
        weights.axis, weights.of(block), [&](int c) { return in[c]; },
        [&](int c, Real value) { out[c] = value + shift[c]; });
  });
}

/// Fills `left` with W product + shift - row_change. Returns this thread's largest entry of it, with each
/// direction over its weight where that is more than 1.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS Real defect(const Tile<Team>& tile, ArrayOf<Team> product, ArrayOf<Team> left) {
  const BlockWeights<Team> weights{tile};
  const auto change = tile[Vector::row_change] + -static_cast<long>(tile.plan.n);
  weigh(tile, product, tile[Vector::shift], left);
  Real size = 0.0;
  for_blocks(tile, [&](const Block<Team>& block) {
    const Spectrum<Real> w = weights.of(block);
    block.apply(
        weights.axis, {1.0 / max(w.low, 1.0), 1.0 / max(w.mid, 1.0), 1.0 / max(w.high, 1.0)},
        [&](int c) { return left[c] - change[c]; },
        [&](int c, Real value) {
          size = max(abs(value), size);
          left[c] -= change[c];
        });
  });
  return size;
}

/// For the dense solver: fills Vector::axis_rows.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void form_rows(const Tile<Team>& tile) {
  const BlockWeights<Team> weights{tile};
  const int n = tile.plan.n;
  const int count = tile.plan.cones.count;
  const int* heads = tile.plan.cones.heads;
  const auto G = tile[Vector::a] + -static_cast<long>(n) * n;
  const auto rows = tile[Vector::axis_rows];
  const auto entry = [&](int k, int j) {
    Real along = 0.0;
    for (long c = heads[k] + 1; c < heads[k + 1]; ++c) {
      along += weights.axis[c] * G[c * n + j];
    }
    const Real top = G[long{heads[k]} * n + j];
    rows[2 * k * n + j] = top - along;
    rows[(2 * k + 1) * n + j] = top + along;
  };
  if constexpr (Team::kSerial) {
    for_count(count, [&](int k) { for_count(n, [&](int j) { entry(k, j); }); });
  } else {
    tile.team.each(count * n, [&](int item) { entry(item / n, item % n); });
  }
  tile.team.each(2 * count, [&](int k) {
    rows[2 * count * n + k] = 0.5 * (weights.outer[k] - weights.weight[heads[k / 2]]);
  });
}

/// For the sparse solver: the nodes' diagonal, once the rows have their compliances. Those of m come first,
/// and their pivots are negative.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void form_nodes(const Tile<Team>& tile, double least_weight) {
  constexpr double kLeastDifference = 1e-20;
  const Plan& plan = tile.plan;
  const auto outer = tile[Vector::axis_weight];
  const auto E = tile[Vector::compliance];
  tile.team.each(plan.cones.count, [&](int k) {
    const Real mid = E[plan.cones.heads[k] - plan.n];
    E[plan.m + k] = 2.0 / max(mid - 1.0 / max(outer[2 * k], least_weight), kLeastDifference * mid);
    E[plan.m + plan.cones.count + k] =
        -2.0 / max(1.0 / max(outer[2 * k + 1], least_weight) - mid, kLeastDifference * mid);
  });
}

/// Puts a row's entries with its nodes into the factor.
template <class Team>
PROXFLOCK_INLINE void load_axis(const Tile<Team>& tile, int cone_row) {
  const int* entries = tile.plan.sparse.axis_entries + 3L * cone_row;
  const auto entry = tile[Vector::axis][cone_row];
  tile.factors[entries[0]] = static_cast<double>(entries[2]) * entry;
  tile.factors[entries[1]] = entry;
}

/// The nodes' right-hand sides are m'shift and p'shift, so that no shift meets a huge compliance.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void fill_nodes(const Tile<Team>& tile, ArrayOf<Team> shift, ArrayOf<Team> b) {
  const auto axis = by_cone_row(tile, Vector::axis);
  const auto nodes = b + (tile.plan.n + tile.plan.m);
  for_blocks(tile, [&](const Block<Team>& block) {
    const Real along = block.sum_of_tail([&](int c) { return axis[c] * shift[c]; });
    block.lead([&] {
      nodes[block.index] = shift[block.head] - along;
      nodes[tile.plan.cones.count + block.index] = shift[block.head] + along;
    });
  });
}

/// Takes the solved nodes' parts from the rows of `step`, which leaves G dx.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void absorb_nodes(const Tile<Team>& tile, ArrayOf<Team> step) {
  const auto axis = by_cone_row(tile, Vector::axis);
  const auto nodes = step + (tile.plan.n + tile.plan.m);
  for_blocks(tile, [&](const Block<Team>& block) {
    const Real low = nodes[block.index];
    const Real high = nodes[tile.plan.cones.count + block.index];
    block.tail([&](int c) { step[c] -= (high - low) * axis[c]; });
    block.lead([&] { step[block.head] -= high + low; });
  });
}

}  // namespace blocks
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
