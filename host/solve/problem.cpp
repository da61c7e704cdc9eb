// Solving problems of several patterns: grouping them, stacking each group, and splitting the answers.
#include "proxflock/problem.hpp"

#include <algorithm>
#include <bit>
#include <chrono>
#include <limits>
#include <map>
#include <optional>
#include <stdexcept>

#include "host/batch/arrays.hpp"

namespace proxflock {
namespace {

using Members = std::vector<std::size_t>;

/// Equal for single problems that can stand in one batch.
std::vector<Index> signature(const StoredBatch& batch) {
  std::vector<Index> key{batch.maximize ? 1 : 0, batch.has_lower_triangle() ? 1 : 0};
  for (const StoredField& field : kStoredFields) {
    key.push_back((batch.*field.array).given ? (batch.*field.array).length : -1);
    key.push_back(std::bit_cast<Index>((batch.*field.array).precision));
  }
  for (const StoredPattern* pattern : {&batch.P_pattern, &batch.A_pattern, &batch.G_pattern}) {
    key.insert(key.end(), {pattern->rows, pattern->columns, static_cast<Index>(pattern->layout)});
    key.insert(key.end(), pattern->column_starts.begin(), pattern->column_starts.end());
    key.insert(key.end(), pattern->row_indices.begin(), pattern->row_indices.end());
  }
  key.insert(key.end(), batch.cones.begin(), batch.cones.end());
  return key;
}

std::vector<Group> group_by_pattern(std::span<const StoredBatch> batches) {
  std::vector<Group> groups;
  std::map<std::vector<Index>, std::size_t> places;
  for (std::size_t at = 0; at < batches.size(); ++at) {
    const bool alone = batches[at].count() != kShared || batches.size() == 1;
    const std::size_t place =
        alone ? groups.size() : places.try_emplace(signature(batches[at]), groups.size()).first->second;
    groups.resize(std::max(groups.size(), place + 1));
    groups[place].members.push_back(at);
  }
  return groups;
}

/// The members as one minimisation.
StoredBatch stack(std::span<const StoredBatch> batches, const Members& members) {
  StoredBatch stacked = batches[members.front()];
  for (const StoredField& field :
       std::span(kStoredFields).first(members.size() > 1 ? kStoredFields.size() : 0)) {
    StoredArray& array = stacked.*field.array;
    const auto equal = [&](std::size_t member) {
      return (batches[member].*field.array).values == array.values;
    };
    // q carries the batch axis even where all the problems are the same.
    if (field.array != &StoredBatch::q && std::ranges::all_of(members, equal)) {
      continue;
    }
    array.count = std::ssize(members);
    array.values.reserve(array.count * array.length);
    for (const std::size_t member : std::span(members).subspan(1)) {
      const std::vector<double>& values = (batches[member].*field.array).values;
      array.values.insert(array.values.end(), values.begin(), values.end());
    }
  }
  stacked.minimize();
  return stacked;
}

/// The place in a group of the whole input's instance `traced`. `starts` holds each batch's first instance.
std::optional<Index> place_in_group(Index traced, const Members& members, const std::vector<Index>& starts) {
  for (std::size_t at = 0; at < members.size(); ++at) {
    if (traced >= starts[members[at]] && traced < starts[members[at] + 1]) {
      return static_cast<Index>(at) + traced - starts[members[at]];
    }
  }
  return std::nullopt;
}

Result solve_group(std::span<const StoredBatch> batches, const Members& members, const Options& options,
                   const SolveFunction& solve) {
  const StoredBatch& first = batches[members.front()];
  if (members.size() == 1 && !first.maximize) {
    return solve(first.view(), options);
  }
  Result result = solve(stack(batches, members).view(), options);
  if (first.maximize) {
    std::ranges::transform(result.objective, result.objective.begin(),
                           [](double cost) { return 0.0 - cost; });
  }
  return result;
}

Result instance_of(const Result& batch, Index instance) {
  Result one(
      {.variables = batch.shape.variables, .rows = batch.shape.rows, .cone_rows = batch.shape.cone_rows});
  copy_instances(batch, instance, one.view());
  one.info = batch.info;
  return one;
}

}  // namespace

std::vector<Group> solve_groups(std::span<const StoredBatch> batches, const Options& options,
                                const SolveFunction& solve) {
  const auto began = std::chrono::steady_clock::now();
  std::vector<Index> starts{0};
  for (const StoredBatch& batch : batches) {
    try {
      starts.push_back(starts.back() + shape_of(batch.view()).count);
    } catch (const std::invalid_argument& error) {
      throw std::invalid_argument("problem " + std::to_string(starts.size() - 1) + ": " + error.what());
    }
  }
  if (options.trace && (*options.trace < 0 || *options.trace >= starts.back())) {
    throw std::invalid_argument("trace: expected an instance from 0 to " + std::to_string(starts.back() - 1) +
                                ", got " + std::to_string(*options.trace));
  }
  Index done = 0;
  Options own = options;
  if (options.progress) {
    own.progress = [&](Index finished, Index /*total*/) { options.progress(done + finished, starts.back()); };
  }
  std::vector<Group> groups = group_by_pattern(batches);
  for (Group& group : groups) {
    const std::chrono::duration<double> spent = std::chrono::steady_clock::now() - began;
    if (options.time_limit > 0) {
      own.time_limit = std::max(options.time_limit - spent.count(), std::numeric_limits<double>::min());
    }
    own.trace = options.trace ? place_in_group(*options.trace, group.members, starts) : std::nullopt;
    group.result = solve_group(batches, group.members, own, solve);
    done += group.result.shape.count;
    if (options.progress) {
      options.progress(done, starts.back());
    }
  }
  return groups;
}

std::vector<Result> solve_many(std::span<const Problem> problems, const Options& options) {
  std::vector<StoredBatch> batches(problems.size());
  std::ranges::transform(problems, batches.begin(), store);
  const auto solve_batch = [](const Batch& batch, const Options& own) { return solve(batch, own); };
  std::vector<Result> results(problems.size());
  for (const Group& group : solve_groups(batches, options, solve_batch)) {
    for (std::size_t at = 0; at < group.members.size(); ++at) {
      Result& result = results[group.members[at]] = instance_of(group.result, static_cast<Index>(at));
      if (options.trace != static_cast<Index>(group.members[at])) {
        result.info.trace.clear();
      }
    }
  }
  return results;
}

}  // namespace proxflock
