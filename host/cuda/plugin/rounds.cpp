#include "host/cuda/plugin/rounds.hpp"

#include <vector>

#include "kernels/cuda/bookkeeping.hpp"

namespace proxflock::cuda {
namespace {

/// A round ends in a wait of some ten microseconds. This many iterations make that small, while few launches
/// are wasted on tiles that have finished.
constexpr int kIterationsInRound = 4;
/// With a workspace of this many doubles one iteration is long enough for a round, and for a time limit's
/// delay.
constexpr int kLargeWorkspace = 500'000;

template <class T>
T* reserved(DeviceBuffer& buffer, std::size_t count) {
  buffer.reserve(count * sizeof(T));
  return buffer.as<T>();
}

/// Kernels select between old and new values, so a workspace must hold numbers from the start.
double* zeroed(DeviceBuffer& buffer, std::size_t count, cudaStream_t stream) {
  auto* values = reserved<double>(buffer, count);
  clear(values, count * sizeof(double), stream);
  return values;
}

}  // namespace

Rounds::Rounds(const SolverSetup& setup, const Tiling& tiling, cudaStream_t stream)
    : tiling_(tiling), stream_(stream) {
  drained_on_failure(stream, [&] { place_plan(setup); });
}

void Rounds::place_plan(const SolverSetup& setup) {
  int* pool = reserved<int>(pool_, setup.pool_size);
  copy(pool, setup.pool, pool_.size(), stream_);
  kernels::Plan& plan = arguments_.plan = setup.plan;
  kernels::for_each_table(plan, [&]<class T>(const T*& table) {
    table = reinterpret_cast<const T*>(pool + (reinterpret_cast<const int*>(table) - setup.pool));
  });
  arguments_.window.shape = tiling_.shape;
  arguments_.window.common = zeroed(common_, plan.layout.common_size, stream_);
  zeroed(reduction_, setup.reduction_size, stream_);
  const std::size_t shared_values =
      plan.p_placement.count + (plan.shared_matrices ? plan.a_placement.count : 0);
  reserved<int>(changed_, plan.reduced ? 1 : 0);
  reserved<double>(prepared_values_, plan.shared_p ? shared_values : 0);
  synchronise(stream_);
}

std::size_t Rounds::slot_bytes() const {
  const std::size_t n = arguments_.plan.n;
  return (sizeof(double) * (arguments_.plan.layout.size + (tiling_.cusolver ? (n * n) + 2 : 0))) +
         (4 * sizeof(int)) + kProposalBytes;
}

void Rounds::reserve(int slots) {
  if (slots <= capacity_) {
    return;
  }
  capacity_ = 0;
  Window& window = arguments_.window;
  const auto whole = static_cast<std::size_t>(window.shape.tiles(slots)) * window.shape.lanes();
  window.workspace = zeroed(workspace_, whole * arguments_.plan.layout.size, stream_);
  window.instances = reserved<int>(instances_, whole);
  clear(window.instances, instances_.size(), stream_);
  reserved<int>(running_slots_, whole);
  reserved<int>(empty_slots_, whole);
  clear(running_slots_.data(), running_slots_.size(), stream_);
  clear(empty_slots_.data(), empty_slots_.size(), stream_);
  window.proposals = reserved<std::byte>(proposals_, whole * kProposalBytes);
  clear(window.proposals, proposals_.size(), stream_);
  window.failures = reserved<int>(failures_, whole);
  if (tiling_.cusolver) {
    const std::size_t square = static_cast<std::size_t>(arguments_.plan.n) * arguments_.plan.n;
    window.matrices = zeroed(matrices_, whole * square, stream_);

    std::vector<double*> pointers(whole);
    for (std::size_t slot = 0; slot < whole; ++slot) {
      pointers[slot] = window.matrices + (slot * square);
    }
    copy(static_cast<void*>(reserved<double*>(matrix_pointers_, whole)),
         static_cast<const void*>(pointers.data()), whole * sizeof(double*), stream_);
    synchronise(stream_);
  }
  capacity_ = slots;
}

void Rounds::forget() {
  capacity_ = 0;
  prepared_ = false;
}

void Rounds::run(const kernels::Job& job, int count, std::span<const kernels::Stage> stages, bool first_chunk,
                 const Host& host) {
  arguments_.job = job;
  arguments_.job.reduction = reduction_.as<double>();
  clear(job.outputs.status, count, stream_);
  clear(job.outputs.iterations, count * sizeof(std::int32_t), stream_);
  if (first_chunk && arguments_.plan.shared_p && !stages.empty()) {
    prepare_common();
  }
  bool stopped = stages.empty();
  std::uint32_t present = 1U << kernels::kPending;
  for (std::size_t k = 0; k < stages.size() && !stopped; ++k) {
    if ((stages[k].takes & present) == 0) {
      continue;
    }
    arguments_.stage = stages[k];
    arguments_.window.slots =
        select_instances(stages[k], job, count, instances_.as<int>(), scratch_, stream_);
    stopped = !run_stage(host);
    present = present_statuses(job.outputs.status, count, scratch_, stream_);
  }
  check(launch_settle({arguments_.job, arguments_.plan.n, arguments_.plan.m, count, stopped}, stream_),
        "launching settle");
}

void Rounds::differentiate(const kernels::Job& job, const kernels::AdjointJob& adjoint, int count,
                           bool first_chunk) {
  arguments_.job = job;
  arguments_.stage = kernels::kAdjointStage;
  arguments_.window.slots = count;
  if (first_chunk && arguments_.plan.shared_p) {
    prepare_common();
  }
  check(launch_adjoint({arguments_, adjoint}, stream_), "launching the adjoint");
}

void Rounds::prepare_common() {
  CommonArguments common{arguments_, prepared_values_.as<double>(), !prepared_, changed_.as<int>()};
  common.tile.stage = {};
  common.tile.window.shape = common_shape(arguments_.plan);
  common.tile.window.slots = std::min(capacity_, arguments_.plan.reduction.count);
  check(launch_prepare_common(common, stream_), "launching prepare_common");
  prepared_ = true;
}

bool Rounds::run_stage(const Host& host) {
  const Window& window = arguments_.window;
  if (window.slots == 0) {
    return true;
  }
  check(launch_begin(arguments_, stream_), "launching begin");
  while (true) {
    queue_round();
    host.meanwhile();
    const int running = partition_slots(window.instances, window.slots, running_slots_.as<int>(),
                                        empty_slots_.as<int>(), scratch_, stream_);
    if (running == 0) {
      return true;
    }
    if (host.should_stop()) {
      check(launch_interrupt(arguments_, stream_), "launching interrupt");
      return false;
    }
    // A move costs a fraction of an iteration, and is worth it where it frees a quarter of the tiles.
    if (4 * window.shape.tiles(running) <= 3 * window.shape.tiles(window.slots)) {
      pack(running);
    }
  }
}

void Rounds::queue_round() {
  if (!factorises(arguments_.stage)) {  // One such step solves most instances.
    arguments_.with_cusolver = false;
    return queue_step();
  }
  arguments_.with_cusolver = tiling_.cusolver;
  const int iterations = arguments_.plan.layout.size >= kLargeWorkspace ? 1 : kIterationsInRound;
  for (int k = 0; k < iterations; ++k) {
    queue_factorisation();
    queue_step();
  }
}

void Rounds::queue_factorisation() {
  const Window& window = arguments_.window;
  check(launch_factorise(arguments_, stream_), "launching factorise");
  if (arguments_.with_cusolver) {
    cholesky_.factor(matrix_pointers_.as<double*>(), arguments_.plan.n, window.failures,
                     window.shape.tiles(window.slots) * window.shape.lanes(), stream_);
  }
}

void Rounds::queue_step() {
  check(launch_advance(arguments_, stream_), "launching advance");
  check(launch_judge(arguments_, stream_), "launching judge");
}

void Rounds::pack(int running) {
  check(launch_pack({arguments_.plan.layout, arguments_.window, running, running_slots_.as<int>(),
                     empty_slots_.as<int>()},
                    stream_),
        "launching pack");
  arguments_.window.slots = running;
}

}  // namespace proxflock::cuda
