#include "host/cuda/plugin/outputs.hpp"

namespace proxflock::cuda {
namespace {

using kernels::Outputs;

/// visit(k, member, bytes for each instance) for each array of the outputs.
template <class Visit>
void for_outputs(int n, int m, Visit visit) {
  std::size_t k = 0;
  const auto one = [&]<class T>(T* Outputs::* member, std::size_t length) {
    visit(k++, member, length * sizeof(T));
  };
  one(&Outputs::x, n);
  one(&Outputs::y, m);
  one(&Outputs::z, n);
  one(&Outputs::status, 1);
  one(&Outputs::objective, 1);
  one(&Outputs::iterations, 1);
  one(&Outputs::method, 1);
  one(&Outputs::primal_residual, 1);
  one(&Outputs::dual_residual, 1);
  one(&Outputs::duality_gap, 1);
  static_assert(sizeof(Outputs) == 10 * sizeof(void*), "list every array of the outputs here");
}

std::byte* advanced(void* pointer, std::int64_t instances, std::size_t bytes) {
  return static_cast<std::byte*>(pointer) + (instances * bytes);
}

std::size_t bytes_of(const kernels::Trace& trace) {
  return (trace.capacity + 1L) * sizeof(kernels::TraceRow);
}

}  // namespace

std::size_t DeviceOutputs::instance_bytes() const {
  std::size_t total = 0;
  for_outputs(n_, m_, [&](std::size_t /*k*/, auto /*member*/, std::size_t bytes) { total += bytes; });
  return total;
}

void DeviceOutputs::start_from_kept(SolveCall& call, const Chunks& chunks) const {
  const bool resident = chunks.resident;
  call.job.start = {.x = {.data = kept_[0].data<double>(resident), .stride = n_},
                    .y = {.data = kept_[1].data<double>(resident), .stride = m_},
                    .z = {.data = kept_[2].data<double>(resident), .stride = n_},
                    .status = kept_[3].data<std::int8_t>(resident)};
  call.start_on_device.fill(resident);
}

void DeviceOutputs::bind(const SolveCall& call, const Chunks& chunks, const Chunk& chunk, kernels::Job& job) {
  for_outputs(n_, m_, [&]<class T>(std::size_t k, T* Outputs::* member, std::size_t bytes) {
    // Answers for the host only pass through, so two chunks are room enough.
    const std::int64_t turn = (chunk.first / chunks.size) % 2;
    mirrors_[k].reserve(
        call.outputs_on_device ? 0 : std::min(chunks.instances, 2 * std::int64_t{chunks.size}) * bytes);
    job.outputs.*member = reinterpret_cast<T*>(call.outputs_on_device
                                                   ? advanced(call.job.outputs.*member, chunk.first, bytes)
                                                   : advanced(mirrors_[k].data(), turn * chunks.size, bytes));
  });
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
                            const Outputs& solved, Transfer& download, cudaStream_t stream) {
  for_outputs(n_, m_, [&](std::size_t k, auto member, std::size_t bytes) {
    if (!call.outputs_on_device) {
      download.add(advanced(call.job.outputs.*member, chunk.first, bytes), solved.*member,
                   chunk.count * bytes);
    }
    if (!call.keep || k >= kept_.size()) {
      return;
    }
    Kept& kept = kept_[k];
    if (chunks.resident) {
      kept.on_device.reserve(chunks.instances * bytes);
      copy(advanced(kept.on_device.data(), chunk.first, bytes), solved.*member, chunk.count * bytes, stream);
    } else {
      kept.on_host.resize(chunks.instances * bytes);
      download.add(advanced(kept.on_host.data(), chunk.first, bytes), solved.*member, chunk.count * bytes);
    }
  });
}

}  // namespace proxflock::cuda
