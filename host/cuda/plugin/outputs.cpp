#include "host/cuda/plugin/outputs.hpp"

namespace proxflock::cuda {
namespace {

/// The places of x, y, z, the statuses and w among the outputs.
constexpr std::array<std::size_t, 5> kKept{0, 1, 2, 4, 10};

/// visit(k, bytes for each instance, the pointer of each of `calls`) for each array that a call may write by
/// instance.
template <class Visit, class... Calls>
void for_outputs(const Shape& shape, Visit visit, const SolveCall& call, Calls&... calls) {
  std::size_t k = 0;
  const auto one = [&](auto /*name*/, Index length, auto* given, auto&... others) {
    visit(k++, length * sizeof(*given), given, others...);
  };
  if (!call.backward) {
    return for_each_answer(shape, one, call.job.outputs, calls.job.outputs...);
  }
  for (int array = 0; array < kernels::kDifferentiableCount; ++array) {
    one("", call.inputs[array].length, call.adjoint.summed[array] ? nullptr : call.adjoint.gradient[array],
        calls.adjoint.gradient[array]...);
  }
  one("", 1, call.adjoint.degenerate, calls.adjoint.degenerate...);
}

std::byte* advanced(void* pointer, std::int64_t instances, std::size_t bytes) {
  return static_cast<std::byte*>(pointer) + (instances * bytes);
}

std::size_t bytes_of(const kernels::Trace& trace) {
  return (trace.capacity + 1L) * sizeof(kernels::TraceRow);
}

}  // namespace

std::size_t DeviceOutputs::instance_bytes(const SolveCall& call) const {
  std::size_t total = 0;
  for_outputs(shape_, [&](std::size_t /*k*/, std::size_t bytes, void* /*given*/) { total += bytes; }, call);
  return total;
}

void DeviceOutputs::start_from_kept(SolveCall& call, const Chunks& chunks) const {
  const bool resident = chunks.resident;
  call.job.start = {.x = {.data = kept_[0].data<double>(resident), .stride = shape_.variables},
                    .y = {.data = kept_[1].data<double>(resident), .stride = shape_.rows},
                    .z = {.data = kept_[2].data<double>(resident), .stride = shape_.variables},
                    .status = kept_[3].data<std::int8_t>(resident),
                    .w = {.data = kept_[4].data<double>(resident), .stride = shape_.cone_rows}};
  call.vectors_on_device.fill(resident);
}

void DeviceOutputs::read_kept(void* const* to, const Chunks& chunks, cudaStream_t stream) const {
  const std::size_t point = shape_.variables * sizeof(double);
  const std::array bytes{point, shape_.rows * sizeof(double), point, sizeof(Status),
                         shape_.cone_rows * sizeof(double)};
  for (std::size_t k = 0; k < kept_.size(); ++k) {
    if (chunks.resident) {
      copy(to[k], kept_.at(k).on_device.data(), chunks.instances * bytes.at(k), stream);
    } else {
      std::ranges::copy(kept_.at(k).on_host, static_cast<std::byte*>(to[k]));
    }
  }
}

void DeviceOutputs::bind(const SolveCall& call, const Chunks& chunks, const Chunk& chunk, SolveCall& bound) {
  const auto place = [&]<class T>(std::size_t k, std::size_t bytes, void* given, T*& pointer) {
    if (given != nullptr && call.outputs_on_device) {
      pointer = reinterpret_cast<T*>(advanced(given, chunk.first, bytes));
    } else if (given != nullptr) {  // Answers for the host only pass through, so two chunks are room enough.
      mirrors_[k].reserve(std::min(chunks.instances, 2 * std::int64_t{chunks.size}) * bytes);
      pointer = reinterpret_cast<T*>(advanced(mirrors_[k].data(), chunk.first % (2L * chunks.size), bytes));
    }
  };
  for_outputs(shape_, place, call, bound);
}

void DeviceOutputs::bind_trace(const Chunk& chunk, kernels::Trace& trace, cudaStream_t stream) {
  trace.instance -= chunk.first;
  if (trace.rows == nullptr || trace.instance < 0 || trace.instance >= chunk.count) {
    trace.rows = nullptr;
    return;
  }
  trace_.reserve(bytes_of(trace));
  clear(trace_.data(), bytes_of(trace), stream);
  trace.rows = trace_.as<kernels::TraceRow>();
}

void DeviceOutputs::collect_trace(const kernels::Trace& callers, const kernels::Trace& bound,
                                  Transfer& download) {
  if (bound.rows != nullptr) {
    download.add(callers.rows, bound.rows, bytes_of(bound));
  }
}

void DeviceOutputs::collect(const SolveCall& call, const Chunks& chunks, const Chunk& chunk,
                            const SolveCall& bound, Transfer& download, cudaStream_t stream) {
  const auto bring = [&](std::size_t k, std::size_t bytes, void* given, const void* solved) {
    if (given != nullptr && !call.outputs_on_device) {
      download.add(advanced(given, chunk.first, bytes), solved, chunk.count * bytes);
    }
    const auto* place = std::ranges::find(kKept, k);
    if (!call.keep || place == kKept.end()) {
      return;
    }
    Kept& kept = kept_[place - kKept.begin()];
    if (chunks.resident) {
      kept.on_device.reserve(chunks.instances * bytes);
      copy(advanced(kept.on_device.data(), chunk.first, bytes), solved, chunk.count * bytes, stream);
    } else {
      kept.on_host.resize(chunks.instances * bytes);
      download.add(advanced(kept.on_host.data(), chunk.first, bytes), solved, chunk.count * bytes);
    }
  };
  for_outputs(shape_, bring, call, bound);
}

}  // namespace proxflock::cuda
