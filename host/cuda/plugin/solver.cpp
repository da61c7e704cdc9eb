#include "host/cuda/plugin/solver.hpp"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <stdexcept>
#include <thread>
#include <utility>

#include "proxflock/solver.hpp"

namespace proxflock::cuda {
namespace {

/// The share of the device's free memory that a solver takes; the rest is for the libraries and the caller.
constexpr double kMemoryShare = 0.8;
/// Pinned memory cannot be paged out, so a chunk stages no more than this, which the cache of plans can keep.
constexpr double kMostStagedBytes = 448 << 20;
/// The host spins for this long, since most waits are short. After that it naps between its looks.
constexpr auto kSpinning = std::chrono::milliseconds(50);
constexpr auto kNap = std::chrono::microseconds(100);

Shape shape_of(const kernels::Plan& plan) {
  return {.variables = plan.n, .rows = given_rows(plan), .cone_rows = plan.cones.rows};
}

}  // namespace

DeviceSolver::DeviceSolver(const SolverSetup& setup, Holdings before)
    : device_(setup.device),
      architecture_(setup.properties.architecture),
      chunks_{.instances = setup.count},
      inputs_(shape_of(setup.plan)),
      outputs_(shape_of(setup.plan)),
      schedule_(setup, stream_.get()) {
  count_growth(before);
}

DeviceSolver::~DeviceSolver() {
  if (has_queued_) {
    drain(queued_);
  }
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
  double in_window = Schedule::kInstanceBytes + (2 * answer);
  for (int k = 0; k < kArrayCount; ++k) {
    const kernels::Source& source = call.job.inputs.*kArrays[k].source;
    const auto bytes = static_cast<double>(call.inputs[k].length * sizeof(double));
    (source.stride > 0 ? uploaded : shared) += source.data == nullptr || call.inputs[k].on_device ? 0 : bytes;
    in_window += source.slope_start != nullptr ? bytes : 0;
  }

  const auto instances = static_cast<double>(chunks_.instances);
  const std::size_t available = available_bytes();
  const double all = (kMemoryShare * static_cast<double>(available)) - shared;
  const auto workspace = static_cast<double>(schedule_.workspace_bytes());
  const Tiling& tiling = schedule_.tiling();
  const double wanted = std::min(
      {instances, static_cast<double>(tiling.longest_queue()), std::max(kMostStagedBytes / uploaded, 1.0)});
  // The workspaces take at most half, and leave room for an instance each, unless one block needs more.
  const double streamed = in_window + (2 * uploaded);
  const double workspaces = std::clamp<double>(
      std::floor(all / (workspace + std::max(workspace, streamed))), tiling.least_workspaces(),
      static_cast<double>(tiling.useful_workspaces(static_cast<std::int64_t>(wanted))));
  const double budget = all - (workspaces * workspace);
  // The batch stays on the device where that leaves room for half of a chunk.
  const double left = budget - (instances * (uploaded + answer));
  const bool resident = left >= std::max(wanted / 2, 1.0) * in_window;
  const double each = resident ? in_window : streamed;
  const double fitting = std::floor((resident ? left : budget) / each);
  if (fitting < 1) {
    const double least = shared + each + (tiling.least_workspaces() * workspace);
    throw MemoryError("one tile of this problem needs " +
                      std::to_string(static_cast<std::int64_t>(least / kMemoryShare)) +
                      " bytes of device memory, and " + std::to_string(available) + " are free");
  }
  auto size = static_cast<int>(std::min(wanted, fitting));
  size -= call.backward && size > kSummedGroup && size < chunks_.instances ? size % kSummedGroup : 0;
  return {.instances = chunks_.instances,
          .size = size,
          .resident = resident,
          .workspaces = static_cast<int>(workspaces)};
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
  const bool captured = is_capturing(static_cast<cudaStream_t>(call.stream));
  if (captured && call.wait) {
    throw std::invalid_argument(
        "wait: a call that a graph captures needs wait=False, and its answers on the device");
  }
  const Holdings before = grown();
  try {
    call.wait ? run_chunks(call) : queue_chunks(call, captured);
  } catch (...) {
    // Nothing may still be touching the caller's memory when the error reaches it.
    upload_.abandon();
    drain(call.wait ? stream_.get() : static_cast<cudaStream_t>(call.stream));
    download_.abandon();
    if (has_queued_ && !captured) {
      drain(queued_);
    }
    kernels_.take();
    inputs_.forget();
    schedule_.forget();
    count_growth(before);
    throw;
  }
  count_growth(before);
  return {.transfer = upload_.stopwatch().take() + download_.stopwatch().take(),
          .kernels = kernels_.take(),
          .captured = captured};
}

void DeviceSolver::read_kept(void* const* to) {
  if (has_queued_) {
    wait(stream_.get(), queued_);
  }
  outputs_.read_kept(to, chunks_, stream_.get());
  synchronise(stream_.get());
}

void DeviceSolver::start_upload(const SolveCall& call, std::int64_t chunk) {
  upload_.finish(call);
  if (chunk < chunks_.count()) {
    inputs_.collect(call, chunks_, chunks_[chunk], upload_);
    upload_.start(call);
  }
}

void DeviceSolver::poll(const SolveCall& call, std::int64_t finished) {
  const Order order = call.poll(call.watcher, finished);
  if (order != Order::go_on) {
    schedule_.stop();
  }
  if (order == Order::cancel) {
    throw DeviceError("the solve was cancelled");
  }
}

void DeviceSolver::await(const SolveCall& call, const std::function<bool()>& done) {
  const auto began = std::chrono::steady_clock::now();
  while (!done()) {
    poll(call, 0);
    if (std::chrono::steady_clock::now() - began > kSpinning) {
      std::this_thread::sleep_for(kNap);
    }
  }
}

void DeviceSolver::catch_up(const SolveCall& call) {
  if (has_queued_) {
    await(call, [&] { return has_happened(queued_); });
    has_queued_ = false;
  }
}

void DeviceSolver::queue_chunk(const SolveCall& call, const Chunk& chunk, const Lane& lane,
                               const std::function<void()>& meanwhile) {
  SolveCall bound = call;
  kernels::Job& job = bound.job;
  inputs_.bind(call, chunk, bound, lane.stream);
  outputs_.bind(call, chunks_, chunk, bound);
  sums_.bind(call, bound.adjoint);
  outputs_.bind_trace(chunk, job.trace, lane.stream);
  if (call.backward) {
    schedule_.differentiate(job, bound.adjoint, chunk.count, lane);
    sums_.add(call, chunk, lane.stream);
  } else {
    schedule_.solve(job, chunk.count, std::span(call.stages, call.stage_count), lane);
  }
  meanwhile();
  outputs_.collect(call, chunks_, chunk, bound, download_, lane.stream);
  DeviceOutputs::collect_trace(call.job.trace, job.trace, download_);
}

void DeviceSolver::run_chunks(const SolveCall& call) {
  cudaStream_t stream = stream_.get();
  catch_up(call);
  record(callers_work_, static_cast<cudaStream_t>(call.stream));
  wait(stream, callers_work_);
  schedule_.resume(stream);
  schedule_.reserve(chunks_.workspaces, chunks_.size, stream);
  sums_.start(call, chunks_.size, stream);
  start_upload(call, 0);
  poll(call, 0);
  for (std::int64_t k = 0; k < chunks_.count(); ++k) {
    wait(stream, upload_.stopwatch().end());
    kernels_.start(stream);
    bool exchanged = false;
    const auto exchange = [&] {
      if (!std::exchange(exchanged, true)) {
        download_.finish(call);
        start_upload(call, k + 1);
      }
    };
    const auto between_rounds = [&] {
      exchange();
      poll(call, 0);
    };
    queue_chunk(call, chunks_[k], {stream, k == 0, between_rounds}, [&] {
      kernels_.stop(stream);  // Before the host's copies, which are no kernel's time.
      exchange();
    });
    record(chunk_done_, stream);
    wait(download_.stream(), chunk_done_);
    download_.start(call);
    await(call, [&] { return has_happened(chunk_done_); });  // The next upload takes this chunk's place.
    kernels_.count_finished();
    poll(call, chunks_[k].count);
  }
  download_.finish(call);
  if (call.backward) {
    sums_.collect(call, download_, stream);
    synchronise(stream);
    download_.start(call);
    download_.finish(call);
  }
  schedule_.resume(stream);  // A graph may run next.
  inputs_.commit(call);
}

void DeviceSolver::queue_chunks(const SolveCall& call, bool captured) {
  auto* stream = static_cast<cudaStream_t>(call.stream);
  if (!chunks_.resident) {
    throw MemoryError("wait=False needs the whole batch to fit the device's memory");
  }
  for (std::int64_t k = 0; k < chunks_.count(); ++k) {
    inputs_.collect(call, chunks_, chunks_[k], upload_);
    if (!upload_.empty()) {
      if (captured) {
        throw std::invalid_argument(
            "wait: a captured call cannot bring arrays from the host. Keep what changes on the device, and "
            "make the call once before the capture");
      }
      catch_up(call);
      upload_.start(call);
      upload_.finish(call);
    }
  }
  if (has_queued_ && !captured) {
    wait(stream, queued_);
  }
  schedule_.resume(stream);
  schedule_.reserve(chunks_.workspaces, chunks_.size, stream);
  sums_.start(call, chunks_.size, stream);
  for (std::int64_t k = 0; k < chunks_.count(); ++k) {
    queue_chunk(call, chunks_[k], {.stream = stream, .first_chunk = k == 0}, [] {});
  }
  sums_.collect(call, download_, stream);
  if (!captured) {
    record(queued_, stream);
    has_queued_ = true;
  }
  inputs_.commit(call);
}

std::string DeviceSolver::variant() const {
  return "sm_" + std::to_string(architecture_) + ", " + schedule_.describe() +
         (inputs_.used_cusparse() ? ", cuSPARSE" : "") +
         (!chunks_.resident ? ", streamed" : (chunks_.size < chunks_.instances ? ", in chunks" : ""));
}

}  // namespace proxflock::cuda
