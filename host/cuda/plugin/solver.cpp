#include "host/cuda/plugin/solver.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "proxflock/solver.hpp"

namespace proxflock::cuda {
namespace {

/// The share of the device's free memory that a solver takes; the rest is for the libraries and the caller.
constexpr double kMemoryShare = 0.8;
/// Pinned memory cannot be paged out, so a chunk stages no more than this, which the cache of plans can keep.
constexpr double kMostStagedBytes = 448 << 20;

bool should_stop(const SolveCall& call, std::int64_t finished) {
  const Order order = call.poll(call.watcher, finished);
  if (order == Order::cancel) {
    throw DeviceError("the solve was cancelled");
  }
  return order == Order::stop;
}

}  // namespace

DeviceSolver::DeviceSolver(const SolverSetup& setup, Holdings before)
    : device_(setup.device),
      architecture_(setup.properties.architecture),
      tiling_(choose_tiling(setup.plan, setup.properties, setup.count)),
      chunks_{.instances = setup.count},
      inputs_(setup.plan.n, setup.plan.m),
      outputs_(setup.plan.n, setup.plan.m),
      rounds_(setup, tiling_, stream_.get()) {
  count_growth(before);
}

void DeviceSolver::count_growth(const Holdings& before) {
  holdings_.device += grown().device - before.device;
  holdings_.pinned += grown().pinned - before.pinned;
}

Chunks DeviceSolver::choose_chunks(const SolveCall& call) const {
  // Any later solve may bring a start from the host, and keep its answers.
  const auto answer = static_cast<double>(outputs_.instance_bytes(call));
  double shared = 0;
  double uploaded = answer;
  double in_window = static_cast<double>(rounds_.slot_bytes()) + (2 * answer);
  for (int k = 0; k < kArrayCount; ++k) {
    const kernels::Source& source = call.job.inputs.*kArrays[k].source;
    const auto bytes = static_cast<double>(call.inputs[k].length * sizeof(double));
    (source.stride > 0 ? uploaded : shared) += source.data == nullptr || call.inputs[k].on_device ? 0 : bytes;
    in_window += source.slope_start != nullptr ? bytes : 0;
  }

  const auto instances = static_cast<double>(chunks_.instances);
  const std::size_t available = available_bytes();
  const double budget = (kMemoryShare * static_cast<double>(available)) - shared;
  const int lanes = tiling_.shape.lanes();
  const double wanted = std::min({instances, static_cast<double>(tiling_.most_slots),
                                  std::max<double>(kMostStagedBytes / uploaded, lanes)});
  // The batch stays on the device where that leaves room for half of the window.
  const double left = budget - (instances * (uploaded + answer));
  const bool resident = left >= std::max<double>(wanted / 2, lanes) * in_window;
  const double each = resident ? in_window : in_window + (2 * uploaded);
  const double tiles = std::floor((resident ? left : budget) / (each * lanes));
  if (tiles < 1) {
    throw MemoryError("one tile of this problem needs " +
                      std::to_string(static_cast<std::int64_t>((shared + (each * lanes)) / kMemoryShare)) +
                      " bytes of device memory, and " + std::to_string(available) + " are free");
  }
  auto size = static_cast<int>(std::min(wanted, tiles * lanes));
  size -= call.backward && size > kSummedGroup && size < chunks_.instances ? size % kSummedGroup : 0;
  return {.instances = chunks_.instances, .size = size, .resident = resident};
}

Times DeviceSolver::solve(const SolveCall& given) {
  if (chunks_.instances == 0 && !given.backward) {
    return {};
  }
  if (chunks_.size == 0) {
    chunks_ = chunks_.instances > 0 ? choose_chunks(given) : Chunks{.size = 1};
  }
  SolveCall call = given;
  if (call.from_kept) {
    outputs_.start_from_kept(call, chunks_);
  }
  const Holdings before = grown();
  try {
    run_chunks(call);
  } catch (...) {
    // Nothing may still be touching the caller's memory when the error reaches it.
    upload_.abandon();
    drain(stream_.get());
    download_.abandon();
    kernels_.take();
    inputs_.forget();
    rounds_.forget();
    count_growth(before);
    throw;
  }
  count_growth(before);
  return {.transfer = upload_.stopwatch().take() + download_.stopwatch().take(), .kernels = kernels_.take()};
}

void DeviceSolver::start_upload(const SolveCall& call, std::int64_t chunk) {
  upload_.finish(call);
  if (chunk < chunks_.count()) {
    inputs_.collect(call, chunks_, chunks_[chunk], upload_);
    upload_.start(call);
  }
}

void DeviceSolver::run_chunks(const SolveCall& call) {
  cudaStream_t stream = stream_.get();
  record(callers_work_, static_cast<cudaStream_t>(call.stream));
  wait(stream, callers_work_);
  rounds_.reserve(chunks_.size);
  sums_.start(call, chunks_.size, stream);
  start_upload(call, 0);
  bool stopped = should_stop(call, 0);
  for (std::int64_t k = 0; k < chunks_.count(); ++k) {
    const Chunk chunk = chunks_[k];
    wait(stream, upload_.stopwatch().end());
    kernels_.start(stream);  // This waits for the last chunk, whose place the next upload takes.
    SolveCall bound = call;
    kernels::Job& job = bound.job;
    inputs_.bind(call, chunk, bound, stream);
    outputs_.bind(call, chunks_, chunk, bound);
    sums_.bind(call, bound.adjoint);
    outputs_.bind_trace(chunk, job.trace, stream);
    bool exchanged = false;
    const auto exchange = [&] {
      if (!std::exchange(exchanged, true)) {
        download_.finish(call);
        start_upload(call, k + 1);
      }
    };
    if (call.backward) {
      rounds_.differentiate(job, bound.adjoint, chunk.count, k == 0);
      sums_.add(call, chunk, stream);
    } else {
      const std::span stages(call.stages, stopped ? 0 : call.stage_count);
      rounds_.run(job, chunk.count, stages, k == 0,
                  {.meanwhile = exchange, .should_stop = [&] { return should_stop(call, 0); }});
    }
    exchange();
    outputs_.collect(call, chunks_, chunk, bound, download_, stream);
    DeviceOutputs::collect_trace(call.job.trace, job.trace, download_);
    kernels_.stop(stream);
    wait(download_.stream(), kernels_.end());
    download_.start(call);
    stopped = should_stop(call, chunk.count);
  }
  kernels_.finish();
  download_.finish(call);
  if (call.backward) {
    sums_.collect(call, download_, stream);
    synchronise(stream);
    download_.start(call);
    download_.finish(call);
  }
  inputs_.commit(call);
}

std::string DeviceSolver::variant() const {
  return "sm_" + std::to_string(architecture_) + ", " + to_string(tiling_) +
         (inputs_.used_cusparse() ? ", cuSPARSE" : "") +
         (!chunks_.resident ? ", streamed" : (chunks_.size < chunks_.instances ? ", in chunks" : ""));
}

}  // namespace proxflock::cuda
