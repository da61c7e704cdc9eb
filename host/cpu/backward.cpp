#include "host/cpu/backward.hpp"

#include <array>
#include <atomic>
#include <numeric>
#include <utility>

#include "host/cpu/threads.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock {
namespace {

/// Enough to balance the threads of a large machine, while the groups' sums stay within the bytes below.
constexpr Index kMostGroups = 256;
constexpr Index kMostSumBytes = Index{64} << 20;
/// Closing a group's sums costs a good part of a tile. So a group has this many tiles, or this many
/// multiply-adds if that is less.
constexpr double kLeastGroupTiles = 8;
constexpr double kLeastGroupWork = 2e6;

/// The gradient of a shared array.
struct Sum {
  int array;
  Index length;
  Index place;  ///< Its offset among all the sums.
};

/// Moves the lanes' sums into `total`, and leaves them zero.
void close_sums(double* by_lane, Index length, Index lanes, double* total) {
  for (Index k = 0; k < length; ++k) {
    total[k] = std::accumulate(by_lane + (k * lanes), by_lane + ((k + 1) * lanes), 0.0);
  }
  std::fill_n(by_lane, length * lanes, 0.0);
}

void add_rows(const double* rows, Index count, Index stride, Index length, double* sum) {
  for (Index row = 0; row < count; ++row) {
    std::transform(sum, sum + length, rows + row * stride, sum, std::plus());
  }
}

/// Makes the jobs those of a batch that begins at `first`.
void skip(Index first, kernels::Job& job, kernels::AdjointJob& adjoint) {
  for (const ArrayField& field : kArrays) {
    (job.inputs.*field.source).data += first * (job.inputs.*field.source).stride;
  }
  for (kernels::Source* source : vectors_of(job, adjoint)) {
    source->data += first * source->stride;
  }
  job.start.status += job.start.status != nullptr ? first : 0;
  adjoint.degenerate += adjoint.degenerate != nullptr ? first : 0;
}

}  // namespace

void differentiate(const Request& request, const kernels::Job& job, const Plan& plan,
                   std::span<const std::unique_ptr<Worker>> workers, Watcher& watcher) {
  const kernels::AdjointJob& whole = request.backward->job;
  const Index count = request.data.shape.count;
  const Index lanes = plan.lanes;
  std::vector<Sum> sums;
  Index summed = 0;
  std::array<Index, kernels::kDifferentiableCount> strides{};
  for (int k = 0; k < kernels::kDifferentiableCount; ++k) {
    const Index length = kArrays[k].length(request.data.batch, request.data.shape);
    strides.at(k) = whole.gradient[k] != nullptr && !whole.summed[k] ? length : 0;
    if (whole.summed[k]) {
      sums.push_back({k, length, summed});
      summed += sums.back().length;
    }
  }
  const Index most =
      std::clamp<Index>(kMostSumBytes / (Index{sizeof(double)} * (summed + 1)), 1, kMostGroups);
  const auto least = static_cast<Index>(
      summed > 0 ? std::clamp(kLeastGroupWork / plan.iteration_cost, 1.0, kLeastGroupTiles) : 1);
  const Index group_size = std::max((count + (most * lanes) - 1) / (most * lanes), least) * lanes;
  const Index groups = (count + group_size - 1) / group_size;
  const Index threads = std::min(std::ssize(workers), groups);
  require_memory(static_cast<double>((groups + (threads * lanes)) * summed) * sizeof(double),
                 "the gradients' sums");
  const AlignedDoubles totals(groups * summed);
  const AlignedDoubles parts(threads * lanes * summed);

  const auto run_tile = [&](int thread, Index first, bool follows) {
    kernels::Job own = job;
    kernels::AdjointJob adjoint = whole;
    skip(first, own, adjoint);
    for (int k = 0; k < kernels::kDifferentiableCount; ++k) {
      adjoint.gradient[k] += first * strides.at(k);
    }
    for (const Sum& sum : sums) {
      adjoint.gradient[sum.array] = parts.data() + (((thread * summed) + sum.place) * lanes);
    }
    const Index filled = std::min(lanes, count - first);
    workers[thread]->differentiate(own, adjoint, static_cast<int>(filled), follows, watcher);
  };
  std::atomic<Index> next = 0;
  run_on_threads(static_cast<int>(threads), watcher, [&](int thread) {
    bool follows = false;
    for (Index begin = next++ * group_size; begin < count; begin = next++ * group_size) {
      const Index end = std::min(begin + group_size, count);
      for (Index first = begin; first < end && !watcher.stopped(); first += lanes) {
        run_tile(thread, first, std::exchange(follows, true));
      }
      close_sums(parts.data() + (thread * summed * lanes), summed, lanes,
                 totals.data() + (begin / group_size * summed));
      watcher.add_finished(end - begin);
    }
  });
  watcher.rethrow();
  for (const Sum& sum : sums) {
    std::fill_n(whole.gradient[sum.array], sum.length, 0.0);
    add_rows(totals.data() + sum.place, groups, summed, sum.length, whole.gradient[sum.array]);
  }
}

}  // namespace proxflock
