#include "host/c/arrays.hpp"

#include <algorithm>
#include <iterator>
#include <string>

#include "host/batch/arrays.hpp"
#include "host/batch/limits.hpp"
#include "host/c/structs.hpp"
#include "host/mpc/system.hpp"

namespace proxflock::c {
namespace {

std::span<const Index> axes_of(const proxflock_array& array) {
  return std::span(array.shape).first(array.axes);
}

/// The entries of an array whose axes are sound.
Index checked_entries(std::string_view name, const proxflock_array& array) {
  constexpr double kMostEntries = 0x1p56;  // No product of its axes, or its size in bytes, overflows.
  if (array.axes < 0 || array.axes > std::ssize(array.shape)) {
    refuse(name, "expected 0 to " + std::to_string(std::size(array.shape)) + " axes, got " +
                     std::to_string(array.axes));
  }
  if (std::ranges::any_of(std::span(array.shape).subspan(array.axes),
                          [](Index length) { return length != 0; })) {
    refuse(name, "its shape is longer than its " + std::to_string(array.axes) + " axes");
  }
  double bound = 1;
  Index entries = 1;
  for (const Index length : axes_of(array)) {
    bound *= static_cast<double>(std::max<Index>(length, 1));
    if (length < 0 || bound > kMostEntries) {
      refuse(name, "no array has the shape " + mpc::describe(axes_of(array)));
    }
    entries *= length;
  }
  return entries;
}

std::span<const double> values_of(std::string_view name, const proxflock_array& array) {
  const Index entries = checked_entries(name, array);
  if (array.sizes != nullptr || (array.values == nullptr && entries > 0)) {
    refuse(name, "expected `values`, and no `sizes`");
  }
  return {array.values, static_cast<std::size_t>(entries)};
}

std::span<const std::int32_t> sizes_of(const proxflock_array& array) {
  const Index entries = checked_entries(array.name, array);
  if (array.axes != 1 || array.memory != PROXFLOCK_HOST || (array.sizes == nullptr && entries > 0)) {
    refuse(array.name, "expected `sizes`, on the host and with one axis");
  }
  return {array.sizes, static_cast<std::size_t>(entries)};
}

Pattern pattern_of(const std::string& name, const proxflock_csc* given) {
  const proxflock_csc csc = read_struct(name, given);
  if (csc.columns < 0 || csc.columns > kMostDimension) {
    refuse(name, "expected 0 to " + std::to_string(kMostDimension) + " columns");
  }
  const std::span starts(&required(name + ".column_starts", csc.column_starts), csc.columns + 1);
  if (starts.back() < 0 || (starts.back() > 0 && csc.row_indices == nullptr)) {
    refuse(name, "expected a row index for each of " + std::to_string(starts.back()) + " stored entries");
  }
  return csc_pattern(csc.rows, csc.columns, starts, std::span(csc.row_indices, starts.back()));
}

/// An array whose instances have so many axes, with a dense pattern of those where it has no other.
Matrix plain_matrix(std::string_view name, const proxflock_array& array, int instance_axes) {
  const std::span<const double> values = values_of(name, array);
  const Memory memory = memory_of(name, array.memory);
  const bool sparse = array.pattern != nullptr;
  if (array.staged != 0 || (sparse && instance_axes != 2)) {
    refuse(name, array.staged != 0 ? "a solver's arrays have no stages" : "only a matrix has a pattern");
  }
  if (array.axes == 0 && instance_axes < 2 && memory == Memory::host && array.slope == nullptr) {
    return {.values = constant(values[0])};
  }
  const int own = sparse ? 1 : instance_axes;
  const Index first = array.axes - own;
  if (first != 0 && first != 1) {
    refuse(name, "expected " + std::to_string(own) + " axes, or one more for the batch, got the shape " +
                     mpc::describe(axes_of(array)));
  }
  const Pattern dense = dense_pattern(own > 0 ? array.shape[first] : 1, own > 1 ? array.shape[first + 1] : 1);
  return {.pattern = sparse ? pattern_of(std::string(name) + ".pattern", array.pattern) : dense,
          .values = {.data = values.data(),
                     .length = dense.size(),
                     .count = first == 0 ? kShared : array.shape[0],
                     .memory = memory,
                     .given = true,
                     .precision = array.precision}};
}

Slope slope_of(const std::string& name, const proxflock_array* given) {
  const proxflock_array array = read_struct(name, given);
  const auto [pattern, values] = plain_matrix(name, array, 2);
  if (values.count != kShared || values.memory != Memory::host || array.slope != nullptr) {
    refuse(name, "expected one plain matrix, on the host");
  }
  return {pattern, std::span(values.data, values.length)};
}

}  // namespace

NamedArrays::NamedArrays(const proxflock_array* arrays, std::size_t count) {
  // The caller's header sets the distance between two.
  const std::size_t stride = count == 0 ? 0 : size_of("arrays[0]", arrays);
  for (std::size_t k = 0; k < count; ++k) {
    const std::string place = "arrays[" + std::to_string(k) + "]";
    const auto* given =
        reinterpret_cast<const proxflock_array*>(reinterpret_cast<const char*>(arrays) + (k * stride));
    if (given->struct_size != stride) {
      refuse(place, "expected the struct_size of arrays[0]");
    }
    const proxflock_array array = read_struct(place, given);
    if (array.name == nullptr) {
      refuse(place, "expected a name");
    }
    const std::string_view name = array.name;
    if (std::ranges::any_of(entries_, [&](const Entry& entry) { return entry.array.name == name; })) {
      refuse(name, "it is given twice");
    }
    entries_.push_back({array});
  }
}

const proxflock_array* NamedArrays::take(std::string_view name) {
  known_.push_back(name);
  for (Entry& entry : entries_) {
    if (entry.array.name == name) {
      entry.taken = true;
      return &entry.array;
    }
  }
  return nullptr;
}

void NamedArrays::require_all_taken() const {
  const auto left = std::ranges::find(entries_, false, &Entry::taken);
  if (left != entries_.end()) {
    std::string names;
    for (const std::string_view name : known_) {
      names += (names.empty() ? "" : ", ") + std::string(name);
    }
    refuse(left->array.name, "this call has no such array; expected one of " + names);
  }
}

Batch NamedArrays::batch() {
  Batch batch;
  for (const ArrayField& field : kArrays) {
    const proxflock_array* array = take(field.name);
    if (array == nullptr) {
      continue;
    }
    const int axes = field.matrix != nullptr ? 2 : (field.extent == Extent::one ? 0 : 1);
    Matrix found = plain_matrix(field.name, *array, axes);
    if (array->slope != nullptr) {
      found.values.slope = slope_of(std::string(field.name) + ".slope", array->slope);
    }
    field.in(batch) = found.values;
    if (field.matrix != nullptr) {
      (batch.*field.matrix).pattern = found.pattern;
    }
  }
  if (const proxflock_array* cones = take("cones")) {
    batch.cones = sizes_of(*cones);
  }
  require_all_taken();
  return batch;
}

mpc::Data NamedArrays::data(std::string_view name) {
  const proxflock_array* array = take(name);
  if (array == nullptr) {
    return {};
  }
  if (array->pattern != nullptr || array->slope != nullptr) {
    refuse(name, "a controller's arrays have no pattern and no slope");
  }
  if (name == mpc::kConeSizes) {
    const auto sizes = sizes_of(*array);
    cone_sizes_.assign(sizes.begin(), sizes.end());
    return mpc::array(cone_sizes_, {std::ssize(sizes)});
  }
  return {.values = values_of(name, *array),
          .shape = {array->shape, array->shape + array->axes},
          .staged = array->staged != 0,
          .precision = array->precision,
          .memory = memory_of(name, array->memory)};
}

}  // namespace proxflock::c
