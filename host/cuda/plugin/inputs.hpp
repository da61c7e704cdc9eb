// Brings a job's inputs and its start to the device. What has not changed since the last solve stays there.
#pragma once

#include <array>
#include <optional>

#include "host/cuda/interface.hpp"
#include "host/cuda/plugin/chunks.hpp"
#include "host/cuda/plugin/expansion.hpp"
#include "host/cuda/plugin/transfer.hpp"

namespace proxflock::cuda {

class DeviceInputs {
 public:
  DeviceInputs(int n, int m) : n_(n), m_(m) {}

  /// Adds the copies that a chunk needs to `upload`; the first chunk brings the shared arrays too.
  void collect(const SolveCall& call, const Chunks& chunks, const Chunk& chunk, Transfer& upload);
  /// Points the job at the chunk on the device, and queues the expansion of its affine arrays.
  void bind(const SolveCall& call, const Chunk& chunk, kernels::Job& job, cudaStream_t stream);
  /// Notes which values the device holds, once every chunk has been uploaded.
  void commit(const SolveCall& call);
  void forget();
  [[nodiscard]] bool used_cusparse() const { return expansion_.used(); }

 private:
  static constexpr int kArrays = kernels::kSourceCount + 3;

  struct Mirror {
    DeviceBuffer values;
    DeviceBuffer slope_start, slope_column, slope_value;
    std::optional<std::uint64_t> version;
  };

  /// visit(source, facts, mirror) for each input, and for the start's x, y and z.
  template <class Visit>
  void for_arrays(const SolveCall& call, kernels::Job& job, Visit visit);

  int n_;
  int m_;
  std::array<Mirror, kArrays> mirrors_;
  DeviceBuffer start_status_;
  Expansion expansion_;
};

}  // namespace proxflock::cuda
