#include "host/cpu/backend.hpp"

#include <algorithm>
#include <bit>
#include <stdexcept>

#include "host/cpu/backward.hpp"
#include "host/cpu/copy.hpp"
#include "host/cpu/dispatch.hpp"
#include "host/cpu/threads.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock {
namespace {

/// A window takes no more than this many multiply-adds for each step, so that progress is seen to move.
constexpr double kMostWindowWork = 4e8;

/// The bits of all that the shared reduction's set-up reads, beside the plan.
std::vector<std::uint64_t> bits_of_matrices(const Data& data) {
  const Batch& batch = data.batch;
  std::vector<std::uint64_t> bits{data.upper_p ? 1U : 0U,
                                  std::bit_cast<std::uint64_t>(batch.P.values.precision)};
  for (const Matrix* matrix : {&batch.P, &batch.A, &batch.G}) {
    const kernels::Source source = source_of(matrix->values);
    for (Index k = 0, size = matrix->pattern.size(); k < size; ++k) {
      bits.push_back(std::bit_cast<std::uint64_t>(source.data == nullptr ? source.fill : source.data[k]));
    }
  }
  return bits;
}

class CpuBackend final : public Backend {
 public:
  CpuBackend(const Data& data, const Options& options, Use use)
      : instruction_set_(choose_instruction_set()),
        plan_(make_plan(data.batch, data.shape, options, data.traits,
                        {.lanes = data.shape.count > 1 ? instruction_set_.lanes->lanes : 1,
                         .reused = use == Use::reuse})),
        kernels_(plan_->lanes > 1 ? *instruction_set_.lanes : *instruction_set_.scalar),
        packs_(use != Use::one_backward_pass && data.shape.count > plan_->lanes && plan_->lanes > 2),
        compares_(use == Use::one_solve && plan_->tables.reduced) {
    const Index common = plan_->common_doubles();
    require_memory(static_cast<double>(common + plan_->reduction_size) * sizeof(double),
                   "the shared workspace");
    common_ = AlignedDoubles(common);
    reduction_ = AlignedDoubles(plan_->reduction_size);
  }

  Info run(const Request& given) override {
    if (given.reaches_a_device()) {
      throw std::invalid_argument("device: the CPU cannot reach arrays in device memory");
    }
    Request request = given;
    request.start = start_of(given);
    const Index count = request.data.shape.count;
    Watcher watcher(request.options, count);
    kernels::Job job = make_job(request);
    job.reduction = reduction_.data();
    const int threads = count > 0 ? hire(request.options, count) : 0;
    prepare_common(request.data, job, watcher, threads);
    if (request.backward != nullptr) {
      differentiate(request, job, *plan_, std::span(workers_).first(threads), watcher);
    } else {
      solve(job, stages_of(request, *plan_, request.start.x.given), watcher, count, threads);
    }
    watcher.rethrow();
    keep(request);
    return {.device = "cpu",
            .kkt = std::string(to_string(plan_->kkt())),
            .instruction_set = std::string(instruction_set_.name)};
  }

  [[nodiscard]] Result kept(const Shape& /*shape*/) override {
    return previous_.status.empty() ? Result{} : previous_;
  }

  [[nodiscard]] Footprint footprint() const override {
    const Index doubles = plan_->common_doubles() + plan_->reduction_size + std::ssize(prepared_bits_) +
                          (std::ssize(workers_) * worker_doubles());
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
      copy(out.w, previous_.w);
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
    const auto if_shared = [&](int array) {
      return plan_->tables.shared_matrices ? data.versions[array] : 0;
    };
    const std::array versions{data.versions[array_index("P")], if_shared(array_index("A")),
                              if_shared(array_index("G"))};
    if (threads == 0 || watcher.poll() || !plan_->tables.shared_p || versions == prepared_) {
      return;
    }
    std::vector<std::uint64_t> bits = compares_ ? bits_of_matrices(data) : std::vector<std::uint64_t>{};
    if (compares_ && prepared_ && bits == prepared_bits_) {
      return;
    }
    prepared_.reset();
    prepared_bits_ = std::move(bits);
    // Under this stage a worker's tile solves with the common factorisation.
    const kernels::Stage stage{.algorithm = kernels::Algorithm::reduction};
    kernels::CpuTile common = workers_[0]->tile(job, stage, watcher);
    common.workspace = common_.data();
    kernels_.prepare_common(common);
    if (plan_->tables.reduced) {
      share_out(threads, plan_->tables.reduction.stride / plan_->lanes, [&](int thread, Index vector) {
        if (!watcher.poll()) {
          kernels_.form_columns(workers_[thread]->tile(job, stage, watcher),
                                static_cast<int>(vector) * plan_->lanes);
        }
      });
      kernels_.normalise_matrix(common);
    }
    prepared_ = watcher.stopped() ? std::nullopt : std::optional(versions);
  }

  /// Threads take windows that shrink as the batch runs out, so that they finish together.
  void solve(const kernels::Job& job, const Stages& stages, Watcher& watcher, Index count, int threads) {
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
  /// Each one-off call has new versions, so only its matrices' values can spare the reduction's set-up.
  bool compares_;
  AlignedDoubles common_;
  AlignedDoubles reduction_;
  std::optional<std::array<std::uint64_t, 3>> prepared_;  ///< The matrices' versions in `common_`.
  std::vector<std::uint64_t> prepared_bits_;
  std::vector<std::unique_ptr<Worker>> workers_;
  Result previous_;
  std::vector<Status> start_status_;
};

}  // namespace

std::unique_ptr<Backend> make_cpu_backend(const Data& data, const Options& options, Use use) {
  return std::make_unique<CpuBackend>(data, options, use);
}

}  // namespace proxflock
