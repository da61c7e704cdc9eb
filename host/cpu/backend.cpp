#include "host/cpu/backend.hpp"

#include <algorithm>
#include <stdexcept>

#include "host/cpu/copy.hpp"
#include "host/cpu/dispatch.hpp"
#include "host/cpu/threads.hpp"
#include "host/cpu/worker.hpp"
#include "host/plan/stages.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock {
namespace {

/// A window takes no more than this many multiply-adds for each step, so that progress is seen to move.
constexpr double kMostWindowWork = 4e8;

void require_host(const Request& request) {
  const auto on_device = [](const Array* array) { return array->given && array->memory == Memory::device; };
  const Start& start = request.start;
  if (std::ranges::any_of(arrays_of(request.data.batch), on_device) || request.out.memory == Memory::device ||
      std::ranges::any_of(std::array{&start.x, &start.y, &start.z}, on_device)) {
    throw std::invalid_argument("device: the CPU cannot reach arrays in device memory");
  }
}

class CpuBackend final : public Backend {
 public:
  CpuBackend(const Data& data, const Options& options, bool reused)
      : instruction_set_(choose_instruction_set()),
        plan_(
            make_plan(data.batch, data.shape, options, data.roles,
                      {.lanes = data.shape.count > 1 ? instruction_set_.lanes->lanes : 1, .reused = reused})),
        kernels_(plan_->lanes > 1 ? *instruction_set_.lanes : *instruction_set_.scalar),
        packs_(data.shape.count > plan_->lanes && plan_->lanes > 2) {
    const Index common = plan_->common_doubles();
    require_memory(static_cast<double>(common + plan_->reduction_size) * sizeof(double),
                   "the shared workspace");
    common_ = AlignedDoubles(common);
    reduction_ = AlignedDoubles(plan_->reduction_size);
  }

  Info solve(const Request& request) override {
    require_host(request);
    const Index count = request.data.shape.count;
    Watcher watcher(request.options, count);
    const Start start = start_of(request);
    kernels::Job job = make_job(
        {request.data, request.options, start, request.out, false, false, request.capped, request.trace});
    job.reduction = reduction_.data();
    if (count > 0) {
      const int threads = hire(request.options, count);
      prepare_common(request.data, job, watcher, threads);
      run(job, Stages(plan_->tables, request.options, start.x.given, request.capped), watcher, count,
          threads);
      watcher.rethrow();
    }
    keep(request);
    return {.device = "cpu",
            .kkt = std::string(to_string(plan_->kkt())),
            .instruction_set = std::string(instruction_set_.name)};
  }

  [[nodiscard]] Footprint footprint() const override {
    const Index doubles =
        plan_->common_doubles() + plan_->reduction_size + (std::ssize(workers_) * worker_doubles());
    return {.host_bytes = plan_->footprint().host_bytes + (doubles * Index{sizeof(double)}) +
                          std::ssize(start_status_)};
  }

 private:
  [[nodiscard]] Index worker_doubles() const {
    return Index{packs_ ? 2 : 1} * plan_->tables.layout.size * plan_->lanes;
  }

  /// The stages write statuses as they go, so a start that views them gets a copy.
  Start start_of(const Request& request) {
    if (request.from_previous) {
      return previous_.status.empty() ? Start{} : previous_.start();
    }
    Start start = request.start;
    if (!start.status.empty() && start.status.data() == request.out.status.data()) {
      start_status_.assign(start.status.begin(), start.status.end());
      start.status = start_status_;
    }
    return start;
  }

  void keep(const Request& request) {
    previous_.status.clear();
    if (request.keep) {
      const ResultView& out = request.out;
      previous_.shape = request.data.shape;
      const auto copy = [&](std::span<const double> from, auto& to) {
        to.resize(from.size());
        copy_values(from, to.data(), request.options.threads, Reading::seldom);
      };
      copy(out.x, previous_.x);
      copy(out.y, previous_.y);
      copy(out.z, previous_.z);
      previous_.status.assign(out.status.begin(), out.status.end());
    }
  }

  /// Returns the number of threads, each of which has a worker.
  int hire(const Options& options, Index count) {
    const Index tiles = (count + plan_->lanes - 1) / plan_->lanes;
    const int threads = threads_for(options, *plan_, tiles);
    const double bytes = static_cast<double>(worker_doubles()) * sizeof(double);
    require_memory(bytes * static_cast<double>(threads - std::ssize(workers_)), "the threads' workspaces");
    while (std::ssize(workers_) < threads) {
      workers_.push_back(std::make_unique<Worker>(*plan_, kernels_, common_.data(), packs_));
    }
    return threads;
  }

  void prepare_common(const Data& data, const kernels::Job& job, Watcher& watcher, int threads) {
    const std::array versions{data.versions[0], plan_->tables.shared_matrices ? data.versions[2] : 0};
    if (watcher.poll() || !plan_->tables.shared_p || versions == prepared_) {
      return;
    }
    // Under this stage a worker's tile solves with the common factorisation.
    const kernels::Stage stage{.algorithm = kernels::Algorithm::reduction};
    const auto tile_in = [&](double* workspace) {
      return kernels::CpuTile{.plan = &plan_->tables,
                              .job = &job,
                              .stage = &stage,
                              .workspace = workspace,
                              .common = common_.data(),
                              .cancelled = Watcher::poll_one,
                              .watcher = &watcher};
    };
    kernels_.prepare_common(tile_in(common_.data()));
    if (plan_->tables.reduced) {
      share_out(threads, plan_->tables.reduction.stride / plan_->lanes, [&](int thread, Index vector) {
        if (!watcher.poll()) {
          kernels_.form_columns(tile_in(workers_[thread]->workspace()),
                                static_cast<int>(vector) * plan_->lanes);
        }
      });
      kernels_.normalise_matrix(tile_in(common_.data()));
    }
    prepared_ = watcher.stopped() ? std::nullopt : std::optional(versions);
  }

  /// Threads take windows that shrink as the batch runs out, so that they finish together.
  void run(const kernels::Job& job, const Stages& stages, Watcher& watcher, Index count, int threads) {
    const Index lanes = plan_->lanes;
    const auto most =
        static_cast<Index>(std::clamp<double>(kMostWindowWork / plan_->iteration_cost, 1, kWindow));
    std::atomic<Index> next = 0;
    run_on_threads(threads, watcher, [&](int thread) {
      for (Index first = next.load(); first < count; first = next.load()) {
        const Index share =
            std::clamp<Index>(threads == 1 ? count : (count - first) / (2L * threads), 1, most);
        const Index end = std::min(first + (share + lanes - 1) / lanes * lanes, count);
        if (next.compare_exchange_weak(first, end)) {
          workers_[thread]->run(job, stages.list(), watcher, first, end, count);
        }
      }
    });
  }

  InstructionSet instruction_set_;
  std::unique_ptr<Plan> plan_;
  const kernels::CpuKernels& kernels_;
  bool packs_;  ///< A worker has a second tile, for stragglers.
  AlignedDoubles common_;
  AlignedDoubles reduction_;
  std::optional<std::array<std::uint64_t, 2>> prepared_;  ///< The versions of P and A in `common_`.
  std::vector<std::unique_ptr<Worker>> workers_;
  Result previous_;
  std::vector<Status> start_status_;
};

}  // namespace

std::unique_ptr<Backend> make_cpu_backend(const Data& data, const Options& options, bool reused) {
  return std::make_unique<CpuBackend>(data, options, reused);
}

}  // namespace proxflock
