#include "host/cuda/backend.hpp"

#include <cstring>
#include <stdexcept>
#include <tuple>

#include "host/cpu/copy.hpp"
#include "host/support/watcher.hpp"

namespace proxflock::cuda {
namespace {

Order poll(void* context, std::int64_t finished) {
  auto* watcher = static_cast<Watcher*>(context);
  watcher->add_finished(finished);
  if (!watcher->poll()) {
    return Order::go_on;
  }
  return watcher->cancelled() ? Order::cancel : Order::stop;
}

/// One thread alone does not keep up with the bus.
void copy_on_threads(void* to, const void* from, std::size_t bytes, int threads) {
  const auto low_bits = reinterpret_cast<std::uintptr_t>(to) | reinterpret_cast<std::uintptr_t>(from) | bytes;
  if (low_bits % sizeof(double) != 0) {
    std::memcpy(to, from, bytes);
  } else {
    copy_values({static_cast<const double*>(from), bytes / sizeof(double)}, static_cast<double*>(to), threads,
                Reading::seldom);
  }
}

class GpuBackend final : public Backend {
 public:
  GpuBackend(const Gpu& gpu, const Data& data, const Options& options, Use use)
      : gpu_(gpu),
        plan_(make_plan(data.batch, data.shape, options, data.traits,
                        {.teams = true, .reused = use == Use::reuse})),
        solver_(nullptr, gpu.functions().destroy_solver) {
    const SolverSetup setup{.device = gpu.index,
                            .properties = gpu.properties,
                            .plan = plan_->tables,
                            .pool = plan_->pool.data(),
                            .pool_size = std::ssize(plan_->pool),
                            .reduction_size = plan_->reduction_size,
                            .count = data.shape.count,
                            .lengths = plan_->lengths};
    DeviceSolver* solver = nullptr;
    with_room([&] { call(gpu.functions().create_solver, &setup, &solver); });
    solver_.reset(solver);
  }

  Info run(const Request& request) override {
    Watcher watcher(request.options, request.data.shape.count);
    SolveCall solve = describe(request);
    solve.from_kept = request.from_previous && has_kept_;
    const Stages stages = stages_of(request, *plan_, solve.from_kept || request.start.x.given);
    solve.stages = stages.list().data();
    solve.stage_count = static_cast<std::int32_t>(stages.list().size());
    solve.watcher = &watcher;
    has_kept_ = false;
    with_room([&] {
      Message message;
      const Outcome outcome = gpu_.functions().solve(solver_.get(), &solve, &report_, &message);
      watcher.rethrow();
      raise(outcome, message);
    });
    has_kept_ = request.keep;
    return {.device = gpu_.name(),
            .kkt = std::string(to_string(plan_->kkt())),
            .instruction_set = report_.variant.data(),
            .transfer_time = report_.transfer_time,
            .kernel_time = report_.kernel_time};
  }

  [[nodiscard]] Result kept(const Shape& shape) override {
    Result answers = has_kept_ ? Result(shape) : Result();
    if (!answers.status.empty()) {
      const std::array<void*, 5> to{answers.x.data(), answers.y.data(), answers.z.data(),
                                    answers.status.data(), answers.w.data()};
      call(gpu_.functions().read_kept, solver_.get(), to.data());
    }
    return answers;
  }

  [[nodiscard]] Footprint footprint() const override {
    return {.host_bytes = plan_->footprint().host_bytes + report_.pinned_bytes,
            .device_bytes = report_.device_bytes,
            .device_share =
                static_cast<double>(report_.device_bytes) / static_cast<double>(gpu_.properties.memory)};
  }

  [[nodiscard]] bool is_in_a_graph() const override { return report_.captured; }

 private:
  /// A kernel that followed a host pointer would spoil the device for the whole process, so each is looked
  /// up.
  [[nodiscard]] bool on_device(std::string_view name, Memory memory, const void* data, Index size) const {
    if (memory == Memory::device && data != nullptr && size > 0) {
      if (const int found = device_of(data); found != gpu_.index) {
        throw std::invalid_argument(std::string(name) + ": expected memory of " + gpu_.name() + ", got " +
                                    (found < 0 ? "the host's" : "that of cuda:" + std::to_string(found)));
      }
    }
    return memory == Memory::device;
  }

  [[nodiscard]] bool on_device(std::string_view name, const Array& array) const {
    return array.given && on_device(name, array.memory, array.data, array.count == 0 ? 0 : array.length);
  }

  [[nodiscard]] SolveCall describe(const Request& request) const {
    const Data& data = request.data;
    const ResultView& out = request.out;
    SolveCall solve{.job = make_job(request),
                    .adjoint = request.backward != nullptr ? request.backward->job : kernels::AdjointJob{},
                    .backward = request.backward != nullptr,
                    .outputs_on_device = on_device("out", out.memory, out.status.data(), data.shape.count),
                    .keep = request.keep,
                    .wait = request.options.wait || out.memory == Memory::host,
                    .stream = request.options.stream,
                    .poll = poll,
                    .copy = copy_on_threads,
                    .threads = request.options.threads};
    for (int k = 0; k < kArrayCount; ++k) {
      const ArrayField& field = kArrays[k];
      solve.inputs[k] = {field.length(data.batch, data.shape), data.versions[k],
                         on_device(field.name, field.in(data.batch))};
    }
    constexpr std::array kVectors{"the start's x", "the start's y", "the start's z", "the start's w",
                                  "seed.x",        "seed.y",        "seed.z",        "seed.w"};
    std::ranges::transform(kVectors, request.vectors(), solve.vectors_on_device.begin(),
                           [&](const char* name, const Array* array) { return on_device(name, *array); });
    for (const double* gradient : solve.adjoint.gradient) {
      std::ignore = on_device("out", out.memory, gradient, 1);
    }
    std::ignore = on_device("out", out.memory, solve.adjoint.degenerate, 1);
    return solve;
  }

  Gpu gpu_;
  std::unique_ptr<Plan> plan_;
  std::unique_ptr<DeviceSolver, void (*)(DeviceSolver*)> solver_;
  SolveReport report_{};  ///< Of the last solve.
  bool has_kept_ = false;
};

}  // namespace

std::unique_ptr<Backend> make_gpu_backend(const Gpu& gpu, const Data& data, const Options& options, Use use) {
  return std::make_unique<GpuBackend>(gpu, data, options, use);
}

}  // namespace proxflock::cuda
