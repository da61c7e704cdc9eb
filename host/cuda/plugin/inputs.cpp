#include "host/cuda/plugin/inputs.hpp"

namespace proxflock::cuda {
namespace {

template <class T>
void collect_whole(DeviceBuffer& buffer, const T* values, std::int64_t count, Transfer& upload) {
  buffer.reserve(count * sizeof(T));
  upload.add(buffer.data(), values, count * sizeof(T));
}

template <class T>
void collect_chunk(DeviceBuffer& buffer, const T* values, std::int64_t length, const Chunks& chunks,
                   const Chunk& chunk, Transfer& upload) {
  buffer.reserve(chunks.held() * length * sizeof(T));
  upload.add(buffer.as<T>() + (chunk.place * length), values + (chunk.first * length),
             chunk.count * length * sizeof(T));
}

}  // namespace

template <class Visit>
void DeviceInputs::for_arrays(const SolveCall& call, kernels::Job& job, Visit visit) {
  int k = 0;
  kernels::for_each_source(job.inputs, [&](kernels::Source& source) {
    visit(source, call.inputs[k], mirrors_[k]);
    ++k;
  });
  // A start has no version, and is new at each solve.
  visit(job.start.x, ArrayFacts{.length = n_, .on_device = call.start_on_device[0]}, mirrors_[k]);
  visit(job.start.y, ArrayFacts{.length = m_, .on_device = call.start_on_device[1]}, mirrors_[k + 1]);
  visit(job.start.z, ArrayFacts{.length = n_, .on_device = call.start_on_device[2]}, mirrors_[k + 2]);
}

void DeviceInputs::collect(const SolveCall& call, const Chunks& chunks, const Chunk& chunk,
                           Transfer& upload) {
  kernels::Job job = call.job;
  for_arrays(call, job, [&](const kernels::Source& source, const ArrayFacts& facts, Mirror& mirror) {
    const bool stale = mirror.version != facts.version;
    if (stale && chunk.first == 0 && source.slope_start != nullptr) {
      const int entries = source.slope_start[facts.length];
      collect_whole(mirror.slope_start, source.slope_start, facts.length + 1, upload);
      collect_whole(mirror.slope_column, source.slope_column, entries, upload);
      collect_whole(mirror.slope_value, source.slope_value, entries, upload);
    }
    if (source.data == nullptr || facts.on_device) {
      return;
    }
    if (source.stride > 0 && (stale || !chunks.resident)) {
      collect_chunk(mirror.values, source.data, facts.length, chunks, chunk, upload);
    } else if (source.stride == 0 && stale && chunk.first == 0) {
      collect_whole(mirror.values, source.data, facts.length, upload);
    }
  });
  if (job.start.status != nullptr && call.start_on_device[0]) {
    start_status_.reserve(chunks.held());
  } else if (job.start.status != nullptr) {
    collect_chunk(start_status_, job.start.status, 1, chunks, chunk, upload);
  }
}

void DeviceInputs::bind(const SolveCall& call, const Chunk& chunk, kernels::Job& job, cudaStream_t stream) {
  for_arrays(call, job, [&](kernels::Source& source, const ArrayFacts& facts, const Mirror& mirror) {
    if (source.data != nullptr) {
      source.data = facts.on_device ? source.data + (chunk.first * source.stride)
                                    : mirror.values.as<double>() + (chunk.place * source.stride);
    }
    if (source.slope_start != nullptr) {
      source.slope_start = mirror.slope_start.as<int>();
      source.slope_column = mirror.slope_column.as<int>();
      source.slope_value = mirror.slope_value.as<double>();
    }
  });
  expansion_.apply(call, job.inputs, chunk.count, stream);
  if (job.start.status != nullptr) {
    // Statuses on the device are copied too, since they may be the ones that this solve writes.
    std::int8_t* status = start_status_.as<std::int8_t>() + chunk.place;
    copy(status, job.start.status + chunk.first, call.start_on_device[0] ? chunk.count : 0, stream);
    job.start.status = status;
  }
}

void DeviceInputs::commit(const SolveCall& call) {
  for (int k = 0; k < kernels::kSourceCount; ++k) {
    mirrors_[k].version = call.inputs[k].version;
  }
}

void DeviceInputs::forget() {
  for (Mirror& mirror : mirrors_) {
    mirror.version.reset();
  }
}

}  // namespace proxflock::cuda
