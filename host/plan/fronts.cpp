#include "host/plan/fronts.hpp"

#include <algorithm>
#include <cstdint>

namespace proxflock {
namespace {

using kernels::FactorColumn;
using kernels::kMaskedRows;

/// Runs of at most kPanelWidth columns of one supernode.
struct Runs {
  std::vector<int> first;  ///< One more than there are.
  std::vector<int> level;
  std::vector<int> of_column;  ///< -1 for a leaf.

  explicit Runs(const Elimination& tree) : of_column(tree.node.size(), -1) {
    const auto size = static_cast<int>(tree.node.size());
    for (int k = tree.leaf_count; k < size; ++k) {
      if (!tree.continues_supernode(k) || k - first.back() == kernels::kPanelWidth) {
        first.push_back(k);
      }
      of_column[k] = static_cast<int>(first.size()) - 1;
    }
    level.resize(first.size());
    first.push_back(size);
    for (int run = 0; run < std::ssize(level); ++run) {
      if (const int parent = tree.parent[first[run + 1] - 1]; parent >= 0) {
        level[of_column[parent]] = std::max(level[of_column[parent]], level[run] + 1);
      }
    }
  }
};

}  // namespace

FrontSchedule schedule_fronts(const Elimination& tree, std::span<const FactorColumn> columns,
                              std::span<const int> rows) {
  const auto rows_of = [&](int k) { return rows.subspan(columns[k].rows, columns[k].count); };
  const Runs runs(tree);
  const auto count = static_cast<int>(runs.level.size());
  // By run: the earlier columns that have an entry in it, and which of their entries is the first.
  const OwnedLists reaching = gather_lists(count, [&](auto emit) {
    for (int k = 0; k < std::ssize(columns); ++k) {
      for (int t = 0, last = runs.of_column[k]; t < columns[k].count; ++t) {
        if (const int run = runs.of_column[rows_of(k)[t]]; run != last) {
          emit(last = run, k, t);
        }
      }
    }
  });
  const OwnedLists by_level = gather_lists(count == 0 ? 0 : std::ranges::max(runs.level) + 1, [&](auto emit) {
    for (int run = 0; run < count; ++run) {
      emit(runs.level[run], run, 0);
    }
  });

  FrontSchedule schedule{.place = tree.place};
  std::vector<int> row_in_front(columns.size());
  std::vector<kernels::FrontSource> ragged;
  const auto add_front = [&](int run) {
    const int first = runs.first[run];
    kernels::Front front{.start = columns[first].start - 1,
                         .height = columns[first].count + 1,
                         .width = runs.first[run + 1] - first,
                         .node = columns[first].node,
                         .rows = columns[first].rows,
                         .sources = static_cast<int>(schedule.sources.size()),
                         .source_count = static_cast<int>(reaching[run].size())};
    for (int i = 0; i < front.height; ++i) {
      row_in_front[i == 0 ? first : rows_of(first)[i - 1]] = i;
      schedule.rows.push_back({static_cast<int>(schedule.fronts.size()), i});
    }
    ragged.clear();
    for (int e = reaching.start[run]; e < reaching.start[run + 1]; ++e) {
      const FactorColumn& column = columns[reaching.index[e]];
      const auto own = rows_of(reaching.index[e]);
      kernels::FrontSource source{column.start + reaching.slot[e], column.node, 0};
      int t = reaching.slot[e];
      for (; t < column.count && row_in_front[own[t]] < kMaskedRows; ++t) {
        source.mask |= std::uint64_t{1} << row_in_front[own[t]];
      }
      const bool whole = column.count - t == front.height - kMaskedRows;
      source.mask |= std::uint64_t{whole ? 1U : 0U} << kMaskedRows;
      (whole || t == column.count ? schedule.sources : ragged).push_back(source);
    }
    front.ragged_count = static_cast<int>(ragged.size());
    schedule.sources.insert(schedule.sources.end(), ragged.begin(), ragged.end());
    schedule.fronts.push_back(front);
  };
  for (int level = 0; level < by_level.count(); ++level) {
    std::ranges::for_each(by_level[level], add_front);
    schedule.levels.push_back(
        {static_cast<int>(schedule.fronts.size()), static_cast<int>(schedule.rows.size())});
  }
  return schedule;
}

}  // namespace proxflock
