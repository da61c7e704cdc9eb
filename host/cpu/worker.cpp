#include "host/cpu/worker.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <numeric>

#include "host/plan/stages.hpp"
#include "host/support/pages.hpp"
#include "kernels/core/adjoint_job.hpp"
#include "kernels/core/leftovers.hpp"

namespace proxflock {
namespace {

/// In multiply-adds: well under a millisecond.
constexpr double kWorkBetweenPolls = 2e5;

/// A tile works in as many variables as its freest instance, and is quickest where all fix the same ones.
void group_by_fixed(std::vector<Index>& queue, const kernels::Source& lb, const kernels::Source& ub, int n) {
  if (lb.data == nullptr || ub.data == nullptr || lb.stride + ub.stride == 0) {
    return;
  }
  std::vector<std::array<Index, 3>> keyed;
  for (const Index instance : queue) {
    const double* lower = lb.data + (instance * lb.stride);
    const double* upper = ub.data + (instance * ub.stride);
    Index count = 0;
    Index places = 0;
    for (Index j = 0; j < n; ++j) {
      const Index fixed = lower[j] == upper[j] ? 1 : 0;
      count += fixed;
      places += fixed * j * j;
    }
    keyed.push_back({count, places, instance});
  }
  std::ranges::sort(keyed);
  std::ranges::transform(keyed, queue.begin(), [](const auto& key) { return key.back(); });
}

}  // namespace

Worker::Worker(const Plan& plan, const kernels::CpuKernels& kernels, void* common, bool packs)
    : plan_(plan),
      kernels_(kernels),
      fresh_memory_(Index{plan.tables.layout.size} * kernels.lanes),
      waiting_memory_(packs ? Index{plan.tables.layout.size} * kernels.lanes : 0),
      stragglers_(packs ? kernels.lanes * 3 / 8 : 0) {
  fresh_ = {.plan = &plan.tables, .workspace = fresh_memory_.data(), .common = common};
  fresh_.cancelled = Watcher::poll_one;
  waiting_ = fresh_;
  waiting_.workspace = waiting_memory_.data();
  queue_.reserve(kWindow);
}

void Worker::run(const kernels::Job& job, std::span<const kernels::Stage> stages, Watcher& watcher,
                 Index first, Index end, Index count) {
  watcher_ = &watcher;
  std::fill(job.outputs.status + first, job.outputs.status + end, kernels::kPending);
  const auto map = [&](double* array, Index each) {
    map_pages(array + first * each, (end - first) * each, (count - first) * each);
  };
  const kernels::Outputs& out = job.outputs;
  map(out.x, plan_.tables.n);
  map(out.y, given_rows(plan_.tables));
  map(out.z, plan_.tables.n);
  map(out.w, plan_.tables.cones.rows);
  for (double* figure : {out.objective, out.primal_residual, out.dual_residual, out.duality_gap}) {
    map(figure, 1);
  }
  std::uint32_t present = bit(kernels::kPending);
  for (const kernels::Stage& stage : stages) {
    if ((stage.takes & present) == 0) {
      continue;
    }
    queue_.clear();
    for (Index instance = first; instance < end; ++instance) {
      if (takes(stage, job, instance)) {
        queue_.push_back(instance);
      }
    }
    if (stage.algorithm == kernels::Algorithm::pivoting && plan_.fixes_variables && kernels_.lanes > 1) {
      group_by_fixed(queue_, job.inputs.lb, job.inputs.ub, plan_.tables.n);
    }
    for (kernels::CpuTile* tile : {&fresh_, &waiting_}) {
      tile->job = &job;
      tile->stage = &stage;
      tile->watcher = &watcher;
    }
    run_stage();
    present = 0;
    for (Index instance = first; instance < end; ++instance) {
      present |= bit(static_cast<kernels::Outcome>(out.status[instance]));
    }
  }
  for (Index instance = first; instance < end; ++instance) {
    settle_leftover(job, plan_.tables, instance, watcher.stopped());
  }
  watcher.add_finished(end - first);
}

kernels::CpuTile Worker::tile(const kernels::Job& job, const kernels::Stage& stage, Watcher& watcher) const {
  return {&plan_.tables, &job, &stage, fresh_.workspace, fresh_.common, {}, 0, Watcher::poll_one, &watcher};
}

void Worker::differentiate(const kernels::Job& job, const kernels::AdjointJob& adjoint, int count,
                           bool follows, Watcher& watcher) {
  watcher_ = &watcher;
  kernels::CpuTile own = tile(job, kernels::kAdjointStage, watcher);
  std::iota(own.instance, own.instance + count, 0);
  own.occupied = (1U << count) - 1;
  own.follows_a_sound_tile = follows;
  if (!should_stop()) {
    kernels_.differentiate(own, adjoint);
  }
}

void Worker::run_stage() {
  const Index lanes = kernels_.lanes;
  const Index count = std::ssize(queue_);
  fresh_.follows_a_sound_tile = false;
  for (Index next = 0; next < count && !should_stop(); next += lanes) {
    const Index filled = std::min(lanes, count - next);
    for (Index lane = 0; lane < lanes; ++lane) {
      fresh_.instance[lane] = queue_[next + (lane < filled ? lane : 0)];
    }
    fresh_.occupied = (1U << filled) - 1;
    const bool has_company = next + lanes < count || waiting_.occupied != 0;
    const unsigned running = kernels_.begin(fresh_);
    fresh_.follows_a_sound_tile = running != 0;
    set_aside(advance(fresh_, running, has_company ? stragglers_ : 0));
  }
  if (waiting_.occupied != 0) {
    advance_waiting(0);
  }
}

unsigned Worker::advance(kernels::CpuTile& tile, unsigned running, int spare) {
  while (std::popcount(running) > spare) {
    if (should_stop()) {
      kernels_.interrupt(tile);
      running = 0;
    } else {
      running = kernels_.iterate(tile);
    }
  }
  kernels_.store(tile);
  tile.occupied = running;
  return running;
}

void Worker::set_aside(unsigned running) {
  while (running != 0) {
    unsigned moving = running;
    while (std::popcount(moving) + std::popcount(waiting_.occupied) > kernels_.lanes) {
      moving &= moving - 1;
    }
    kernels_.move(fresh_, moving, waiting_);
    running &= ~moving;
    if (std::popcount(waiting_.occupied) == kernels_.lanes) {
      advance_waiting(stragglers_);
    }
  }
}

void Worker::advance_waiting(int spare) {
  kernels_.resume(waiting_);
  advance(waiting_, waiting_.occupied, spare);
}

bool Worker::should_stop() {
  work_since_poll_ += plan_.iteration_cost;
  if (work_since_poll_ < kWorkBetweenPolls) {
    return watcher_->stopped();
  }
  work_since_poll_ = 0;
  return watcher_->poll();
}

}  // namespace proxflock
