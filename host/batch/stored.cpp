#include "proxflock/stored.hpp"

#include <utility>

#include "host/batch/arrays.hpp"

namespace proxflock {
namespace {

StoredArray unless_empty(std::vector<double> values) {
  return values.empty() ? StoredArray{} : StoredArray::of(std::move(values));
}

void store_matrix(SparseMatrix matrix, StoredPattern& pattern, StoredArray& values) {
  if (matrix.columns == 0 && matrix.rows == 0 && matrix.values.empty()) {
    return;
  }
  pattern = {matrix.rows, matrix.columns, Layout::csc, std::move(matrix.column_starts),
             std::move(matrix.row_indices)};
  values = StoredArray::of(std::move(matrix.values));
}

}  // namespace

StoredArray StoredArray::of(std::vector<double> values) {
  const auto length = static_cast<Index>(values.size());
  return {.values = std::move(values), .length = length, .given = true};
}

std::span<const double> StoredArray::instance(Index index) const {
  return std::span(values).subspan(count == kShared ? 0 : index * length, length);
}

Array StoredArray::view() const {
  return {.data = values.data(), .length = length, .count = count, .given = given, .precision = precision};
}

void StoredPattern::for_each(const std::function<void(Index, Index, Index)>& visit) const {
  for (Index column = 0; column < columns; ++column) {
    if (layout == Layout::csc) {
      for (Index at = column_starts[column]; at < column_starts[column + 1]; ++at) {
        visit(row_indices[at], column, at);
      }
      continue;
    }
    for (Index row = 0; row < rows; ++row) {
      visit(row, column, layout == Layout::row_major ? (row * columns) + column : (column * rows) + row);
    }
  }
}

Index StoredBatch::count() const {
  for (const StoredField& field : kStoredFields) {
    if ((this->*field.array).count != kShared) {
      return (this->*field.array).count;
    }
  }
  return kShared;
}

bool StoredBatch::has_lower_triangle() const {
  bool found = false;
  P_pattern.for_each([&](Index row, Index column, Index position) {
    for (Index at = position; !found && row > column && at < std::ssize(P.values); at += P.length) {
      found = P.values[at] != 0;
    }
  });
  return found;
}

void StoredBatch::minimize() {
  if (!std::exchange(maximize, false)) {
    return;
  }
  for (StoredArray* array : {&P, &q, &c, &level}) {
    for (double& value : array->values) {
      value = -value;
    }
  }
}

Batch StoredBatch::view() const {
  Batch batch{.P = {P_pattern.view()}, .A = {A_pattern.view()}, .G = {G_pattern.view()}, .cones = cones};
  for (const StoredField& field : kStoredFields) {
    kArrays.at(array_index(field.name)).in(batch) = (this->*field.array).view();
  }
  return batch;
}

StoredBatch store(Problem problem) {
  StoredBatch batch{.q = StoredArray::of(std::move(problem.q)),
                    .l = unless_empty(std::move(problem.l)),
                    .u = unless_empty(std::move(problem.u)),
                    .lb = unless_empty(std::move(problem.lb)),
                    .ub = unless_empty(std::move(problem.ub)),
                    .c = StoredArray::of({problem.c}),
                    .maximize = problem.maximize,
                    .h = unless_empty(std::move(problem.h)),
                    .cones = std::move(problem.cones)};
  store_matrix(std::move(problem.P), batch.P_pattern, batch.P);
  store_matrix(std::move(problem.A), batch.A_pattern, batch.A);
  store_matrix(std::move(problem.G), batch.G_pattern, batch.G);
  return batch;
}

}  // namespace proxflock
