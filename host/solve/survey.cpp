#include "host/solve/survey.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <numeric>
#include <span>

#include "host/batch/arrays.hpp"
#include "host/plan/choice.hpp"
#include "host/plan/graph.hpp"
#include "host/solve/sample.hpp"
#include "kernels/core/plan.hpp"
#include "kernels/core/real.hpp"

namespace proxflock {
namespace {

constexpr Index kSampleSize = 63;
/// The sample is of so many leading instances, since a device gathers by 32-bit indices.
constexpr Index kMostSampled = std::numeric_limits<std::int32_t>::max();
/// The most values that one copy brings from a device.
constexpr Index kCopiedValues = 1 << 20;

void add_roles(std::vector<int>& roles, const Array& lower, const Array& upper, const Array& theta,
               Index length, Index instances, const Options& options, bool unseen) {
  const auto on_device = [&](const Array& array) {
    return array.memory == Memory::device || (array.slope && theta.memory == Memory::device);
  };
  if (unseen && (on_device(lower) || on_device(upper))) {
    roles.insert(roles.end(), length, kernels::kInequalityRole);
    return;
  }
  const bool varies = !is_shared(lower) || !is_shared(upper);
  std::vector<Index> chosen(varies ? std::min(instances, kSampleSize) : 1);
  for (Index k = 0; k < std::ssize(chosen); ++k) {
    chosen[k] = k * std::min(instances, kMostSampled) / std::ssize(chosen);
  }
  Sample lows(lower, theta, length, -kernels::kInfinity, chosen, options);
  Sample highs(upper, theta, length, kernels::kInfinity, chosen, options);
  std::vector<int> votes(length);
  std::vector<bool> bounded(length, varies);
  for (Index k = 0; k < std::ssize(chosen); ++k) {
    const auto low = lows[k];
    const auto high = highs[k];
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

std::vector<int> constraint_roles(const Batch& batch, const Shape& shape, const Options& options,
                                  bool unseen) {
  std::vector<int> roles;
  if (may_reduce(batch, options)) {
    // Only the shared reduction tells equalities from the rest.
    const Index sampled = is_shared(batch.P.values) && is_shared(batch.A.values) ? shape.count : 0;
    add_roles(roles, batch.lb, batch.ub, batch.theta, shape.variables, sampled, options, unseen);
    add_roles(roles, batch.l, batch.u, batch.theta, shape.rows, sampled, options, unseen);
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
  std::optional<KktGraph> graph;
  const Index length = pattern.size();
  const Index instances = is_shared(batch.P.values) ? 1 : shape.count;
  for (Index first = 0, count = 1; first < instances; first += count) {
    count = first == 0 ? 1 : std::clamp<Index>(kCopiedValues / length, 1, instances - first);
    std::vector<Index> chosen(count);
    std::iota(chosen.begin(), chosen.end(), first);
    Sample sample(batch.P.values, batch.theta, length, 0, chosen, options);
    for (Index k = 0; k < count; ++k) {
      const auto one = sample[k];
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
