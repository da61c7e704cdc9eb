#include "host/solve/data.hpp"

#include <algorithm>
#include <atomic>
#include <stdexcept>
#include <string>

#include "host/batch/validate.hpp"
#include "host/cpu/copy.hpp"
#include "host/solve/survey.hpp"
#include "host/solve/triangle.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock {
namespace {

/// Duplicates are summed. A row that is mostly nonzero is made full, and the others lose their zeros.
SlopeRows rows_of(const Slope& slope) {
  const OwnedLists stored = gather_lists(static_cast<int>(slope.pattern.rows),
                                         [&](auto emit) { for_entries(slope.pattern, emit); });
  SlopeRows result;
  std::vector<int>& columns = result.rows.index;
  for (int i = 0; i < stored.count(); ++i) {
    const auto values = std::span(stored.slot).subspan(stored.start[i], stored[i].size());
    const bool full = 2 * std::ranges::count_if(values, [&](int k) { return slope.values[k] != 0; }) >
                      slope.pattern.columns;
    const auto first = std::ssize(columns);
    for (int j = 0; full && j < slope.pattern.columns; ++j) {
      columns.push_back(j);
      result.values.push_back(0);
    }
    for (int e = stored.start[i]; e < stored.start[i + 1]; ++e) {
      const double value = slope.values[stored.slot[e]];
      if (full) {
        result.values[first + stored.index[e]] += value;
      } else if (std::ssize(columns) > first && columns.back() == stored.index[e]) {
        result.values.back() += value;
      } else if (value != 0) {
        columns.push_back(stored.index[e]);
        result.values.push_back(value);
      }
    }
    result.rows.start.push_back(static_cast<int>(columns.size()));
  }
  return result;
}

void derive_slopes(Data& data) {
  for (int k = 0; k < kArrayCount; ++k) {
    if (const Array& array = kArrays[k].in(data.batch); array.given && array.slope) {
      data.slopes[k] = rows_of(*array.slope);
    }
  }
}

void require_same_pattern(std::string_view name, const Matrix& now, const Matrix& change) {
  const Pattern& a = now.pattern;
  const Pattern& b = change.pattern;
  const bool values_alone = b.rows == 0 && b.columns == 0;
  const bool same = a.rows == b.rows && a.columns == b.columns && a.layout == b.layout &&
                    std::ranges::equal(a.column_starts, b.column_starts) &&
                    std::ranges::equal(a.row_indices, b.row_indices);
  if (change.values.given && !values_alone && !same) {
    throw std::invalid_argument(std::string(name) + ": expected the pattern that the solver was made with");
  }
}

/// Whether one plan, on one device, serves both.
bool same_kind(const Array& a, const Array& b) {
  return a.given == b.given && a.count == b.count && a.memory == b.memory &&
         a.slope.has_value() == b.slope.has_value();
}

std::size_t host_values(const Array& array) {
  const bool copied = array.given && !array.constant && array.memory == Memory::host && !array.borrowed;
  return copied ? static_cast<std::size_t>(array.length * (array.count == kShared ? 1 : array.count)) : 0;
}

}  // namespace

Data view_unsurveyed(const Batch& batch, const Options& options, bool unseen) {
  Data data{.batch = batch, .shape = shape_of(batch)};
  static std::atomic<std::uint64_t> views = 0;
  data.versions.fill(++views);  // A plan from the cache has seen other values.
  validate(options, batch, data.shape);
  data.upper_p =
      (unseen && batch.P.values.memory == Memory::device) || gives_upper_triangle(batch, data.shape, options);
  derive_slopes(data);
  return data;
}

Data view_data(const Batch& batch, const Options& options, bool unseen) {
  Data data = view_unsurveyed(batch, options, unseen);
  data.traits = survey(batch, data.shape, options, unseen);
  return data;
}

void OwnedData::PatternStore::adopt(Pattern& pattern) {
  column_starts = std::vector(pattern.column_starts.begin(), pattern.column_starts.end());
  row_indices = std::vector(pattern.row_indices.begin(), pattern.row_indices.end());
  pattern.column_starts = column_starts;
  pattern.row_indices = row_indices;
}

OwnedData::OwnedData(const Batch& batch, const Options& options) {
  Pending first{view_data(batch, options), Changed().set(), true};
  p_pattern_.adopt(first.data.batch.P.pattern);
  a_pattern_.adopt(first.data.batch.A.pattern);
  g_pattern_.adopt(first.data.batch.G.pattern);
  cones_.assign(batch.cones.begin(), batch.cones.end());
  first.data.batch.cones = cones_;
  commit(std::move(first), options);
}

OwnedData::Pending OwnedData::check(const Batch& changes, const Options& options) const {
  require_same_pattern("P", data_.batch.P, changes.P);
  require_same_pattern("A", data_.batch.A, changes.A);
  require_same_pattern("G", data_.batch.G, changes.G);
  if (!changes.cones.empty() && !std::ranges::equal(changes.cones, cones_)) {
    throw std::invalid_argument("cones: expected the sizes that the solver was made with");
  }
  Pending update{.data = {.batch = data_.batch, .upper_p = data_.upper_p, .versions = data_.versions}};
  Data& data = update.data;
  for (int k = 0; k < kArrayCount; ++k) {
    if (const Array& given = kArrays[k].in(changes); given.given) {
      update.changed.set(k);
      update.needs_plan = update.needs_plan || !same_kind(kArrays[k].in(data.batch), given);
      kArrays[k].in(data.batch) = given;
    }
  }
  data.shape = shape_of_known_patterns(data.batch);
  if (data.shape.variables != data_.shape.variables) {
    throw std::invalid_argument("q: expected " + std::to_string(data_.shape.variables) +
                                " entries for each instance, got " + std::to_string(data.shape.variables));
  }
  validate(options, data.batch, data.shape);
  update.needs_plan = update.needs_plan || data.batch.theta.length != data_.batch.theta.length;
  if (changes.P.values.given || (changes.theta.given && data.batch.P.values.slope)) {
    data.upper_p = gives_upper_triangle(data.batch, data.shape, options);
  }
  const bool surveys = update.needs_plan || outdates(changes, data_.traits, data.batch, data.shape, options);
  data.traits = surveys ? survey(data.batch, data.shape, options) : data_.traits;
  update.needs_plan = update.needs_plan || data.traits != data_.traits;
  derive_slopes(data);
  return update;
}

OwnedData::Pending OwnedData::check(const Options& options) const {
  Pending update{.data = data_, .needs_plan = true};
  validate(options, data_.batch, data_.shape);
  update.data.traits = survey(data_.batch, data_.shape, options);
  return update;
}

void OwnedData::commit(Pending&& update, const Options& options) {
  Data data = std::move(update).data;
  const Changed changed = update.changed;  // NOLINT(bugprone-use-after-move): only `data` has moved.
  std::array<std::optional<ArrayStore>, kArrayCount> fresh;
  for (int k = 0; k < kArrayCount; ++k) {
    Array& array = kArrays[k].in(data.batch);
    if (!changed[k] || (host_values(array) == stores_[k].values.size() && !array.slope)) {
      continue;
    }
    require_memory(static_cast<double>(host_values(array)) * sizeof(double), "the solver's copy of the data");
    ArrayStore& store = fresh[k].emplace();
    store.values.assign(array.data, array.data + host_values(array));
    if (array.slope) {
      store.slope.assign(array.slope->values.begin(), array.slope->values.end());
      array.slope->values = store.slope;
      store.slope_pattern.adopt(array.slope->pattern);
    }
  }
  // Nothing below allocates.
  for (int k = 0; k < kArrayCount; ++k) {
    Array& array = kArrays[k].in(data.batch);
    if (std::optional<ArrayStore>& store = fresh[k]) {
      std::swap(stores_[k], *store);
    } else if (changed[k] && host_values(array) > 0) {
      copy_values({array.data, host_values(array)}, stores_[k].values.data(), options.threads, Reading::soon);
    }
    array.data = host_values(array) > 0 ? stores_[k].values.data() : array.data;
    data.versions[k] += changed[k] ? 1 : 0;
  }
  data_ = std::move(data);
}

}  // namespace proxflock
