// Problems that own their data: `solve_many`, and the MPS parser.
#include <nanobind/nanobind.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <cstddef>
#include <stdexcept>
#include <utility>
#include <vector>

#include "python/bindings/arguments.hpp"
#include "python/bindings/bindings.hpp"

namespace proxflock::python {
namespace {

StoredArray stored(const Array& array, Index length) {
  if (array.memory != Memory::host || array.slope) {
    throw std::invalid_argument("problems: expected plain arrays on the host; `solve` takes the others");
  }
  if (!array.given) {
    return {};
  }
  if (array.constant) {
    return StoredArray::of(std::vector<double>(length, *array.constant));
  }
  const Index size = length * (array.count == kShared ? 1 : array.count);
  return {.values = {array.data, array.data + size},
          .length = length,
          .count = array.count,
          .given = true,
          .precision = array.precision};
}

StoredPattern stored(const Pattern& pattern) {
  return {.rows = pattern.rows,
          .columns = pattern.columns,
          .layout = pattern.layout,
          .column_starts = {pattern.column_starts.begin(), pattern.column_starts.end()},
          .row_indices = {pattern.row_indices.begin(), pattern.row_indices.end()}};
}

StoredBatch stored(const Batch& batch) {
  const Shape shape = shape_of(batch);
  StoredBatch copy{.P_pattern = stored(batch.P.pattern),
                   .A_pattern = stored(batch.A.pattern),
                   .G_pattern = stored(batch.G.pattern),
                   .cones = {batch.cones.begin(), batch.cones.end()}};
  for (const StoredField& field : kStoredFields) {
    const ArrayField& viewed = kArrays.at(array_index(field.name));
    copy.*field.array = stored(viewed.in(batch), viewed.length(batch, shape));
  }
  return copy;
}

/// Fills the arrays of each entry of `outs`, and returns an (info, faults) for each.
std::vector<nb::object> solve_list(const std::vector<const HeldBatch*>& batches, const Options& options,
                                   const nb::list& outs) {
  std::vector<Group> groups;
  std::vector<Index> starts{0};
  without_gil([&] {
    std::vector<StoredBatch> copies;
    copies.reserve(batches.size());
    for (const HeldBatch* held : batches) {
      copies.push_back(stored(held->batch));
      starts.push_back(starts.back() + shape_of(held->batch).count);
    }
    groups = solve_groups(copies, options,
                          [](const Batch& batch, const Options& own) { return solve(batch, own); });
  });
  std::vector<nb::object> reports(batches.size());
  for (const Group& group : groups) {
    Index first = 0;
    for (const std::size_t member : group.members) {
      Arguments arguments;
      const Batch& batch = batches[member]->batch;
      const ResultView view = arguments.result(nb::cast<nb::tuple>(outs[member]), shape_of(batch));
      copy_instances(group.result, first, view);
      first += std::ssize(view.status);
      Info info = group.result.info;
      if (options.trace < starts[member] || options.trace >= starts[member + 1]) {
        info.trace.clear();
      }
      reports[member] = report_of(info, batch, view);
    }
  }
  return reports;
}

/// The arguments of scipy.sparse.csc_matrix.
nb::tuple csc_arguments(SparseMatrix matrix) {
  return nb::make_tuple(
      nb::make_tuple(to_numpy(std::move(matrix.values)), to_numpy(std::move(matrix.row_indices)),
                     to_numpy(std::move(matrix.column_starts))),
      nb::make_tuple(matrix.rows, matrix.columns));
}

/// `read(size)` returns up to that many bytes. The result has the fields of `proxflock.Problem`.
nb::dict parse(const nb::callable& read, std::string_view name, const nb::callable& warn) {
  const auto read_chunk = [&](std::span<char> buffer) {
    return with_gil([&] {
      answer_signals();
      const auto chunk = nb::cast<nb::bytes>(call(read, buffer.size()));
      return std::string_view(chunk.c_str(), chunk.size()).copy(buffer.data(), buffer.size());
    });
  };
  const auto note = [&](const std::string& message) { with_gil([&] { call(warn, message); }); };
  Problem problem = without_gil([&] { return parse_mps(ChunkReader(read_chunk), name, note); });
  nb::dict fields;
  fields["P"] = csc_arguments(std::move(problem.P));
  fields["q"] = to_numpy(std::move(problem.q));
  fields["A"] = csc_arguments(std::move(problem.A));
  fields["l"] = to_numpy(std::move(problem.l));
  fields["u"] = to_numpy(std::move(problem.u));
  fields["lb"] = to_numpy(std::move(problem.lb));
  fields["ub"] = to_numpy(std::move(problem.ub));
  fields["c"] = problem.c;
  fields["maximize"] = problem.maximize;
  fields["name"] = problem.name;
  fields["row_names"] = problem.row_names;
  fields["variable_names"] = problem.variable_names;
  return fields;
}

}  // namespace

void bind_problem(nb::module_& module) {
  module.def("solve_many", &solve_list);
  module.def("parse_mps", &parse);
  nb::dict axes;
  for (const StoredField& field : kStoredFields) {
    axes[nb::cast(field.name)] = field.extent == Extent::matrix ? 2 : (field.extent == Extent::one ? 0 : 1);
  }
  module.attr("AXES") = axes;
  module.attr("NO_BOUND") = kernels::kNoBound;
  module.attr("MAX_ARRAY_BYTES") = kMaxArrayBytes;
  module.attr("MAX_FILE_DIMENSION") = kMaxFileDimension;
}

}  // namespace proxflock::python
