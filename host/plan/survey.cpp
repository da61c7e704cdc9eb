#include "host/plan/survey.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <span>

#include "host/device.hpp"
#include "host/plan/arrays.hpp"
#include "host/plan/choice.hpp"
#include "host/plan/graph.hpp"
#include "kernels/core/plan.hpp"
#include "kernels/core/real.hpp"

namespace proxflock {
namespace {

constexpr Index kSampleSize = 63;
/// The most values that one copy brings from a device.
constexpr Index kCopiedValues = 1 << 20;

/// Reads instances of a batch's arrays on the host.
class Reader {
 public:
  Reader(const Batch& batch, const Options& options) : theta_(batch.theta), options_(options) {}

  /// The values of the instances [first, first + count); of one alone where the array is affine or shared.
  std::vector<double> read(const Array& array, Index length, double absent, Index first, Index count = 1) {
    std::vector<double> values = read_plain(array, length, absent, first, count);
    if (array.slope) {
      const std::vector<double> theta = read_plain(theta_, theta_.length, 0, first, 1);
      for_entries(array.slope->pattern,
                  [&](int i, int j, int k) { values[i] += array.slope->values[k] * theta[j]; });
    }
    return values;
  }

 private:
  std::vector<double> read_plain(const Array& array, Index length, double absent, Index first, Index count) {
    std::vector<double> values(array.count == kShared ? length : length * count,
                               array.constant.value_or(absent));
    if (!array.given || array.constant || values.empty()) {
      return values;
    }
    const double* data = array.data + (array.count == kShared ? 0 : first * length);
    if (array.memory == Memory::host) {
      std::copy_n(data, values.size(), values.begin());
      return values;
    }
    if (!device_) {
      const bool named = options_.device.starts_with("cuda");
      device_ = open_device({.device = named ? options_.device : "cuda", .stream = options_.stream}, 1);
    }
    device_->copy_out(values.data(), data, values.size() * sizeof(double));
    return values;
  }

  const Array& theta_;
  const Options& options_;
  std::unique_ptr<Device> device_;
};

void add_roles(std::vector<int>& roles, Reader& reader, const Array& lower, const Array& upper, Index length,
               Index instances) {
  const bool varies = !is_shared(lower) || !is_shared(upper);
  const Index sample = varies ? std::min(instances, kSampleSize) : 1;
  std::vector<int> votes(length);
  std::vector<bool> bounded(length, varies);
  for (Index k = 0; k < sample; ++k) {
    const auto low = reader.read(lower, length, -kernels::kInfinity, k * instances / sample);
    const auto high = reader.read(upper, length, kernels::kInfinity, k * instances / sample);
    for (Index i = 0; i < length; ++i) {
      votes[i] += low[i] == high[i] ? 1 : -1;
      bounded[i] = bounded[i] || low[i] > -kernels::kNoBound || high[i] < kernels::kNoBound;
    }
  }
  for (Index i = 0; i < length; ++i) {
    const kernels::Role other = bounded[i] ? kernels::kInequalityRole : kernels::kFreeRole;
    roles.push_back(votes[i] > 0 ? kernels::kEqualityRole : other);
  }
}

/// One instance's P, with duplicates summed, has a nonzero entry below the diagonal that agrees with its
/// mirror.
bool mirrors_an_entry(const Pattern& pattern, const KktGraph& graph, std::span<const double> values) {
  constexpr double kAgreement = 1e-3;
  std::vector<double> above(graph.p_edges);
  std::vector<double> below(graph.p_edges);
  for_entries(pattern, [&](int i, int j, int k) {
    if (i != j) {
      (i < j ? above : below)[graph.p_edge[k]] += values[k];
    }
  });
  return !std::equal(above.begin(), above.end(), below.begin(),
                     [](double a, double b) { return !(std::abs(a - b) < kAgreement * std::abs(b)); });
}

}  // namespace

std::vector<int> constraint_roles(const Batch& batch, const Shape& shape, const Options& options) {
  std::vector<int> roles;
  if (may_reduce(batch, options)) {
    Reader reader(batch, options);
    // Only the shared reduction tells equalities from the rest.
    const Index sampled = is_shared(batch.P.values) && is_shared(batch.A.values) ? shape.count : 0;
    add_roles(roles, reader, batch.lb, batch.ub, shape.variables, sampled);
    add_roles(roles, reader, batch.l, batch.u, shape.rows, sampled);
  }
  return roles;
}

bool gives_upper_triangle(const Batch& batch, const Shape& shape, const Options& options) {
  const Pattern& pattern = batch.P.pattern;
  std::vector<int> below;
  for_entries(pattern, [&](int i, int j, int k) {
    if (i > j) {
      below.push_back(k);
    }
  });
  if (below.empty()) {
    return true;
  }
  Reader reader(batch, options);
  std::optional<KktGraph> graph;
  const Index length = pattern.size();
  const Index instances = is_shared(batch.P.values) ? 1 : shape.count;
  for (Index first = 0, count = 1; first < instances; first += count) {
    count = first == 0 || batch.P.values.slope
                ? 1
                : std::clamp<Index>(kCopiedValues / length, 1, instances - first);
    const std::vector<double> values = reader.read(batch.P.values, length, 0, first, count);
    for (Index k = 0; k < count; ++k) {
      const auto one = std::span(values).subspan(k * length, length);
      if (std::all_of(below.begin(), below.end(), [&](int entry) { return one[entry] == 0; })) {
        continue;
      }
      if (!graph) {
        graph = kkt_graph({.P = batch.P}, {.variables = shape.variables});
      }
      if (mirrors_an_entry(pattern, *graph, one)) {
        return false;
      }
    }
  }
  return true;
}

}  // namespace proxflock
