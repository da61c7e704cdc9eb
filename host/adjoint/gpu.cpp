// The backward pass on a GPU, in chunks on the caller's stream. Arrays that lie on the device are used in
// place; those of the host pass through buffers of one chunk.
#include <algorithm>
#include <functional>
#include <memory>
#include <stdexcept>

#include "host/adjoint/pass.hpp"
#include "host/batch/limits.hpp"
#include "host/support/watcher.hpp"

namespace proxflock {
namespace {

using kernels::kDifferentiableCount;

/// A chunk fills any device long before it takes this many bytes, or this share of the device's.
constexpr Index kMostChunkBytes = Index{512} << 20;
constexpr Index kMemoryShare = 8;
/// Sums are formed in two levels, so that the first has threads enough.
constexpr int kGroupSize = 64;

Index round_up(Index value, Index step) { return (value + step - 1) / step * step; }

class GpuPass {
 public:
  GpuPass(const BackwardPass& pass, const cuda::Gpu& gpu)
      : pass_(pass),
        gpu_(gpu),
        device_(gpu, pass.options.stream),
        plan_(lease_plan(pass, gpu.identity(), {.teams = true})) {
    const kernels::Plan& tables = plan_->tables;
    const Index workspace = tables.layout.size;
    require_within(workspace, kMostWorkspace, "the doubles that one instance's gradients need");
    call_ = {.properties = gpu.properties,
             .plan = tables,
             .job = pass.job,
             .adjoint = pass.adjoint,
             .workspace_size = static_cast<int>(workspace)};
    choose_chunk();
    call_.workspace = allocate<double>(round_up(chunk_, cuda::kMostLanes) * workspace);
    call_.common =
        allocate<double>(tables.layout.common_size +
                         (tables.shared_p ? Index{tables.p_placement.count} + tables.a_placement.count : 0));
    clear(call_.common, tables.layout.common_size);
    place_tables(*plan_);
    place_inputs();
    place_outputs();
  }

  void run() {
    const Index count = pass_.data.shape.count;
    Watcher watcher(pass_.options, count);
    for (Index first = 0; first < count; first += chunk_) {
      watcher.poll();
      watcher.rethrow();
      call_.first = first == 0;
      call_.count = static_cast<int>(std::min(chunk_, count - first));
      run_all(before_, first);
      device_.differentiate(call_);
      run_all(after_, first);
      watcher.add_finished(call_.count);
    }
    run_all(at_end_, 0);
    device_.wait();
    plan_.give_back();
  }

 private:
  /// Each takes the first instance of the chunk in `call_`.
  using Steps = std::vector<std::function<void(Index first)>>;

  static void run_all(const Steps& steps, Index first) {
    for (const auto& step : steps) {
      step(first);
    }
  }

  template <class T>
  T* allocate(Index size) {
    owned_.emplace_back(device_.allocate(size * sizeof(T)), [this](void* data) { device_.release(data); });
    return static_cast<T*>(owned_.back().get());
  }

  template <class T>
  T* upload(const T* values, Index size) {
    T* copy = allocate<T>(size);
    device_.copy_in(copy, values, size * sizeof(T));
    return copy;
  }

  void clear(double* values, Index size) { device_.run({1, size, batch::Combine{.out = {values, 0}}}); }

  void choose_chunk() {
    Index doubles = call_.workspace_size;
    for (const Array* array : arrays_of(pass_)) {
      doubles += array->count != kShared && array->memory == Memory::host ? array->length : 0;
    }
    for (const auto& target : pass_.targets) {
      doubles += target.summed || pass_.out.memory == Memory::host ? target.length : 0;
    }
    const Index bytes = std::min(kMostChunkBytes, static_cast<Index>(gpu_.properties.memory) / kMemoryShare);
    chunk_ = std::max<Index>(std::min(bytes / (doubles * Index{sizeof(double)}), pass_.data.shape.count), 1);
  }

  void place_tables(const Plan& plan) {
    const int* pool = upload(plan.pool.data(), std::ssize(plan.pool));
    kernels::for_each_table(call_.plan, [&]<class T>(const T*& table) {
      table = reinterpret_cast<const T*>(pool + (reinterpret_cast<const int*>(table) - plan.pool.data()));
    });
    for (kernels::StoredEntries* entries : {&call_.adjoint.p, &call_.adjoint.a}) {
      entries->row = upload(entries->row, 2L * entries->count);
      entries->column = entries->row + entries->count;
    }
  }

  /// Whether the caller's array is used in place. A kernel that followed a host pointer would spoil the
  /// device for the whole process.
  [[nodiscard]] bool in_place(const void* data, Index length, Memory memory) const {
    if (memory == Memory::device && length > 0 && cuda::device_of(data) != gpu_.index) {
      throw std::invalid_argument("device: expected each array in device memory to lie on " + gpu_.name());
    }
    return memory == Memory::device;
  }

  /// Points `data`, which is the caller's, at each chunk in turn.
  template <class T>
  void follow(T*& data, Index stride) {
    before_.emplace_back([&data, whole = data, stride](Index first) { data = whole + first * stride; });
  }

  template <class T>
  void place_input(const T*& data, Index length, bool varies, Memory memory) {
    if (data == nullptr || pass_.data.shape.count == 0) {
      return;
    }
    if (in_place(data, length, memory)) {
      follow(data, varies ? length : 0);
    } else if (!varies) {
      data = upload(data, length);
    } else {
      T* buffer = allocate<T>(chunk_ * length);
      before_.emplace_back([this, buffer, whole = data, length](Index first) {
        device_.copy_in(buffer, whole + first * length, call_.count * length * sizeof(T));
      });
      data = buffer;
    }
  }

  void place_inputs() {
    const auto arrays = arrays_of(pass_);
    const auto sources = sources_of(call_.job, call_.adjoint);
    for (std::size_t k = 0; k < arrays.size(); ++k) {
      place_input(sources[k]->data, arrays[k]->length, sources[k]->stride != 0, arrays[k]->memory);
    }
    place_input(call_.job.start.status, 1, true, pass_.solution.x.memory);
  }

  template <class T>
  void place_output(T*& data, Index length) {
    if (data == nullptr) {
      return;
    }
    if (in_place(data, length, pass_.out.memory)) {
      follow(data, length);
      return;
    }
    T* buffer = allocate<T>(chunk_ * length);
    after_.emplace_back([this, buffer, whole = data, length](Index first) {
      device_.copy_out(whole + first * length, buffer, call_.count * length * sizeof(T));
    });
    data = buffer;
  }

  /// Row 0 of `sums` is the total so far, and the others are the sums of a chunk's groups.
  void place_sum(double*& data, Index length, const std::int32_t* starts) {
    double* target = data;
    const bool on_device = in_place(target, length, pass_.out.memory);
    const Index groups = round_up(chunk_, kGroupSize) / kGroupSize;
    double* parts = data = allocate<double>((chunk_ + groups + 1) * length);
    double* sums = parts + chunk_ * length;
    clear(sums, length);
    after_.emplace_back([=, this](Index /*first*/) {
      const batch::Vectors all{sums, length};
      device_.run({groups, length,
                   batch::Aggregate{
                       .out = {sums + length, length}, .a = {parts, length}, .group_starts = starts + 2}});
      device_.run({1, length, batch::Aggregate{.out = all, .a = all, .group_starts = starts}});
    });
    at_end_.emplace_back([=, this](Index /*first*/) {
      (device_.*(on_device ? &Device::copy_within : &Device::copy_out))(target, sums,
                                                                        length * sizeof(double));
    });
  }

  /// The `group_starts` of a sum's second level, and then those of its first.
  const std::int32_t* place_groups() {
    const auto groups = static_cast<int>(round_up(chunk_, kGroupSize) / kGroupSize);
    auto* starts = allocate<std::int32_t>(groups + 3);
    before_.emplace_back([=, this](Index /*first*/) {
      std::vector<std::int32_t> values{0, groups + 1};
      for (int group = 0; group <= groups; ++group) {
        values.push_back(std::min(group * kGroupSize, call_.count));
      }
      device_.copy_in(starts, values.data(), values.size() * sizeof(std::int32_t));
    });
    return starts;
  }

  void place_outputs() {
    const std::int32_t* starts = nullptr;
    for (int k = 0; k < kDifferentiableCount; ++k) {
      const auto& target = pass_.targets[k];
      call_.adjoint.gradient[k] = target.data;
      if (target.summed) {
        starts = starts == nullptr ? place_groups() : starts;
        place_sum(call_.adjoint.gradient[k], target.length, starts);
      } else {
        place_output(call_.adjoint.gradient[k], target.length);
      }
    }
    place_output(call_.adjoint.degenerate, 1);
  }

  const BackwardPass& pass_;
  const cuda::Gpu& gpu_;
  cuda::GpuDevice device_;
  Lease<Plan> plan_;
  std::vector<std::shared_ptr<void>> owned_;
  cuda::AdjointCall call_{};
  Index chunk_ = 1;
  Steps before_, after_, at_end_;
};

}  // namespace

void differentiate_on_gpu(const BackwardPass& pass, const cuda::Gpu& gpu) { GpuPass(pass, gpu).run(); }

}  // namespace proxflock
