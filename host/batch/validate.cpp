#include "host/batch/validate.hpp"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <stdexcept>
#include <string>
#include <string_view>

#include "host/batch/arrays.hpp"
#include "host/batch/limits.hpp"

namespace proxflock {
namespace {

using std::to_string;

[[noreturn]] void refuse(std::string_view argument, const std::string& problem) {
  throw std::invalid_argument(std::string(argument) + ": " + problem);
}

void expect(std::string_view argument, std::string_view what, Index wanted, Index found) {
  if (wanted != found) {
    refuse(argument, "expected " + to_string(wanted) + " " + std::string(what) + ", got " + to_string(found));
  }
}

void check_size(std::string_view name, const Pattern& pattern) {
  if (pattern.rows < 0 || pattern.columns < 0) {
    refuse(name, "expected dimensions of at least 0");
  }
  if (std::max(pattern.rows, pattern.columns) > kMostDimension) {
    require_within(std::max(pattern.rows, pattern.columns), kMostDimension,
                   std::string(name) + "'s dimension");
  }
  if (pattern.size() > kMostNonzeros) {
    require_within(pattern.size(), kMostNonzeros, std::string(name) + "'s stored entries");
  }
}

void check_indices(std::string_view name, const Pattern& pattern) {
  check_size(name, pattern);
  const auto starts = pattern.column_starts;
  if (pattern.layout != Layout::csc || (starts.empty() && pattern.columns == 0 && pattern.size() == 0)) {
    return;
  }
  expect(name, "column starts", pattern.columns + 1, std::ssize(starts));
  if (starts.front() != 0 || starts.back() != pattern.size() ||
      !std::is_sorted(starts.begin(), starts.end())) {
    refuse(name,
           "expected column starts that rise from 0 to the " + to_string(pattern.size()) + " stored entries");
  }
  for (const int row : pattern.row_indices) {
    if (row < 0 || row >= pattern.rows) {
      refuse(name,
             "expected row indices from 0 to " + to_string(pattern.rows - 1) + ", got " + to_string(row));
    }
  }
}

void check_array(std::string_view name, const Array& array, Index length) {
  if (!array.given || array.constant) {
    return;
  }
  if (array.count < kShared) {
    refuse(name, "expected a batch of at least 0 instances, got " + to_string(array.count));
  }
  if (array.count != 0) {
    expect(name, "entries for each instance", length, array.length);
  }
  if (array.data == nullptr && length > 0 && array.count != 0) {
    refuse(name, "expected values, got a null pointer");
  }
}

void check_slope(std::string_view name, const Array& array, const Slope& slope, const Array& theta) {
  if (!theta.given || theta.constant || theta.slope) {
    refuse(name, "an affine array needs the parameters, as the plain array theta");
  }
  if (array.count != kShared || array.constant || array.memory != Memory::host) {
    refuse(name, "expected an affine array's base to be shared, and on the host");
  }
  check_indices(name, slope.pattern);
  expect(name, "rows in its slope", array.length, slope.pattern.rows);
  if (theta.count != 0) {
    expect(name, "columns in its slope, one for each entry of theta", theta.length, slope.pattern.columns);
  }
  expect(name, "values in its slope", slope.pattern.size(), std::ssize(slope.values));
}

std::string listed(std::span<const std::int32_t> sizes) {
  constexpr std::size_t kMostListed = 12;
  std::string text;
  for (const std::int32_t size : sizes.first(std::min(sizes.size(), kMostListed))) {
    text += (text.empty() ? "" : ", ") + to_string(size);
  }
  return "(" + text + (sizes.size() > kMostListed ? ", ...)" : ")");
}

/// Returns the cones' rows.
Index check_cones(const Batch& batch) {
  const bool has_rows = batch.G.pattern.rows > 0 || batch.h.length > 0;
  if (batch.cones.empty() && has_rows) {
    refuse(batch.G.values.given ? "G" : "h",
           "needs `cones`, the sizes of the second-order cones in which Gx + h lies. For Gx <= h, use "
           "Problem.from_inequalities, or give G as rows of A with u = h");
  }
  Index rows = 0;
  for (std::size_t k = 0; k < batch.cones.size(); ++k) {
    if (batch.cones[k] < 1) {
      refuse("cones", "expected sizes of at least 1, got " + to_string(batch.cones[k]) + " for cone " +
                          to_string(k) + " of " + listed(batch.cones));
    }
    rows += batch.cones[k];
  }
  if (rows > 0 && !batch.G.values.given) {
    refuse("cones", "needs the matrix G");
  }
  const bool has_h = batch.h.given && !batch.h.constant && batch.h.count != 0;
  if (const Index found = has_h ? batch.h.length : batch.G.pattern.rows; found != rows) {
    refuse("cones",
           "the sizes " + listed(batch.cones) + " sum to " + to_string(rows) + ", but " +
               (has_h ? "h has " + to_string(found) + " entries" : "G has " + to_string(found) + " rows"));
  }
  return rows;
}

Shape dimensions_of(const Batch& batch) {
  if (!batch.q.given) {
    refuse("q", "is required");
  }
  Shape shape{.variables = batch.q.length, .rows = batch.A.pattern.rows, .cone_rows = check_cones(batch)};
  if (batch.q.constant || (batch.q.count == 0 && batch.q.length == 0)) {
    shape.variables = std::max({batch.P.pattern.columns, batch.A.pattern.columns, batch.G.pattern.columns});
  }
  require_within(shape.variables, kMostDimension, "q's length");
  if (shape.variables < 1 && batch.q.count != 0) {
    refuse("q", "expected at least one variable");
  }
  const auto check_matrix = [&](std::string_view name, const Matrix& matrix, Index rows) {
    if (!matrix.values.given && (matrix.pattern.rows != 0 || matrix.pattern.size() != 0)) {
      refuse(name, "has a pattern but no values");
    }
    const Pattern& pattern = matrix.pattern;
    if (matrix.values.given && (pattern.rows != rows || pattern.columns != shape.variables)) {
      refuse(name, "expected " + to_string(rows) + " by " + to_string(shape.variables) + " to match q, got " +
                       to_string(pattern.rows) + " by " + to_string(pattern.columns));
    }
  };
  check_matrix("P", batch.P, shape.variables);
  check_matrix("A", batch.A, shape.rows);
  check_matrix("G", batch.G, shape.cone_rows);
  return shape;
}

}  // namespace

Shape shape_of_known_patterns(const Batch& batch) {
  Shape shape = dimensions_of(batch);
  std::string_view first_batched;
  for (const ArrayField& field : kArrays) {
    const Array& array = field.in(batch);
    check_array(field.name, array, array.given ? field.length(batch, shape) : 0);
    if (array.given && array.slope) {
      check_slope(field.name, array, *array.slope, batch.theta);
    }
    if (!array.given || array.constant || array.count == kShared) {
      continue;
    }
    if (shape.batched && array.count != shape.count) {
      refuse(field.name, "expected " + to_string(shape.count) + " instances, as in " +
                             std::string(first_batched) + ", got " + to_string(array.count));
    }
    first_batched = shape.batched ? first_batched : field.name;
    shape.batched = true;
    shape.count = array.count;
  }
  require_within(shape.count, kMostInstances, "the batch's size");
  require_within(batch.theta.length, kMostDimension, "theta's length");
  if (batch.l1_center.given && !batch.l1.given) {
    refuse("l1_center", "needs the weights l1");
  }
  return shape;
}

Shape shape_of(const Batch& batch) {
  check_indices("P", batch.P.pattern);
  check_indices("A", batch.A.pattern);
  check_indices("G", batch.G.pattern);
  return shape_of_known_patterns(batch);
}

void require_smooth(const Batch& batch, std::string_view who, std::string_view advice) {
  if (batch.l1.given || batch.soft_linear.given || batch.soft_quadratic.given) {
    refuse(
        batch.l1.given ? "l1" : "soft",
        std::string(who) + " needs a smooth cost, with no l1 term and no soft rows; " + std::string(advice));
  }
}

void validate(const Options& options, const Batch& batch, const Shape& shape) {
  const auto check_tolerance = [](std::string_view name, double value) {
    if (!std::isfinite(value) || value < 0) {
      refuse(name, "expected a finite number of at least 0, got " + to_string(value));
    }
  };
  check_tolerance("eps_abs", options.eps_abs);
  check_tolerance("eps_rel", options.eps_rel);
  if (options.eps_abs == 0 && options.eps_rel == 0) {
    refuse("eps_abs", "expected eps_abs or eps_rel to be above 0");
  }
  if (options.max_iterations < 0) {
    refuse("max_iterations", "expected at least 0, got " + to_string(options.max_iterations));
  }
  if (std::isnan(options.time_limit) || options.time_limit < 0) {
    refuse("time_limit", "expected at least 0 seconds, got " + to_string(options.time_limit));
  }
  if (!options.wait && (std::isfinite(options.time_limit) || options.trace)) {
    refuse("wait", "a call that does not wait can have no time_limit and no trace");
  }
  if (options.threads < 0) {
    refuse("threads", "expected at least 1, or 0 for all, got " + to_string(options.threads));
  }
  if (options.method == Method::pvm) {
    require_smooth(batch, "the method 'pvm'", "use 'interior', 'newton' or 'auto'");
  }
  if (options.firm_rows < 0 || options.firm_rows > shape.rows) {
    refuse("firm_rows", "expected 0 to " + to_string(shape.rows) + ", got " + to_string(options.firm_rows));
  }
  if (options.firm_cones < 0 || options.firm_cones > std::ssize(batch.cones)) {
    refuse("firm_cones",
           "expected 0 to " + to_string(batch.cones.size()) + ", got " + to_string(options.firm_cones));
  }
  if (options.kkt == Kkt::shared && shape.cone_rows > 0) {
    refuse("kkt", "'shared' searches a polyhedron, and takes no cones; use 'auto', 'sparse' or 'dense'");
  }
  if (options.trace && (*options.trace < 0 || *options.trace >= shape.count)) {
    refuse("trace", "expected an instance from 0 to " + to_string(shape.count - 1) + ", got " +
                        to_string(*options.trace));
  }
  if (options.kkt == Kkt::shared && !(is_shared(batch.P.values) && is_shared(batch.A.values))) {
    refuse("kkt", "'shared' needs P and A to be shared by the batch");
  }
  if (options.kkt == Kkt::shared && options.method != Method::automatic && options.method != Method::newton) {
    refuse("kkt", "'shared' needs the method 'newton' or 'auto'");
  }
}

void validate(const Start& start, const Shape& shape) {
  const auto check = [&](std::string_view name, const Array& array, Index length) {
    check_array(name, array, length);
    if (array.given && array.count != kShared) {
      expect(name, "instances", shape.count, array.count);
    }
    if (array.given && (array.constant || array.slope)) {
      refuse(name, "expected plain values");
    }
  };
  check("warm_start.x", start.x, shape.variables);
  check("warm_start.y", start.y, shape.rows);
  check("warm_start.z", start.z, shape.variables);
  check("warm_start.w", start.w, shape.cone_rows);
  if (!start.x.given && (start.y.given || start.z.given || start.w.given)) {
    refuse("warm_start.x", "is required");
  }
  if (!start.status.empty()) {
    expect("warm_start.status", "instances", shape.count, std::ssize(start.status));
  }
}

void validate(const ResultView& out, const Shape& shape) {
  const auto check = [&](const char* name, Index length, const auto& buffer) {
    if (std::ssize(buffer) != shape.count * length) {
      expect(std::string("out.") + name, "entries", shape.count * length, std::ssize(buffer));
    }
  };
  for_each_answer(shape, check, out);
}

}  // namespace proxflock
