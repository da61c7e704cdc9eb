#include "host/io/model.hpp"

#include <algorithm>
#include <filesystem>
#include <limits>
#include <numeric>

#include "host/io/input.hpp"
#include "host/io/message.hpp"
#include "host/io/suggest.hpp"

namespace proxflock {
namespace io {
namespace {

Model read_npz_model(const std::string& path, const WarningHandler& warn) {
  const std::vector<std::string> keys = model_keys(npz_has(path, "cones"));
  const auto wanted = [&](const std::string& key) {
    const bool known = std::ranges::find(keys, key) != keys.end();
    if (!known && warn) {
      warn(located(path, 0,
                   fmt::format("the array {} is not part of a problem, and is ignored{}", quote(key),
                               suggestion(key, keys))));
    }
    return known;
  };
  return model_of_arrays(read_npz(path, wanted), path);
}

Model read_mps_model(const std::string& path, const WarningHandler& warn) {
  MpsFile file = parse_mps_file(read_file(path, kMaxLineBytes), path);
  if (warn) {
    std::ranges::for_each(file.warnings, warn);
  }
  Problem& problem = file.problem;
  Names names{path, std::move(problem.name), std::move(problem.row_names), std::move(problem.variable_names)};
  return {store(std::move(problem)), std::move(names), std::move(file.sides)};
}

SparseMatrix sparse_matrix(const StoredPattern& pattern, const StoredArray& array, Index columns) {
  SparseMatrix matrix{
      .rows = pattern.rows, .columns = columns, .column_starts = std::vector<std::int32_t>(columns + 1)};
  pattern.for_each([&](Index row, Index column, Index position) {
    matrix.row_indices.push_back(static_cast<std::int32_t>(row));
    matrix.values.push_back(array.values[position]);
    ++matrix.column_starts[column + 1];
  });
  std::partial_sum(matrix.column_starts.begin(), matrix.column_starts.end(), matrix.column_starts.begin());
  return matrix;
}

std::vector<double> values_or(const StoredArray& array, Index length, double otherwise) {
  return array.given ? array.values : std::vector<double>(length, otherwise);
}

}  // namespace

std::string Names::instance(Index index, bool batched) const {
  if (!instances.empty() && !instances[index].empty()) {
    return instances[index];
  }
  std::filesystem::path stem = std::filesystem::path(file).stem();
  if (extension(file) == ".gz") {
    stem = stem.stem();
  }
  return batched ? fmt::format("{}[{}]", stem.string(), index) : stem.string();
}

std::string name_or_index(const std::vector<std::string>& names, Index index) {
  return names.empty() ? std::to_string(index) : names[index];
}

const StoredPattern& pattern_of(const StoredBatch& batch, std::string_view matrix) {
  if (matrix == "P") {
    return batch.P_pattern;
  }
  return matrix == "A" ? batch.A_pattern : batch.G_pattern;
}

Index length_of(const StoredBatch& batch, const StoredField& field) {
  switch (field.extent) {
    case Extent::matrix:
      return pattern_of(batch, field.name).view().size();
    case Extent::variables:
      return batch.q.length;
    case Extent::rows:
      return batch.A_pattern.rows;
    case Extent::cone_rows:
      return batch.G_pattern.rows;
    case Extent::one:
      break;
  }
  return 1;
}

Model read_model(const std::string& path, const WarningHandler& warn) {
  return extension(path) == ".npz" ? read_npz_model(path, warn) : read_mps_model(path, warn);
}

}  // namespace io

Problem read(const std::string& path, const WarningHandler& warn) {
  constexpr double kInfinity = std::numeric_limits<double>::infinity();
  io::Model model = io::read_model(path, warn);
  StoredBatch& batch = model.batch;
  if (batch.count() != kShared) {
    io::fail(path, 0, "the file holds a batch of {}; use read_batch", batch.count());
  }
  if (batch.l1.given || batch.soft_linear.given || batch.soft_quadratic.given) {
    io::fail(path, 0, "the file holds nonsmooth terms, which a Problem cannot; use read_batch");
  }
  const Index variables = batch.q.length;
  const Index rows = batch.A_pattern.rows;
  batch.P_pattern.rows = variables;
  return {.P = io::sparse_matrix(batch.P_pattern, batch.P, variables),
          .q = std::move(batch.q.values),
          .A = io::sparse_matrix(batch.A_pattern, batch.A, variables),
          .l = io::values_or(batch.l, rows, -kInfinity),
          .u = io::values_or(batch.u, rows, kInfinity),
          .lb = io::values_or(batch.lb, variables, -kInfinity),
          .ub = io::values_or(batch.ub, variables, kInfinity),
          .c = io::values_or(batch.c, 1, 0)[0],
          .maximize = batch.maximize,
          .name = std::move(model.names.problem),
          .row_names = std::move(model.names.rows),
          .variable_names = std::move(model.names.variables),
          .G = batch.cones.empty() ? SparseMatrix{} : io::sparse_matrix(batch.G_pattern, batch.G, variables),
          .h = io::values_or(batch.h, batch.G_pattern.rows, 0),
          .cones = std::move(batch.cones)};
}

StoredBatch read_batch(const std::string& path, const WarningHandler& warn) {
  return io::read_model(path, warn).batch;
}

}  // namespace proxflock
