#include "host/cuda/plugin/sums.hpp"

#include "kernels/cuda/batch.hpp"

namespace proxflock::cuda {
namespace {

/// visit(array, length) for each.
template <class Visit>
void for_sums(const SolveCall& call, Visit visit) {
  for (int k = 0; k < kernels::kDifferentiableCount; ++k) {
    if (call.adjoint.summed[k]) {
      visit(k, call.inputs[k].length);
    }
  }
}

Index groups_of(int count) { return (count + kSummedGroup - 1) / kSummedGroup; }

}  // namespace

void DeviceSums::start(const SolveCall& call, int chunk_size, cudaStream_t stream) {
  for_sums(call, [&](int k, Index length) {
    parts_[k].reserve(chunk_size * length * sizeof(double));
    totals_[k].reserve((groups_of(chunk_size) + 1) * length * sizeof(double));
    clear(totals_[k].data(), length * sizeof(double), stream);
  });
}

void DeviceSums::bind(const SolveCall& call, kernels::AdjointJob& bound) const {
  for_sums(call, [&](int k, Index /*length*/) { bound.gradient[k] = parts_[k].as<double>(); });
}

void DeviceSums::add(const SolveCall& call, const Chunk& chunk, cudaStream_t stream) const {
  const Index groups = groups_of(chunk.count);
  for_sums(call, [&](int k, Index length) {
    const batch::Vectors all{totals_[k].as<double>(), length};
    const batch::Aggregate first{.out = {all.data + length, length},
                                 .a = {parts_[k].as<double>(), length},
                                 .group_size = kSummedGroup,
                                 .count = chunk.count};
    const batch::Aggregate second{.out = all, .a = all, .group_size = groups + 1, .count = groups + 1};
    check(launch_operation({groups, length, first}, stream), "summing gradients");
    check(launch_operation({1, length, second}, stream), "summing gradients");
  });
}

void DeviceSums::collect(const SolveCall& call, Transfer& download, cudaStream_t stream) const {
  for_sums(call, [&](int k, Index length) {
    if (call.outputs_on_device) {
      copy(call.adjoint.gradient[k], totals_[k].data(), length * sizeof(double), stream);
    } else {
      download.add(call.adjoint.gradient[k], totals_[k].data(), length * sizeof(double));
    }
  });
}

}  // namespace proxflock::cuda
