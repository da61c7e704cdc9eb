// A solver's arrays as the plain values that its pickle holds, which proxflock._saved reads.
#pragma once

#include <vector>

#include "host/solve/device_choice.hpp"
#include "python/bindings/arguments.hpp"

namespace proxflock::python {

inline std::vector<double> host_copy(std::span<const double> values, Memory memory, const Options& options) {
  if (memory == Memory::host || values.empty()) {
    return {values.begin(), values.end()};
  }
  std::vector<double> copy(values.size());
  open_device_holding(values.data(), options)->copy_out(copy.data(), values.data(), values.size_bytes());
  return copy;
}

/// (rows, columns) for a dense matrix by rows, and otherwise (rows, columns, column_starts, row_indices).
inline nb::tuple saved_pattern(const Pattern& pattern) {
  if (pattern.layout != Layout::csc) {
    return nb::make_tuple(pattern.rows, pattern.columns);
  }
  const auto copy = [](auto indices) { return to_numpy(std::vector(indices.begin(), indices.end())); };
  return nb::make_tuple(pattern.rows, pattern.columns, copy(pattern.column_starts),
                        copy(pattern.row_indices));
}

/// A constant, or (values, count or -1, length, precision, pattern or None, (values, pattern) of a slope or
/// None).
inline nb::object saved_array(const Array& array, const Pattern* pattern, const Options& options) {
  if (array.constant) {
    return nb::float_(*array.constant);
  }
  const auto size = static_cast<std::size_t>(array.length * (array.count == kShared ? 1 : array.count));
  std::vector<double> values = host_copy({array.data, size}, array.memory, options);
  nb::object slope = nb::none();
  if (array.slope) {
    slope = nb::make_tuple(to_numpy(std::vector(array.slope->values.begin(), array.slope->values.end())),
                           saved_pattern(array.slope->pattern));
  }
  return nb::make_tuple(to_numpy(std::move(values)), array.count, array.length, array.precision,
                        pattern != nullptr ? nb::object(saved_pattern(*pattern)) : nb::none(), slope);
}

}  // namespace proxflock::python
