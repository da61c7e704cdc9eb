// Brings a job's inputs and its start to the device. What has not changed since the last solve stays there.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "host/cuda/interface.hpp"
#include "host/cuda/plugin/chunks.hpp"
#include "host/cuda/plugin/expansion.hpp"
#include "host/cuda/plugin/transfer.hpp"

namespace proxflock::cuda {

class DeviceInputs {
 public:
  explicit DeviceInputs(const Shape& shape) : shape_(shape) {}

  /// Adds the copies that a chunk needs to `upload`; the first chunk brings the shared arrays too.
  void collect(const SolveCall& call, const Chunks& chunks, const Chunk& chunk, Transfer& upload);
  /// Points the jobs of `bound` at the chunk on the device, and queues the expansion of its affine arrays.
  void bind(const SolveCall& call, const Chunk& chunk, SolveCall& bound, cudaStream_t stream);
  /// Notes which values the device holds, once every chunk has been uploaded.
  void commit(const SolveCall& call);
  void forget();
  [[nodiscard]] bool used_cusparse() const { return expansion_.used(); }

 private:
  struct Mirror {
    DeviceBuffer values;
    DeviceBuffer slope_start, slope_column, slope_value;
    std::optional<std::uint64_t> version;
  };

  /// visit(source, facts, mirror) for each input, for the start's and the seed's vectors, and for the
  /// adjoint's slopes.
  template <class Visit>
  void for_arrays(SolveCall& call, Visit visit);

  Shape shape_;
  std::array<Mirror, kArrayCount + kVectorCount + 1> mirrors_;
  /// The places of a matrix's stored entries, for its gradient.
  struct Places {
    DeviceBuffer on_device;
    std::vector<int> values;
  };

  DeviceBuffer start_status_;
  Places p_entries_, a_entries_, g_entries_;
  Expansion expansion_;
};

}  // namespace proxflock::cuda
