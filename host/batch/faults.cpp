#include "host/batch/faults.hpp"

#include <cmath>
#include <map>
#include <optional>

#include "host/batch/validate.hpp"

namespace proxflock {
namespace {

/// Null where the host cannot read it.
const double* stored(const Array& array, Index instance) {
  const bool readable = array.given && !array.constant && array.memory == Memory::host;
  return readable ? array.data + (array.count == kShared ? 0 : instance * array.length) : nullptr;
}

struct Inspection {
  const Batch& batch;
  const Shape& shape;
  Index instance;
  std::optional<Fault> found{};

  void note(std::string_view kind, Index row, Index column, double value, double other = 0) {
    found = {instance, row, column, value, other};
    kind.copy(found->kind.data(), found->kind.size());
  }

  [[nodiscard]] std::vector<double> values(std::string_view name) const {
    return values_of(kArrays[array_index(name)], batch, shape, instance);
  }

  void find_bad_value(const ArrayField& field) {
    if (found || !(field.in(batch).constant || stored(field.in(batch), instance) != nullptr)) {
      return;
    }
    const std::vector<double> all = values(field.name);
    for_entries(field.pattern(batch, shape), [&](int row, int column, int k) {
      if (!found && !(all[k] >= field.valid.least && all[k] <= field.valid.most)) {
        note(field.name, row, column, all[k]);
      }
    });
  }

  void find_crossing(std::string_view kind, const std::vector<double>& lower,
                     const std::vector<double>& upper) {
    for (Index i = 0; i < std::ssize(lower) && !found; ++i) {
      if (lower[i] > upper[i] && lower[i] > -kernels::kNoBound && upper[i] < kernels::kNoBound) {
        note(kind, i, 0, lower[i], upper[i]);
      }
    }
  }

  /// The pair of mirrored entries that differ most.
  void find_asymmetry() {
    const std::vector<double> P = values("P");
    std::map<std::pair<int, int>, std::array<double, 2>> pairs;
    for_entries(batch.P.pattern, [&](int row, int column, int k) {
      if (row != column) {
        pairs[std::minmax(row, column)].at(row < column ? 0 : 1) += P[k];
      }
    });
    double largest = 0;
    for (const auto& [place, sides] : pairs) {
      if (const double difference = std::abs(sides[0] - sides[1]); difference > largest) {
        largest = difference;
        note("asymmetry", place.first, place.second, sides[0], sides[1]);
      }
    }
  }

  void run(bool invalid, bool capped) {
    if (invalid) {
      find_bad_value(kArrays[array_index("theta")]);  // It spoils the affine arrays.
      for (const ArrayField& field : kArrays) {
        if (capped || field.vector != &Batch::level) {
          find_bad_value(field);
        }
      }
    }
    find_crossing("rows", values("l"), values("u"));
    find_crossing("bounds", values("lb"), values("ub"));
    if (invalid && !found) {
      find_asymmetry();
    }
  }
};

}  // namespace

std::vector<double> values_of(const ArrayField& field, const Batch& batch, const Shape& shape,
                              Index instance) {
  const Array& array = field.in(batch);
  std::vector<double> values(field.length(batch, shape), array.constant.value_or(field.absent));
  const double* base = stored(array, instance);
  const double* theta = stored(batch.theta, instance);
  if (base != nullptr && (!array.slope || theta != nullptr)) {
    std::copy_n(base, values.size(), values.begin());
    if (const auto& slope = array.slope) {
      for_entries(slope->pattern, [&](int i, int j, int k) { values[i] += slope->values[k] * theta[j]; });
    }
  }
  return values;
}

std::vector<Fault> find_faults(const Batch& batch, const ResultView& result, bool capped) {
  const Shape shape = shape_of_known_patterns(batch);
  std::vector<Fault> faults;
  for (Index instance = 0; instance < shape.count; ++instance) {
    const bool invalid = result.status[instance] == Status::invalid_data;
    // Bounds that cross end an instance before its first step.
    if (invalid || (result.status[instance] == Status::infeasible && result.iterations[instance] == 0)) {
      Inspection inspection{batch, shape, instance};
      inspection.run(invalid, capped);
      if (inspection.found) {
        faults.push_back(*inspection.found);
      }
    }
  }
  return faults;
}

}  // namespace proxflock
