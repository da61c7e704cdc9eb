#include "python/bindings/faults.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <map>
#include <optional>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "python/bindings/arguments.hpp"

namespace proxflock::python {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNoBound = 1e20;

/// An array's name marks a bad value in it; "rows" and "bounds" mark crossed sides, and "asymmetry" P's.
struct Fault {
  Index instance = 0;
  Index row = 0;
  Index column = 0;
  double value = 0;
  double other = 0;
  std::array<char, 16> kind{};
};

Fault make_fault(std::string_view kind, Index row, Index column, double value, double other = 0) {
  Fault fault{.row = row, .column = column, .value = value, .other = other};
  kind.copy(fault.kind.data(), fault.kind.size());
  return fault;
}

/// Calls visit(row, column, value) for each stored entry.
template <class Visit>
void for_each_entry(const Pattern& pattern, std::span<const double> values, Visit visit) {
  const bool sparse = pattern.layout == Layout::csc;
  for (Index column = 0; column < pattern.columns && !values.empty(); ++column) {
    const Index end = sparse ? pattern.column_starts[column + 1] : pattern.rows;
    for (Index k = sparse ? pattern.column_starts[column] : 0; k < end; ++k) {
      visit(sparse ? pattern.row_indices[k] : k, column, values[sparse ? k : (k * pattern.columns) + column]);
    }
  }
}

std::span<const double> stored(const Array& array, Index instance) {
  if (!array.given || array.constant || array.memory == Memory::device) {
    return {};
  }
  return {array.data + (array.count == kShared ? 0 : instance * array.length),
          static_cast<std::size_t>(array.length)};
}

/// One instance's values, in `scratch` where they are stored nowhere. Empty for an array that is omitted or
/// on a device.
std::span<const double> values_of(const Batch& batch, Index instance, const Array& array, Index length,
                                  std::vector<double>& scratch) {
  if (array.constant) {
    scratch.assign(length, *array.constant);
    return scratch;
  }
  const auto base = stored(array, instance);
  if (!array.slope) {
    return base;
  }
  const auto theta = stored(batch.theta, instance);
  if (theta.empty()) {
    return {};
  }
  scratch.assign(base.begin(), base.end());
  for_each_entry(array.slope->pattern, array.slope->values,
                 [&](Index row, Index column, double value) { scratch[row] += value * theta[column]; });
  return scratch;
}

class Search {
 public:
  Search(const Batch& batch, const ResultView& result)
      : batch_(&batch),
        variables_(static_cast<Index>(result.x.size() / result.status.size())),
        rows_(static_cast<Index>(result.y.size() / result.status.size())) {}

  std::optional<Fault> run(Index instance, Status status) {
    instance_ = instance;
    found_.reset();
    if (status == Status::invalid_data) {
      find_bad_value();
    }
    find_crossing("rows", batch_->l, batch_->u, rows_);
    find_crossing("bounds", batch_->lb, batch_->ub, variables_);
    if (status == Status::invalid_data && !found_) {
      find_asymmetry();
    }
    if (found_) {
      found_->instance = instance;
    }
    return found_;
  }

 private:
  std::span<const double> values(const Array& array, Index length, std::vector<double>& scratch) const {
    return values_of(*batch_, instance_, array, length, scratch);
  }

  void note(const Fault& fault) {
    if (!found_) {
      found_ = fault;
    }
  }

  void check_range(std::string_view name, const Array& array, const Pattern& pattern, double low,
                   double high) {
    for_each_entry(pattern, values(array, pattern.size(), first_),
                   [&](Index row, Index column, double value) {
                     if (std::isnan(value) || value < low || value > high) {
                       note(make_fault(name, row, column, value));
                     }
                   });
  }

  void find_bad_value() {
    constexpr double kLargest = std::numeric_limits<double>::max();
    const Batch& batch = *batch_;
    const Pattern variables = dense_pattern(variables_, 1);
    const Pattern rows = dense_pattern(rows_, 1);
    check_range("theta", batch.theta, dense_pattern(batch.theta.length, 1), -kLargest, kLargest);
    check_range("P", batch.P.values, batch.P.pattern, -kLargest, kLargest);
    check_range("q", batch.q, variables, -kLargest, kLargest);
    check_range("A", batch.A.values, batch.A.pattern, -kLargest, kLargest);
    check_range("l", batch.l, rows, -kInfinity, kInfinity);
    check_range("u", batch.u, rows, -kInfinity, kInfinity);
    check_range("lb", batch.lb, variables, -kInfinity, kInfinity);
    check_range("ub", batch.ub, variables, -kInfinity, kInfinity);
    check_range("c", batch.c, dense_pattern(1, 1), -kLargest, kLargest);
    check_range("l1", batch.l1, variables, 0, kLargest);
    check_range("l1_center", batch.l1_center, variables, -kLargest, kLargest);
    check_range("soft.linear", batch.soft_linear, rows, 0, kInfinity);
    check_range("soft.quadratic", batch.soft_quadratic, rows, 0, kInfinity);
    check_range("level", batch.level, dense_pattern(1, 1), -kInfinity, kInfinity);
  }

  void find_crossing(std::string_view kind, const Array& lower_array, const Array& upper_array,
                     Index length) {
    const auto lower = values(lower_array, length, first_);
    const auto upper = values(upper_array, length, second_);
    for (std::size_t i = 0; i < std::min(lower.size(), upper.size()); ++i) {
      if (lower[i] > upper[i] && lower[i] > -kNoBound && upper[i] < kNoBound) {
        note(make_fault(kind, static_cast<Index>(i), 0, lower[i], upper[i]));
        return;
      }
    }
  }

  /// The pair of mirrored entries that differ most.
  void find_asymmetry() {
    const Matrix& P = batch_->P;
    std::map<std::pair<Index, Index>, std::array<double, 2>> pairs;
    for_each_entry(P.pattern, values(P.values, P.pattern.size(), first_),
                   [&](Index row, Index column, double value) {
                     if (row != column) {
                       pairs[std::minmax(row, column)].at(row < column ? 0 : 1) += value;
                     }
                   });
    double largest = 0;
    for (const auto& [place, sides] : pairs) {
      if (const double difference = std::abs(sides[0] - sides[1]); difference > largest) {
        largest = difference;
        found_ = make_fault("asymmetry", place.first, place.second, sides[0], sides[1]);
      }
    }
  }

  const Batch* batch_;
  Index variables_;
  Index rows_;
  Index instance_ = 0;
  std::optional<Fault> found_;
  std::vector<double> first_, second_;
};

}  // namespace

nb::object find_faults(const Batch& batch, const ResultView& result) {
  const auto is_suspect = [](Status one) { return one == Status::infeasible || one == Status::invalid_data; };
  if (result.memory != Memory::host || std::ranges::none_of(result.status, is_suspect)) {
    return nb::none();
  }
  std::vector<Fault> faults;
  {
    const nb::gil_scoped_release release;
    Search search(batch, result);
    for (std::size_t i = 0; i < result.status.size(); ++i) {
      // Bounds that cross end an instance before its first step.
      if (!is_suspect(result.status[i]) ||
          (result.status[i] == Status::infeasible && result.iterations[i] > 0)) {
        continue;
      }
      if (const auto fault = search.run(static_cast<Index>(i), result.status[i])) {
        faults.push_back(*fault);
      }
    }
  }
  return nb::bytes(faults.data(), faults.size() * sizeof(Fault));
}

nb::object constraints_of(const Batch& batch, const Shape& shape, Index instance) {
  if (instance < 0 || instance >= shape.count) {
    return nb::none();
  }
  std::vector<double> scratch;
  std::vector<double> entries;
  std::vector<Index> rows;
  std::vector<Index> columns;
  for_each_entry(batch.A.pattern, values_of(batch, instance, batch.A.values, batch.A.pattern.size(), scratch),
                 [&](Index row, Index column, double value) {
                   entries.push_back(value);
                   rows.push_back(row);
                   columns.push_back(column);
                 });
  const auto bound = [&](const Array& array, Index length, double absent) {
    std::vector<double> filled(length, absent);
    std::ranges::copy(values_of(batch, instance, array, length, scratch), filled.begin());
    return to_numpy(std::move(filled));
  };
  return nb::make_tuple(to_numpy(std::move(entries)), to_numpy(std::move(rows)), to_numpy(std::move(columns)),
                        bound(batch.l, shape.rows, -kInfinity), bound(batch.u, shape.rows, kInfinity),
                        bound(batch.lb, shape.variables, -kInfinity),
                        bound(batch.ub, shape.variables, kInfinity));
}

}  // namespace proxflock::python
