#include "host/plan/slices.hpp"

#include <algorithm>
#include <bit>
#include <cstdint>
#include <tuple>

namespace proxflock {
namespace {

using kernels::FactorColumn;
using kernels::kNoEntry;
using kernels::kWarpSize;
using kernels::Vector;
using kernels::Words;
using kernels::Work;

/// The tables of so many take up to 16 MB, and still stay in a GPU's second-level cache.
constexpr double kMostMultiplyAdds = 4e6;
/// A phase's sums are split among about this many lanes, within these limits on a lane's Words.
constexpr int kWantedLanes = 128;
constexpr int kLeastLength = 3;
constexpr int kMostLength = 32;

std::uint32_t halves(int low, int high) {
  return static_cast<std::uint32_t>(low) | (static_cast<std::uint32_t>(high) << 16U);
}

std::uint32_t no_term(int /*lane*/) { return kNoEntry; }

struct Task {
  std::uint32_t target = kNoEntry;
  int width = 0;
  std::vector<std::uint32_t> words{};
  int split = 0;
};

/// Subtrees of at most a warp's columns, in as few levels as there can be. The leaves are in none.
struct Subtrees {
  std::vector<int> root;   ///< By place in the order, like the next.
  std::vector<int> level;  ///< From 1; 0 for a leaf.

  explicit Subtrees(const Elimination& tree) : root(tree.node.size()), level(tree.node.size()) {
    const auto size = static_cast<int>(tree.node.size());
    std::vector<int> below(size);  // The columns of the children's subtrees that are on the highest level.
    for (int k = tree.leaf_count; k < size; ++k) {
      const bool joins = level[k] > 0 && below[k] < kWarpSize;
      level[k] += joins ? 0 : 1;
      const int columns = 1 + (joins ? below[k] : 0);
      if (const int parent = tree.parent[k]; parent >= 0 && level[k] >= level[parent]) {
        below[parent] = columns + (level[k] == level[parent] ? below[parent] : 0);
        level[parent] = level[k];
      }
    }
    for (int k = size - 1; k >= 0; --k) {
      const int parent = tree.parent[k];
      root[k] = k >= tree.leaf_count && parent >= 0 && level[parent] == level[k] ? root[parent] : k;
    }
  }
};

class Builder {
 public:
  Builder(const kernels::Plan& plan, const Elimination& tree, const SymbolicFactor& factor)
      : layout_(plan.layout), tree_(tree), factor_(factor), size_(static_cast<int>(tree.node.size())) {}

  SliceSchedule build(std::span<const OwnedLists> products) && {
    const auto start_job = [&] {
      out_.start.push_back({static_cast<int>(out_.phases.size()), static_cast<int>(out_.slices.size())});
    };
    for (const OwnedLists& lists : products) {
      start_job();
      add_product(lists);
    }
    start_job();
    add_sweep(true);
    add_sweep(false);
    start_job();
    add_factorisation();
    start_job();
    out_.phases.emplace_back();
    for (int k = 0; k < kernels::SliceTables::kLookAhead; ++k) {
      add_slice({}, 0, no_term);
    }
    return std::move(out_);
  }

 private:
  [[nodiscard]] std::span<const int> rows_of(int k) const {
    return std::span(factor_.rows).subspan(factor_.columns[k].rows, factor_.columns[k].count);
  }

  /// Of an entry of column k, from the start of its vector.
  [[nodiscard]] int relative(int k, int offset) const {
    return offset - layout_.at(k < tree_.leaf_count ? Vector::a : Vector::factor);
  }

  /// Each lane gets its task's words, and `padding(lane)` after them.
  template <class Padding>
  void add_slice(std::span<const Task> lanes, int split, Padding padding) {
    std::size_t longest = 0;
    int width = 0;
    for (const Task& lane : lanes) {
      longest = std::max(longest, lane.words.size());
      width = std::max(width, lane.width);
    }
    const std::size_t length = (longest + Words::kCount - 1) / Words::kCount;
    const std::size_t head = out_.heads.size();
    const std::size_t tail = out_.tails.size();
    constexpr std::size_t kHead = kernels::Slice::kHead;
    out_.slices.push_back({static_cast<int>(tail), static_cast<std::uint16_t>(length),
                           static_cast<std::uint8_t>(split), static_cast<std::uint8_t>(width)});
    out_.heads.resize(head + (kHead * kWarpSize));
    out_.tails.resize(tail + ((std::max(length, kHead) - kHead) * kWarpSize));
    const Task none;
    for (int l = 0; l < kWarpSize; ++l) {
      const Task& lane = l < std::ssize(lanes) ? lanes[l] : none;
      out_.targets.push_back(lane.target);
      for (std::size_t k = 0; k < length * Words::kCount; ++k) {
        const std::size_t step = k / Words::kCount;
        Words& words = step < kHead ? out_.heads[head + (step * kWarpSize) + l]
                                    : out_.tails[tail + ((step - kHead) * kWarpSize) + l];
        words.word[k % Words::kCount] = k < lane.words.size() ? lane.words[k] : padding(l);
      }
    }
  }

  /// A phase of the slices that `fill` adds. Only a product may have none.
  template <class Fill>
  void add_phase(Work work, bool of_leaves, Fill fill) {
    const auto first = static_cast<int>(out_.slices.size());
    fill();
    if (const int count = static_cast<int>(out_.slices.size()) - first; count > 0 || work == Work::product) {
      out_.phases.push_back({count, work, of_leaves});
    }
  }

  /// Long sums are dealt to several lanes, and like ones share a slice.
  void add_sums(Work work, bool of_leaves, std::vector<Task> tasks) {
    if (work != Work::product) {
      std::erase_if(tasks, [](const Task& task) { return task.words.empty(); });
    }
    std::size_t total = 0;
    for (const Task& task : tasks) {
      total += task.words.size();
    }
    const std::size_t most = std::clamp<std::size_t>(total / kWantedLanes, Words::kCount * kLeastLength,
                                                     Words::kCount * kMostLength);
    for (Task& task : tasks) {
      const std::size_t lanes = std::bit_ceil((task.words.size() + most - 1) / most);
      task.split = std::countr_zero(std::min<std::size_t>(lanes, kWarpSize));
    }
    std::ranges::stable_sort(tasks, std::greater{}, [](const Task& task) {
      return std::tuple(task.split, task.width, task.words.size());
    });
    const std::size_t term = work == Work::update ? 2 : 1;
    add_phase(work, of_leaves, [&] {
      for (std::size_t next = 0; next < tasks.size();) {
        const int split = tasks[next].split;
        std::vector<Task> lanes(kWarpSize);
        for (int l = 0; l < kWarpSize && next < tasks.size(); l += 1 << split) {
          const Task& task = tasks[next++];
          lanes[l] = {task.target, task.width};
          for (std::size_t k = 0; k < task.words.size(); ++k) {
            lanes[l + (k / term % (1U << split))].words.push_back(task.words[k]);
          }
        }
        add_slice(lanes, split, no_term);
      }
    });
  }

  void add_product(const OwnedLists& lists) {
    std::vector<Task> tasks(lists.count());
    for (int i = 0; i < lists.count(); ++i) {
      tasks[i].target = i;
      for (int k = lists.start[i]; k < lists.start[i + 1]; ++k) {
        tasks[i].words.push_back(halves(lists.slot[k], lists.index[k]));
      }
    }
    add_sums(Work::product, false, std::move(tasks));
  }

  /// By unknown, in the order of elimination: the offsets of its entries of L, and the unknowns that they
  /// meet.
  [[nodiscard]] OwnedLists terms_of_sweep(bool forward) const {
    return gather_lists(size_, [&](auto emit) {
      for (int k = 0; k < size_; ++k) {
        int offset = relative(k, factor_.columns[k].start);
        for (const int row : rows_of(k)) {
          forward ? emit(tree_.place[row], k, offset++) : emit(k, tree_.place[row], offset++);
        }
      }
    });
  }

  /// A lane takes each term at the first free step at which the other unknown is complete.
  void add_chain(const OwnedLists& terms, const Subtrees& subtrees, std::span<const int> unknowns) {
    std::vector<Task> lanes(unknowns.size());
    const auto idle = [](int lane) { return halves(kNoEntry, lane); };
    for (int l = 0; l < std::ssize(unknowns); ++l) {
      const int k = unknowns[l];
      std::vector<std::tuple<std::size_t, int, int>> waiting;
      for (int e = terms.start[k]; e < terms.start[k + 1]; ++e) {
        if (subtrees.root[terms.index[e]] == subtrees.root[k]) {
          const auto source =
              static_cast<int>(std::ranges::find(unknowns, terms.index[e]) - unknowns.begin());
          waiting.emplace_back(lanes[source].words.size(), source, terms.slot[e]);
        }
      }
      std::ranges::sort(waiting);
      lanes[l].target = tree_.node[k];
      for (const auto& [ready, source, offset] : waiting) {
        lanes[l].words.resize(std::max(lanes[l].words.size(), ready), idle(l));
        lanes[l].words.push_back(halves(offset, source));
      }
    }
    add_slice(lanes, 0, idle);
  }

  /// Packs whole subtrees into warps, the largest first.
  void add_chains(const OwnedLists& terms, const Subtrees& subtrees, std::span<const int> level,
                  bool forward) {
    std::vector<int> columns(size_);
    for (const int k : level) {
      ++columns[subtrees.root[k]];
    }
    std::vector<int> order(level.begin(), level.end());
    std::erase_if(order, [&](int k) { return !forward && columns[subtrees.root[k]] == 1; });
    std::ranges::sort(order, {}, [&](int k) {
      return std::tuple(-columns[subtrees.root[k]], subtrees.root[k], forward ? k : -k);
    });
    add_phase(forward ? Work::forward_chain : Work::backward_chain, false, [&] {
      for (std::span rest(order); !rest.empty();) {
        std::size_t count = 0;
        while (count < rest.size() && count + columns[subtrees.root[rest[count]]] <= kWarpSize) {
          count += columns[subtrees.root[rest[count]]];
        }
        add_chain(terms, subtrees, rest.first(count));
        rest = rest.subspan(count);
      }
    });
  }

  /// A level first sums what the other levels give it, and then runs its chains. Going forward, all rows take
  /// what the leaves give them at once.
  void add_sweep(bool forward) {
    const Subtrees subtrees(tree_);
    const OwnedLists terms = terms_of_sweep(forward);
    const int count = size_ == 0 ? 0 : std::ranges::max(subtrees.level) + 1;
    const OwnedLists levels = gather_lists(count, [&](auto emit) {
      for (int k = 0; k < size_; ++k) {
        emit(subtrees.level[k], k, 0);
      }
    });
    const auto add_outer_sums = [&](std::span<const int> unknowns, bool of_leaves) {
      std::vector<Task> tasks;
      for (const int k : unknowns) {
        Task& task = tasks.emplace_back(Task{static_cast<std::uint32_t>(tree_.node[k])});
        for (int e = terms.start[k]; e < terms.start[k + 1]; ++e) {
          const int other = terms.index[e];
          if (subtrees.root[other] != subtrees.root[k] &&
              (std::min(k, other) < tree_.leaf_count) == of_leaves) {
            task.words.push_back(halves(terms.slot[e], tree_.node[other]));
          }
        }
      }
      add_sums(forward ? Work::forward_sums : Work::backward_sums, of_leaves, std::move(tasks));
    };
    for (int step = 0; step < count; ++step) {
      const int level = forward ? step : count - 1 - step;
      add_outer_sums(levels[level], level == 0);
      add_chains(terms, subtrees, levels[level], forward);
      if (forward && level == 0) {
        add_outer_sums(levels.index, true);
      }
    }
  }

  [[nodiscard]] int node_of(const kernels::Front& front, int row) const {
    return row == 0 ? front.node : factor_.rows[front.rows + row - 1];
  }

  void add_updates(std::span<const kernels::Front> fronts, bool of_leaves) {
    std::vector<Task> tasks;
    std::vector<std::size_t> task_of(size_);  // By KKT index, for the rows of one front.
    for (const kernels::Front& front : fronts) {
      for (int i = 0; i < front.height; ++i) {
        task_of[node_of(front, i)] = tasks.size();
        const int entries = std::min(front.width, i + 1);
        tasks.push_back({halves(front.start - layout_.at(Vector::factor) + i, (8 * front.height) + entries),
                         front.width});
      }
      for (const auto& source :
           std::span(factor_.fronts.sources).subspan(front.sources, front.source_count)) {
        const int k = tree_.place[source.node];
        const int head = relative(k, source.start);
        int entry = head;
        for (const int row : rows_of(k).subspan(source.start - factor_.columns[k].start)) {
          if ((k < tree_.leaf_count) == of_leaves) {
            const auto columns = static_cast<int>(source.mask & ((1U << front.width) - 1));
            auto& words = tasks[task_of[row]].words;
            words.insert(words.end(), {halves(entry++, head), halves(source.node, columns)});
          }
        }
      }
    }
    add_sums(Work::update, of_leaves, std::move(tasks));
  }

  /// A task for each row of a front from its corner's end up to end(front).
  template <class End>
  void add_rows(Work work, std::span<const kernels::Front> fronts, End end) {
    std::vector<Task> tasks;
    for (const kernels::Front& front : fronts) {
      const auto node = [&](int j) { return j < front.width ? node_of(front, j) : 0; };
      for (int i = front.width; i < end(front); ++i) {
        tasks.push_back(
            {.target = 0,
             .words = {halves(front.start - layout_.at(Vector::factor), front.height), halves(i, front.width),
                       halves(node(0), node(1)), halves(node(2), node(3))}});
      }
    }
    add_phase(work, false, [&] {
      for (std::size_t first = 0; first < tasks.size(); first += kWarpSize) {
        add_slice(std::span(tasks).subspan(first, std::min<std::size_t>(kWarpSize, tasks.size() - first)), 0,
                  no_term);
      }
    });
  }

  void add_factorisation() {
    static_assert(kernels::kPanelWidth == 4);
    const FrontSchedule& schedule = factor_.fronts;
    add_updates(schedule.fronts, true);
    for (std::size_t level = 0; level + 1 < schedule.levels.size(); ++level) {
      const int first = schedule.levels[level].fronts;
      const auto fronts =
          std::span(schedule.fronts).subspan(first, schedule.levels[level + 1].fronts - first);
      add_updates(fronts, false);
      add_rows(Work::rows, fronts,
               [](const auto& front) { return front.width > 1 ? front.height : std::min(front.height, 2); });
    }
    add_rows(Work::corners, schedule.fronts,
             [](const auto& front) { return front.width > 1 || front.height == 1 ? front.width + 1 : 0; });
  }

  const kernels::WorkspaceLayout& layout_;
  const Elimination& tree_;
  const SymbolicFactor& factor_;
  int size_;
  SliceSchedule out_;
};

}  // namespace

bool suits_slices(const kernels::Plan& plan, double multiply_adds) {
  const int factor = plan.layout.at(Vector::matrix_scalars) - plan.layout.at(Vector::factor);
  return multiply_adds <= kMostMultiplyAdds &&
         std::max({factor, plan.p_size, plan.a_size, kernels::kkt_size(plan)}) < static_cast<int>(kNoEntry);
}

SliceSchedule schedule_slices(const kernels::Plan& plan, const Elimination& tree,
                              const SymbolicFactor& factor, std::span<const OwnedLists> products) {
  return Builder(plan, tree, factor).build(products);
}

}  // namespace proxflock
