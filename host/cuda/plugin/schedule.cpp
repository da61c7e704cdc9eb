#include "host/cuda/plugin/schedule.hpp"

#include <algorithm>
#include <utility>
#include <vector>

namespace proxflock::cuda {
namespace {

using kernels::Algorithm;

/// A round of cuSOLVER's ends in a wait of some ten microseconds. This many iterations make that small, while
/// few are wasted after the last instance has finished.
constexpr int kIterationsInRound = 4;
/// With a workspace of this many doubles one iteration is long enough for a round.
constexpr int kLargeWorkspace = 500'000;
/// A workspace starts at a line of the cache.
constexpr int kAlignment = 16;

template <class T>
T* reserved(DeviceBuffer& buffer, std::size_t count) {
  buffer.reserve(count * sizeof(T));
  return buffer.as<T>();
}

/// Kernels select between old and new values, so a workspace must hold numbers from the start.
template <class T>
T* zeroed(DeviceBuffer& buffer, std::size_t count, cudaStream_t stream) {
  T* values = reserved<T>(buffer, count);
  clear(values, count * sizeof(T), stream);
  return values;
}

void launch_solve(const SolveArguments& arguments, const Grid& grid) {
  const bool in_blocks = arguments.station.shape.instances == 1;
  const auto flat = in_blocks ? launch_solve_in_blocks : launch_solve_in_threads;
  const auto curved = in_blocks ? launch_cones_in_blocks : launch_cones_in_threads;
  check((is_curved(arguments.station.plan) ? curved : flat)(arguments, grid), "launching a solve");
}

std::int64_t padded_size(const kernels::Plan& plan) {
  return (std::int64_t{plan.layout.size} + kAlignment - 1) / kAlignment * kAlignment;
}

}  // namespace

Schedule::Schedule(const SolverSetup& setup, cudaStream_t stream) : tiling_(setup) {
  drained_on_failure(stream, [&] { place_plan(setup, stream); });
}

void Schedule::place_plan(const SolverSetup& setup, cudaStream_t stream) {
  int* pool = reserved<int>(pool_, setup.pool_size);
  copy(pool, setup.pool, pool_.size(), stream);
  kernels::Plan& plan = station_.plan = setup.plan;
  kernels::for_each_table(plan, [&]<class T>(const T*& table) {
    table = reinterpret_cast<const T*>(pool + (reinterpret_cast<const int*>(table) - setup.pool));
  });
  station_.common = zeroed<double>(common_, plan.layout.common_size, stream);
  zeroed<double>(reduction_, setup.reduction_size, stream);
  const std::size_t shared_values =
      plan.p_placement.count + (plan.shared_matrices ? plan.a_placement.count + plan.g_placement.count : 0);
  reserved<int>(changed_, plan.reduced ? 1 : 0);
  reserved<double>(prepared_values_, plan.shared_p ? shared_values : 0);
  zeroed<int>(stop_, 1, stream);
  station_.convoys.count = setup.properties.multiprocessors;
  zeroed<int>(convoys_, static_cast<std::size_t>(station_.convoys.count) * Convoys::kStride, stream);
  reserved<Tally>(tallies_, kTasks);
  synchronise(stream);
}

std::size_t Schedule::workspace_bytes() const {
  const std::size_t n = station_.plan.n;
  return sizeof(double) * (padded_size(station_.plan) + (tiling_.has(Task::with_cusolver) ? (n * n) + 3 : 0));
}

void Schedule::reserve(int workspaces, int instances, cudaStream_t stream) {
  if (workspaces_ > 0) {
    return;
  }
  station_.slabs = zeroed<double>(slabs_, workspaces * padded_size(station_.plan), stream);
  lists_.reserve(instances * kInstanceBytes);
  if (tiling_.has(Task::with_cusolver)) {
    const std::size_t square = static_cast<std::size_t>(station_.plan.n) * station_.plan.n;
    auto* matrices = zeroed<double>(matrices_, workspaces * square, stream);
    reserved<int>(failures_, workspaces);
    reserved<Bookmark>(bookmarks_, workspaces);
    std::vector<double*> pointers(workspaces);
    for (std::size_t k = 0; k < pointers.size(); ++k) {
      pointers[k] = matrices + (k * square);
    }
    copy(static_cast<void*>(reserved<double*>(matrix_pointers_, workspaces)),
         static_cast<const void*>(pointers.data()), workspaces * sizeof(double*), stream);
    synchronise(stream);
  }
  workspaces_ = workspaces;
}

void Schedule::forget() {
  workspaces_ = 0;
  prepared_ = false;
}

void Schedule::stop() {
  if (!std::exchange(stopped_, true)) {
    constexpr int kRaised = 1;  // A copy needs no multiprocessor, and the kernels hold them all.
    copy(stop_.data(), &kRaised, sizeof kRaised, signals_.get());
    synchronise(signals_.get());
  }
}

void Schedule::resume(cudaStream_t stream) {
  if (stopped_) {
    drain(signals_.get());
    clear(stop_.data(), sizeof(int), stream);
    synchronise(stream);
    stopped_ = false;
  }
}

Task Schedule::task_of(Algorithm algorithm, bool after_blocks, const Lane& lane) const {
  const bool in_threads = station_.plan.by_threads && !after_blocks;
  if (algorithm == Algorithm::pivoting) {
    return in_threads ? Task::pivoting_in_threads : Task::pivoting;
  }
  if (algorithm == Algorithm::reduction ||
      (algorithm == Algorithm::full_steps && tiling_.has(Task::full_steps))) {
    return algorithm == Algorithm::reduction ? Task::reduction : Task::full_steps;
  }
  if ((algorithm == Algorithm::interior || algorithm == Algorithm::full_steps) && in_threads) {
    return Task::interior_in_threads;
  }
  return tiling_.has(Task::with_cusolver) && lane.between_rounds ? Task::with_cusolver : Task::general;
}

Grid Schedule::shape_for(Task task, int count, cudaStream_t stream) {
  const Blocks& blocks = tiling_[task];
  const int each = blocks.shape.instances;
  station_.shape = blocks.shape;
  station_.slab_size = padded_size(station_.plan) * each;
  const int size = std::min({blocks.most, workspaces_ / each, (count + each - 1) / each});
  // A convoy gains nothing where a small batch leaves each multiprocessor few of its blocks.
  station_.convoys.span = blocks.convoy_span;
  station_.convoys.words = blocks.convoy_span > 0 && 4 * size > blocks.most ? convoys_.as<int>() : nullptr;
  return grid_of(station_, size, stream);
}

void Schedule::solve(const kernels::Job& job, int count, std::span<const kernels::Stage> stages,
                     const Lane& lane) {
  station_.job = job;
  station_.job.reduction = reduction_.as<double>();
  prepare_common(lane);
  clear(tallies_.data(), tallies_.size(), lane.stream);
  SolveArguments arguments{.stage_count = static_cast<int>(stages.size()),
                           .count = count,
                           .handed_on = lists_.as<int>(),
                           .tally = tallies_.as<Tally>(),
                           .stop = stop_.as<int>()};
  std::ranges::copy(stages, std::begin(arguments.stages));
  int* other_list = lists_.as<int>() + count;
  bool after_blocks = false;
  for (int& end = arguments.end_stage; end < arguments.stage_count; ++arguments.tally) {
    arguments.first_stage = end;
    const Task task = task_of(stages[end].algorithm, after_blocks, lane);
    first_task_ = end == 0 ? task : first_task_;
    const Grid grid = shape_for(task, count, lane.stream);
    after_blocks = station_.shape.instances == 1;
    while (end < arguments.stage_count && task_of(stages[end].algorithm, after_blocks, lane) == task) {
      ++end;
    }
    arguments.station = station_;
    if (task == Task::with_cusolver) {
      run_with_cusolver(arguments, grid, lane);
    } else {
      launch_solve(arguments, grid);
    }
    arguments.given = arguments.handed_on;
    std::swap(arguments.handed_on, other_list);
  }
}

void Schedule::run_with_cusolver(SolveArguments arguments, const Grid& grid, const Lane& lane) {
  const auto blocks = static_cast<int>(grid.blocks);
  LibraryFactors& library = arguments.library;
  library = {matrices_.as<double>(), failures_.as<int>(), bookmarks_.as<Bookmark>(), false};
  launch_solve(arguments, grid);
  library.resumes = true;
  const int iterations = station_.plan.layout.size >= kLargeWorkspace ? 1 : kIterationsInRound;
  while (count_unfinished(library.bookmarks, blocks, scratch_, lane.stream) > 0) {
    for (int k = 0; k < iterations; ++k) {
      cholesky_.factor(matrix_pointers_.as<double*>(), station_.plan.n, library.failures, blocks,
                       lane.stream);
      launch_solve(arguments, grid);
    }
    lane.between_rounds();
  }
}

void Schedule::differentiate(const kernels::Job& job, const kernels::AdjointJob& adjoint, int count,
                             const Lane& lane) {
  station_.job = job;
  prepare_common(lane);
  first_task_ = Task::adjoint;
  const Grid grid = shape_for(Task::adjoint, count, lane.stream);
  check(launch_adjoint({station_, adjoint, count}, grid), "launching the adjoint");
}

void Schedule::prepare_common(const Lane& lane) {
  const kernels::Plan& plan = station_.plan;
  if (lane.first_chunk && plan.shared_p) {
    const Grid grid = shape_for(plan.reduced ? Task::reduction : Task::general, plan.n + plan.m, lane.stream);
    check(launch_prepare_common({station_, prepared_values_.as<double>(), !prepared_, changed_.as<int>()},
                                grid),
          "launching prepare_common");
    prepared_ = true;
  }
}

}  // namespace proxflock::cuda
