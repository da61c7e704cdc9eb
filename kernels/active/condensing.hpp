// Eliminates one instance's linked variables from its cost and its constraints. A sweep forwards finds how
// each responds to the free variables, and one backwards how each link's multiplier does. A response is a
// row of blocks of packs, which ends at the last free variable that it depends on. The arrangement has those
// in reverse, so that a row is a column of the packed Hessian, and a normal starts with zeros.
#pragma once

#include "kernels/active/arrangement.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace pivoting {

/// Memory from its first whole pack on.
template <class Crew, class Memory>
PROXFLOCK_INLINE auto* aligned(Memory* memory) {
  auto* bytes = reinterpret_cast<char*>(memory);
  return reinterpret_cast<typename Crew::Entry*>(bytes + -reinterpret_cast<std::uintptr_t>(bytes) %
                                                             sizeof(typename Crew::Pack));
}

template <class Team, class Crew = typename Team::template CrewOf<double>, class Array = typename Crew::Array>
class Condensing {
 public:
  PROXFLOCK_INLINE Condensing(const Tile<Team>& tile, int lane)
      : plan_(tile.plan),
        p_(&lane_of(tile[Vector::p][0], lane)),
        a_(&lane_of(tile[Vector::a][0], lane)),
        weight_(lane_of(tile.scalars()[static_cast<int>(Scalar::weight)], lane)),
        own_(arrangement_of(tile, lane)),
        free_(own_.free),
        links_(tile.plan.pivoting.link_count),
        stride_((free_ + kEntries - 1) / kEntries * kEntries),
        memory_(aligned<Crew>(tile[Vector::responses])),
        extent_(reinterpret_cast<int*>(memory_ + (2L * links_ + 1) * stride_)) {}

  PROXFLOCK_INLINE void sweep() const {
    const PivotingTables& tables = plan_.pivoting;
    for (int d = 0; d < links_; ++d) {
      const Link link = tables.links[d];
      int extent = extent_of(plan_.n + link.row);
      for_list(tables.unlinked, d,
               [&](int j, int /*slot*/) { extent = larger((entry_of(j) + kEntries) / kEntries, extent); });
      once(crew_, [&] { extent_[d] = extent; });
      const double by = -1.0 / entry(a_, link.slot);
      sum(row(d), extent,
          [&](int block, Pack* total) { add(total, block, tables.linked, plan_.n + link.row, a_, by, 0); });
      add_free(row(d), extent, tables.unlinked, d, a_, by);
    }
    for (int d = links_ - 1; d >= 0; --d) {
      const Link link = tables.links[d];
      const double by = -1.0 / entry(a_, link.slot);
      pull_on(link.variable, row(links_ + d), extent_[d], by);
      add_free(row(links_ + d), extent_[d], plan_.p_columns, link.variable, p_, by * weight_);
    }
  }

  /// sink(i, entry) for i >= position: what the links add to that free variable's column of the Hessian.
  template <class Sink>
  PROXFLOCK_INLINE void hessian_column(int position, Sink sink) const {
    const Array out = row(2 * links_);
    pull_on(plan_.pivoting.variables[own_.order[position]], out, (free_ - 1 - position) / kEntries + 1, 1.0);
    crew_.spread(free_ - position, [&](int k) { sink(free_ - 1 - k, Crew::at(out, k)); });
  }

  /// sink(position, entry): what they add to a constraint's normal.
  template <class Sink>
  PROXFLOCK_INLINE void normal(int node, Sink sink) const {
    const int link = node < plan_.n ? plan_.pivoting.link_of[node] : -1;
    const int extent = node < plan_.n ? (link < 0 ? 0 : extent_[link]) : extent_of(node);
    const Array out = row(link < 0 ? 2 * links_ : link);
    if (extent > 0) {
      sum(out, link < 0 ? extent : 0,
          [&](int block, Pack* total) { add(total, block, plan_.pivoting.linked, node, a_, 1.0, 0); });
      const int end = extent * kEntries;
      crew_.spread(end < free_ ? end : free_, [&](int k) { sink(free_ - 1 - k, Crew::at(out, k)); });
    }
  }

 private:
  using Pack = typename Crew::Pack;
  /// A block's packs, whose sums stay in registers, and its entries.
  static constexpr int kBlock = Crew::kSize <= 4 ? 4 : kWarpSize / Crew::kSize;
  static constexpr int kEntries = kBlock * Crew::kSize;

  [[nodiscard]] PROXFLOCK_INLINE Array row(int k) const { return crew_.view(memory_ + long{k} * stride_); }
  [[nodiscard]] PROXFLOCK_INLINE static double entry(const double* matrix, int slot) {
    return matrix[long{slot} * kWidth<RealOf<Team>>];
  }

  /// A variable's entry in a response, or -1.
  [[nodiscard]] PROXFLOCK_INLINE int entry_of(int j) const {
    return own_.position[j] < 0 ? -1 : free_ - 1 - own_.position[j];
  }

  /// The longest response among a row's other linked variables.
  [[nodiscard]] PROXFLOCK_INLINE int extent_of(int node) const {
    int extent = 0;
    for_list(plan_.pivoting.linked, node, [&](int d, int /*slot*/) { extent = larger(extent_[d], extent); });
    return extent;
  }

  /// Each of the first blocks of `out` becomes what terms(block, its packs) adds up.
  template <class Terms>
  PROXFLOCK_INLINE void sum(Array out, int blocks, Terms terms) const {
    crew_.each(blocks, [&](int block) {
      Pack total[kBlock] = {};
      terms(block, total);
      unrolled<kBlock>([&](int p) { out[block * kBlock + p] = total[p]; });
    });
  }

  /// Adds a block of the responses of a list's links, which start at row `first`.
  PROXFLOCK_INLINE void add(Pack* total, int block, const Lists& lists, int list, const double* matrix,
                            double by, int first) const {
    for_list(lists, list, [&](int d, int slot) {
      if (block < extent_[d]) {
        const double factor = by * entry(matrix, slot);
        const Array entries = row(first + d) + block * kBlock;
        unrolled<kBlock>([&](int p) { total[p] += factor * entries[p]; });
      }
    });
  }

  /// Adds the entries of a list's free variables.
  PROXFLOCK_INLINE void add_free(Array out, int blocks, const Lists& lists, int list, const double* matrix,
                                 double by) const {
    const int first = lists.start[list];
    crew_.spread(lists.start[list + 1] - first, [&](int k) {
      if (const int at = entry_of(lists.index[first + k]); at >= 0 && at < blocks * kEntries) {
        Crew::at(out, at) += by * entry(matrix, lists.slot[first + k]);
      }
    });
  }

  /// The response of the force on a variable, from the linked variables and the other links' multipliers.
  PROXFLOCK_INLINE void pull_on(int j, Array out, int blocks, double by) const {
    sum(out, blocks, [&](int block, Pack* total) {
      add(total, block, plan_.pivoting.coupled, j, p_, by * weight_, 0);
      add(total, block, plan_.pivoting.linked, j, a_, by, links_);
    });
  }

  const Plan& plan_;
  Crew crew_{};
  const double* p_;  ///< This lane's entries.
  const double* a_;
  double weight_;
  Arrangement own_;
  int free_;
  int links_;
  int stride_;
  double* memory_;  ///< The variables' responses, the multipliers', and one more row.
  int* extent_;     ///< By link, in blocks.
};

}  // namespace pivoting
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
