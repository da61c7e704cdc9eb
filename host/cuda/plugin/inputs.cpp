#include "host/cuda/plugin/inputs.hpp"

#include <algorithm>
#include <span>
#include <utility>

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
void DeviceInputs::for_arrays(SolveCall& call, Visit visit) {
  for (int k = 0; k < kArrayCount; ++k) {
    visit(call.job.inputs.*kArrays[k].source, call.inputs[k], mirrors_[k]);
  }
  // These have no version, and are new in each call.
  const auto vectors = vectors_of(call.job, call.adjoint);
  const std::array lengths{shape_.variables, shape_.rows, shape_.variables, shape_.cone_rows};
  for (std::size_t k = 0; k < vectors.size(); ++k) {
    visit(*vectors[k],
          ArrayFacts{.length = lengths.at(k % lengths.size()), .on_device = call.vectors_on_device[k]},
          mirrors_[kArrayCount + k]);
  }
  visit(call.adjoint.slopes, ArrayFacts{.length = kernels::kOfTheta * call.inputs[kernels::kOfTheta].length},
        mirrors_.back());
}

void DeviceInputs::collect(const SolveCall& call, const Chunks& chunks, const Chunk& chunk,
                           Transfer& upload) {
  SolveCall copy = call;
  const kernels::Job& job = call.job;
  for_arrays(copy, [&](const kernels::Source& source, const ArrayFacts& facts, Mirror& mirror) {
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
  for (const auto& [kept, given] : {std::pair{&p_entries_, call.adjoint.p},
                                    {&a_entries_, call.adjoint.a},
                                    {&g_entries_, call.adjoint.g}}) {
    if (const std::span places(given.places, 2L * given.count);
        given.count > 0 && !std::ranges::equal(kept->values, places)) {
      kept->values.assign(places.begin(), places.end());
      collect_whole(kept->on_device, given.places, std::ssize(places), upload);
    }
  }
  start_status_.reserve(chunks.held());  // A later start may be in a graph, which cannot allocate.
  if (job.start.status != nullptr && !call.vectors_on_device[0]) {
    collect_chunk(start_status_, job.start.status, 1, chunks, chunk, upload);
  }
}

void DeviceInputs::bind(const SolveCall& call, const Chunk& chunk, SolveCall& bound, cudaStream_t stream) {
  kernels::Job& job = bound.job;
  for_arrays(bound, [&](kernels::Source& source, const ArrayFacts& facts, const Mirror& mirror) {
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
  bound.adjoint.p.places = p_entries_.on_device.as<int>();
  bound.adjoint.a.places = a_entries_.on_device.as<int>();
  bound.adjoint.g.places = g_entries_.on_device.as<int>();
  expansion_.apply(call, job.inputs, chunk.count, stream);
  if (job.start.status != nullptr) {
    // Statuses on the device are copied too, since they may be the ones that this solve writes.
    std::int8_t* status = start_status_.as<std::int8_t>() + chunk.place;
    copy(status, job.start.status + chunk.first, call.vectors_on_device[0] ? chunk.count : 0, stream);
    job.start.status = status;
  }
}

void DeviceInputs::commit(const SolveCall& call) {
  for (int k = 0; k < kArrayCount; ++k) {
    mirrors_[k].version = call.inputs[k].version;
  }
}

void DeviceInputs::forget() {
  for (Mirror& mirror : mirrors_) {
    mirror.version.reset();
  }
  p_entries_.values.clear();
  a_entries_.values.clear();
  g_entries_.values.clear();
}

}  // namespace proxflock::cuda
