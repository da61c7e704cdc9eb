#include "host/solve/key.hpp"

#include <span>

namespace proxflock {

std::string plan_key(std::string_view use, std::string_view device, const Data& data,
                     const Options& options) {
  std::string key;
  const auto add = [&](auto... values) {
    (key.append(reinterpret_cast<const char*>(&values), sizeof values), ...);
  };
  const auto add_all = [&](const auto& values) {
    add(values.size());
    key.append(reinterpret_cast<const char*>(values.data()), std::span(values).size_bytes());
  };
  const Batch& batch = data.batch;
  add_all(use);
  add_all(device);
  add(options.method, options.kkt, options.on_infeasible);
  add(data.shape.count, data.shape.variables, data.shape.rows, data.shape.batched, batch.theta.length);
  for (const Array* array : arrays_of(batch)) {
    add(array->given, array->count, array->memory, array->slope.has_value());
  }
  for (const Pattern& pattern : {batch.P.pattern, batch.A.pattern}) {
    add(pattern.rows, pattern.columns, pattern.layout);
    add_all(pattern.column_starts);
    add_all(pattern.row_indices);
  }
  add_all(data.roles);
  return key;
}

}  // namespace proxflock
