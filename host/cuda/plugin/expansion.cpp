#include "host/cuda/plugin/expansion.hpp"

#include <algorithm>
#include <cstdint>

#include "kernels/cuda/batch.hpp"

namespace proxflock::cuda {
namespace {

using kernels::Source;

/// Both are on the host.
bool have_one_slope(const Source& a, const Source& b, std::int64_t rows) {
  const auto same = [](const auto* first, const auto* second, std::int64_t count) {
    return std::equal(first, first + count, second);
  };
  return same(a.slope_start, b.slope_start, rows + 1) &&
         same(a.slope_column, b.slope_column, a.slope_start[rows]) &&
         same(a.slope_value, b.slope_value, a.slope_start[rows]);
}

}  // namespace

void Expansion::apply(const SolveCall& call, kernels::Inputs& inputs, int count, cudaStream_t stream) {
  const kernels::Inputs& on_host = call.job.inputs;
  const auto given = [&](int k) { return &(on_host.*kArrays[k].source); };
  const auto sources = [&](int k) { return &(inputs.*kArrays[k].source); };
  const double* theta = inputs.theta.data;
  for (int k = 0; k < kArrayCount; ++k) {
    if (given(k)->slope_start == nullptr) {
      continue;
    }
    const auto rows = static_cast<int>(call.inputs[k].length);
    // One ulp between the sides of an equality makes it infeasible. So two bounds share one product, or else
    // both are left to the kernels, which give equal rows equal bits.
    const bool paired =
        (given(k) == &on_host.l || given(k) == &on_host.lb) && given(k + 1)->slope_start != nullptr;
    const int first = k;
    k += paired ? 1 : 0;
    // A theta that all share has no stride, and so the slope has no columns.
    const RowMatrix slope{rows,
                          static_cast<int>(inputs.theta.stride),
                          given(k)->slope_start[rows],
                          sources(k)->slope_start,
                          sources(k)->slope_column,
                          sources(k)->slope_value};
    if (!SharedProduct::takes(slope, count) || (paired && !have_one_slope(*given(first), *given(k), rows))) {
      continue;
    }
    if (reinterpret_cast<std::uintptr_t>(theta) % SharedProduct::kAlignment != 0) {
      const std::size_t bytes = sizeof(double) * count * slope.columns;
      aligned_theta_.reserve(bytes, stream);
      copy(aligned_theta_.data(), theta, bytes, stream);
      theta = aligned_theta_.as<double>();
    }
    for (int side = first; side <= k; ++side) {
      expanded_[side].reserve(sizeof(double) * count * rows, stream);
    }
    const batch::Vectors product{expanded_[k].as<double>(), rows};
    library_.multiply(slope, theta, product.data, count, stream);
    for (int side = first; side <= k; ++side) {
      const batch::Combine sum{.out = {expanded_[side].as<double>(), rows},
                               .alpha = 1,
                               .a = {const_cast<double*>(sources(side)->data), 0},
                               .beta = 1,
                               .b = product};
      check(launch_operation({count, rows, sum}, stream), "adding an affine array's base");
      *sources(side) = {.data = sum.out.data, .stride = rows};
    }
  }
}

}  // namespace proxflock::cuda
