// The backward pass on the CPU. The batch is cut into groups by its size alone; a thread sums a group's
// gradients in order, and the groups' sums are added in order, so that the threads change no bit.
#include <algorithm>
#include <atomic>
#include <numeric>

#include "host/adjoint/pass.hpp"
#include "host/cpu/dispatch.hpp"
#include "host/cpu/threads.hpp"
#include "host/support/aligned.hpp"
#include "host/support/memory_limit.hpp"
#include "host/support/watcher.hpp"

namespace proxflock {
namespace {

using kernels::kDifferentiableCount;

/// Enough to balance the threads of a large machine, while the groups' sums stay within the bytes below.
constexpr Index kMostGroups = 256;
constexpr Index kMostSumBytes = Index{64} << 20;
/// In multiply-adds: well under a millisecond.
constexpr double kWorkBetweenPolls = 2e5;

class CpuPass {
 public:
  CpuPass(const BackwardPass& pass, const InstructionSet& set)
      : pass_(pass),
        count_(pass.data.shape.count),
        plan_(lease_plan(pass, set.name, {.lanes = count_ > 1 ? set.lanes->lanes : 1})),
        kernels_(plan_->lanes > 1 ? *set.lanes : *set.scalar),
        watcher_(pass.options, count_) {
    for (const auto& target : pass.targets) {
      summed_length_ += target.summed ? target.length : 0;
    }
    const Index tiles = (count_ + plan_->lanes - 1) / plan_->lanes;
    const Index affordable = kMostSumBytes / (Index{sizeof(double)} * (summed_length_ + 1));
    const Index most = std::clamp<Index>(affordable, 1, kMostGroups);
    group_size_ = std::max<Index>((tiles + most - 1) / most, 1) * plan_->lanes;
    groups_ = (count_ + group_size_ - 1) / group_size_;
    threads_ = static_cast<int>(std::min<Index>(threads_for(pass.options, *plan_, tiles), groups_));
  }

  void run() {
    const kernels::Plan& tables = plan_->tables;
    const Index workspace = tables.layout.size;
    const Index own = (workspace + summed_length_) * plan_->lanes;
    const Index common = plan_->common_doubles();
    require_memory(static_cast<double>(threads_ * own + common + groups_ * summed_length_) * sizeof(double),
                   "the gradients' workspaces");
    common_ = AlignedDoubles(common);
    sums_ = AlignedDoubles(groups_ * summed_length_);
    const AlignedDoubles memory(threads_ * own);
    if (tables.shared_p && count_ > 0) {
      kernels_.prepare_common(tile_in(common_.data(), pass_.job));
    }
    std::atomic<Index> next = 0;
    run_on_threads(threads_, watcher_, [&](int thread) {
      double* first = memory.data() + thread * own;
      for (Index group = next++; group < groups_; group = next++) {
        run_group(group, first, first + workspace * plan_->lanes);
      }
    });
    watcher_.rethrow();
    add_up_groups();
    plan_.give_back();
  }

 private:
  kernels::CpuTile tile_in(double* workspace, const kernels::Job& job) {
    return {.plan = &plan_->tables,
            .job = &job,
            .stage = &kernels::kAdjointStage,
            .workspace = workspace,
            .common = common_.data(),
            .cancelled = Watcher::poll_one,
            .watcher = &watcher_};
  }

  /// `parts` takes a tile's gradients of the shared arrays.
  void run_group(Index group, double* workspace, double* parts) {
    const Index end = std::min((group + 1) * group_size_, count_);
    double work = kWorkBetweenPolls;
    for (Index first = group * group_size_; first < end; first += plan_->lanes) {
      if (work += plan_->iteration_cost; work >= kWorkBetweenPolls) {
        work = 0;
        if (watcher_.poll()) {
          return;
        }
      }
      const int filled = static_cast<int>(std::min<Index>(plan_->lanes, end - first));
      run_tile(first, filled, workspace, parts);
      add_parts(parts, filled, sums_.data() + group * summed_length_);
    }
    watcher_.add_finished(end - group * group_size_);
  }

  /// The tile sees a batch that begins at `first`.
  void run_tile(Index first, int filled, double* workspace, double* parts) {
    kernels::Job job = pass_.job;
    kernels::AdjointJob adjoint = pass_.adjoint;
    for (kernels::Source* source : sources_of(job, adjoint)) {
      source->data += first * source->stride;
    }
    job.start.status += job.start.status != nullptr ? first : 0;
    adjoint.degenerate += adjoint.degenerate != nullptr ? first : 0;
    for (int k = 0; k < kDifferentiableCount; ++k) {
      const auto& target = pass_.targets[k];
      adjoint.gradient[k] = target.summed ? parts : target.data + first * target.length;
      parts += target.summed ? target.length * plan_->lanes : 0;
    }
    kernels::CpuTile tile = tile_in(workspace, job);
    std::iota(tile.instance, tile.instance + filled, 0);
    tile.occupied = (1U << filled) - 1;
    kernels_.differentiate(tile, adjoint);
  }

  static void add_rows(const double* rows, Index count, Index stride, Index length, double* sum) {
    for (Index row = 0; row < count; ++row) {
      std::transform(sum, sum + length, rows + row * stride, sum, std::plus());
    }
  }

  void add_parts(const double* parts, int filled, double* sum) const {
    for (const auto& target : pass_.targets) {
      if (target.summed) {
        add_rows(parts, filled, target.length, target.length, sum);
        parts += target.length * plan_->lanes;
        sum += target.length;
      }
    }
  }

  void add_up_groups() const {
    const double* sums = sums_.data();
    for (const auto& target : pass_.targets) {
      if (target.summed) {
        std::fill_n(target.data, target.length, 0.0);
        add_rows(sums, groups_, summed_length_, target.length, target.data);
        sums += target.length;
      }
    }
  }

  const BackwardPass& pass_;
  Index count_;
  Lease<Plan> plan_;
  const kernels::CpuKernels& kernels_;
  Watcher watcher_;
  Index summed_length_ = 0;
  Index group_size_ = 0;
  Index groups_ = 0;
  int threads_ = 0;
  AlignedDoubles common_;
  AlignedDoubles sums_;
};

}  // namespace

void differentiate_on_cpu(const BackwardPass& pass) { CpuPass(pass, choose_instruction_set()).run(); }

}  // namespace proxflock
